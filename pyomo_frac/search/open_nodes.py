"""The open nodes of any branch-and-bound search, the bound that they give, and the memory that they take."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, Generic, Protocol, TypeVar

from pyomo_frac.clock import Status, Stop
from pyomo_frac.run.state import Run

# What Python spends on a node and its place in the heap, beside its arrays.
_OVERHEAD_BYTES = 500


class HasBound(Protocol):
    @property
    def bound(self) -> float: ...


AnyNode = TypeVar("AnyNode", bound=HasBound)


def check_memory(run: Run, needed_bytes: float, subject: str) -> None:
    limit = run.settings.memory_limit
    if needed_bytes > 1e6 * limit:
        raise Stop(Status.memory_limit, f"{subject} need more than the memory limit of {limit:g} MB")


class OpenNodes(Generic[AnyNode]):
    """Gives out the nodes of a dive, last in first out, and otherwise the node with the least bound.

    A subclass says how a node is worked on.
    """

    #: Whether the newest or the oldest of the nodes with equal bounds comes first.
    newest_first = False

    def __init__(self, run: Run, nodes: Iterable[AnyNode] = ()) -> None:
        self._run = run
        self._heap: list[tuple[float, int, AnyNode]] = []
        self._dive: list[AnyNode] = []
        self._order = itertools.count(0, -1 if self.newest_first else 1)
        self.bytes_held = 0
        #: No point of a region that was dropped is better than this: it is the least cutoff so far.
        self.dropped_bound = math.inf
        #: Nodes that are open but cannot be split.
        self.stuck: list[AnyNode] = []
        #: How many nodes were worked on.
        self.processed = 0
        self.add(nodes)

    def bytes_of(self, node: AnyNode) -> int:
        raise NotImplementedError

    def step(self) -> Iterator[None]:
        """Work on the next node. A long step yields on the way."""
        raise NotImplementedError

    def details(self) -> dict[str, Any]:
        """What a record of the trace says of the search."""
        return {"open_nodes": len(self)}

    def __len__(self) -> int:
        return len(self._heap) + len(self._dive)

    def add(self, nodes: Iterable[AnyNode], as_dive: bool = False) -> None:
        """Nodes that are added `as_dive` come before all others, the last of them first."""
        for node in nodes:
            self.bytes_held += self.bytes_of(node) + _OVERHEAD_BYTES
            if as_dive:
                self._dive.append(node)
            else:
                heapq.heappush(self._heap, (node.bound, next(self._order), node))

    def take(self) -> AnyNode:
        node = self._dive.pop() if self._dive else heapq.heappop(self._heap)[2]
        self.bytes_held -= self.bytes_of(node) + _OVERHEAD_BYTES
        return node

    def give_up(self, nodes: Iterable[AnyNode]) -> None:
        self.stuck = [node for node in (*self.stuck, *nodes) if node.bound < self._run.cutoff]
        self._note_cutoff()

    def _note_cutoff(self) -> None:
        """Remember the cutoff under which regions were dropped, since a callback may raise it later."""
        self.dropped_bound = min(self.dropped_bound, self._run.cutoff)

    @property
    def bound(self) -> float:
        """A lower bound on every region that was ever added. It holds while no node is being worked on."""
        least = self._heap[0][0] if self._heap else math.inf
        return min(least, self.dropped_bound, *(node.bound for node in (*self._dive, *self.stuck)))

    def check_memory(self) -> None:
        check_memory(self._run, self.bytes_held, "the open nodes")
