"""A branch-and-bound tree that works on one node at a time."""

import math
from collections.abc import Generator, Iterable, Iterator
from typing import Protocol, TypeVar

from pyomo_frac.run.state import Run
from pyomo_frac.search.open_nodes import OpenNodes


class TreeNode(Protocol):
    bound: float
    depth: int


AnyNode = TypeVar("AnyNode", bound=TreeNode)


class Processor(Protocol[AnyNode]):
    """Bounds a node, and splits it if it stays open."""

    node_bytes: int
    has_integers: bool
    #: How many nodes below the best one are worth taking depth first, for the sake of a warm LP.
    plunge: int

    def process(self, node: AnyNode) -> list[AnyNode] | Generator[None, None, list[AnyNode] | None] | None:
        """The children, best first: none if the node is closed, and None if it cannot be split.

        Where one node can take long, this is a generator that yields on the way and returns them.
        """


class Tree(OpenNodes[AnyNode]):
    """Takes the best node, and dives from it until a node closes, which keeps the LP warm."""

    def __init__(self, processor: Processor[AnyNode], run: Run, nodes: Iterable[AnyNode]) -> None:
        self._processor, self._plunged, self.is_between_nodes = processor, 0, True
        super().__init__(run, nodes)

    def bytes_of(self, node: AnyNode) -> int:
        return self._processor.node_bytes

    def step(self) -> Iterator[None]:
        self._plunged = self._plunged + 1 if self._dive else 0
        node, self.is_between_nodes = self.take(), False
        try:
            if node.bound >= self._run.cutoff:
                return
            self._run.count_node()
            self.processed += 1
            result = self._processor.process(node)
            children = (yield from result) if isinstance(result, Generator) else result
        except BaseException:
            self.add([node])
            raise
        finally:
            self.is_between_nodes = True
            self._note_cutoff()
        if children is None:
            self.give_up([node])
        elif children:
            self._place(children)
            self.check_memory()

    def _place(self, children: list[AnyNode]) -> None:
        if self._plunged < self._processor.plunge and self._run.cutoff < math.inf:
            self.add(reversed(children), as_dive=True)
            return
        self.add([*reversed([self.take() for _ in range(len(self._dive))]), *children[1:]])
        self.add(children[:1], as_dive=not self._processor.plunge and self._is_worth_diving(children[0]))

    def _is_worth_diving(self, node: AnyNode) -> bool:
        if not self._heap:
            return False
        best, cutoff = self._heap[0][0], self._run.cutoff
        if cutoff == math.inf:
            return node.depth < 30 or self._processor.has_integers
        return node.bound - best < 0.5 * (cutoff - best) and best > -math.inf
