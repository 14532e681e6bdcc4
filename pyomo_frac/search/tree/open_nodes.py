"""The tree of open nodes, and the bound that they give."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run
from pyomo_frac.search.tree.node import Node
from pyomo_frac.search.tree.processing import NodeSolver

# What Python spends on a node and its place in the heap, beside its ranges.
_NODE_OVERHEAD = 500


class Processor(Protocol):
    """Does the work on a node."""

    node_bytes: int
    has_integers: bool

    def process(self, node: Node) -> list[Node] | None:
        """The children, best first: none if the node is closed, and None if it cannot be split."""


class Tree:
    """Takes the best node, and dives from it until a node closes, which keeps the LP warm."""

    def __init__(self, solver: Processor, run: Run, nodes: Iterable[Node]) -> None:
        self._solver, self._run = solver, run
        self._heap: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._next: Node | None = None
        #: The least cutoff under which any region was dropped.
        self.floor = math.inf
        #: Nodes that are open but cannot be split.
        self.stuck: list[Node] = []
        self._stuck_bound = math.inf
        self.processed = 0
        self.add(nodes)

    def add(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))

    def give_up(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            self.stuck.append(node)
            self._stuck_bound = min(self._stuck_bound, node.bound)

    def __len__(self) -> int:
        return len(self._heap) + (self._next is not None)

    def take(self) -> Node:
        node, self._next = self._next or heapq.heappop(self._heap)[2], None
        return node

    @property
    def bound(self) -> float:
        """The bound on all that this tree was given, while no node is taken out."""
        heads = [self._heap[0][0] if self._heap else math.inf, self._next.bound if self._next else math.inf]
        return min(*heads, self._stuck_bound, self.floor)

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
            self.add(children[1:])
            if self._worth_diving(children[0]):
                self._next = children[0]
            else:
                self.add(children[:1])
            self.check_memory()

    def _worth_diving(self, node: Node) -> bool:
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
