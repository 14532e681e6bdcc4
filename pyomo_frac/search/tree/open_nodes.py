"""The tree of open nodes, and the bound that they give."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Generic, Protocol, TypeVar

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run
from pyomo_frac.search.tree.node import Node
from pyomo_frac.search.tree.processing import NodeSolver

# What Python spends on a node and its place in the heap, beside its ranges.
_NODE_OVERHEAD = 500


class OpenNode(Protocol):
    bound: float
    depth: int


AnyNode = TypeVar("AnyNode", bound=OpenNode)


class Processor(Protocol[AnyNode]):
    """Does the work on a node."""

    node_bytes: int
    has_integers: bool
    #: How many nodes below the best one are worth taking depth first, for the sake of a warm LP.
    plunge: int

    def process(self, node: AnyNode) -> list[AnyNode] | None:
        """The children, best first: none if the node is closed, and None if it cannot be split."""


class Tree(Generic[AnyNode]):
    """Takes the best node, and dives from it until a node closes, which keeps the LP warm."""

    def __init__(self, solver: Processor[AnyNode], run: Run, nodes: Iterable[AnyNode]) -> None:
        self._solver, self._run = solver, run
        self._heap: list[tuple[float, int, AnyNode]] = []
        self._order = itertools.count()
        #: The nodes that come before those of the heap, the next one last, and how many of them were taken.
        self._stack: list[AnyNode] = []
        self._plunged = 0
        #: The least cutoff under which any region was dropped.
        self.floor = math.inf
        #: Nodes that are open but cannot be split.
        self.stuck: list[AnyNode] = []
        self._stuck_bound = math.inf
        self.processed = 0
        self.add(nodes)

    def add(self, nodes: Iterable[AnyNode]) -> None:
        for node in nodes:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))

    def give_up(self, nodes: Iterable[AnyNode]) -> None:
        for node in nodes:
            self.stuck.append(node)
            self._stuck_bound = min(self._stuck_bound, node.bound)

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def take(self) -> AnyNode:
        self._plunged = self._plunged + 1 if self._stack else 0
        return self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]

    @property
    def bound(self) -> float:
        """The bound on all that this tree was given, while no node is taken out."""
        least = self._heap[0][0] if self._heap else math.inf
        return min(least, self._stuck_bound, self.floor, *(node.bound for node in self._stack))

    def step(self) -> None:
        run = self._run
        node = self.take()
        try:
            if node.bound < run.cutoff:
                run.count_node()
                self.processed += 1
                children = self._solver.process(node)
            else:
                children = []
        except BaseException:
            self.add([node])
            raise
        finally:
            self.floor = min(self.floor, run.cutoff)
        if children is None:
            self.give_up([node])
        elif children:
            self._place(children)
            self.check_memory()

    def _place(self, children: list[AnyNode]) -> None:
        if self._plunged < self._solver.plunge and self._run.cutoff < math.inf:
            self._stack += reversed(children)
            return
        self.add(self._stack + children[1:])
        self._stack = children[:1]
        if self._solver.plunge or not (self._heap and self._worth_diving(children[0])):
            self.add([self._stack.pop()])

    def _worth_diving(self, node: AnyNode) -> bool:
        best, cutoff = self._heap[0][0], self._run.cutoff
        if cutoff == math.inf:
            return node.depth < 30 or self._solver.has_integers
        return node.bound - best < 0.5 * (cutoff - best) and best > -math.inf

    def check_memory(self) -> None:
        limit = self._run.settings.memory_limit
        if len(self) * (self._solver.node_bytes + _NODE_OVERHEAD) > 1e6 * limit:
            raise Stop(Status.memory_limit, f"the open nodes need more than the memory limit of {limit:g} MB")

    def explore(self, go_on: Callable[[], bool]) -> None:
        """Work while nodes are open and `go_on` says so. It is asked after each step."""
        while len(self):
            self.step()
            if not go_on():
                break


def prepare_tree(base: Box, widths: Floats, run: Run) -> Callable[[list[Node]], Tree]:
    """A worker's copy of a tree whose root is done."""
    solver = NodeSolver(Relaxation(run.problem, run.resources), run)
    solver.base, solver.brancher.widths = base, widths
    return partial(Tree, solver, run)
