"""Best-first branch and bound on rectangles, by bisection of the longest edge."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import LP
from pyomo_frac.engines.engine import Steps
from pyomo_frac.engines.outcome_space.sums import Sum, at_incumbent
from pyomo_frac.run.state import Run
from pyomo_frac.search.open_nodes import OpenNodes

TOO_THIN = "the boxes became too thin to split before the gap was closed"
# A long search is recorded in part, so that the trace does not outgrow the tree.
_ALL_RECORDED, _RECORD_EVERY = 1000, 25


class _Open(NamedTuple):
    bound: float
    #: How often the relaxation had been tightened when the bound was found.
    generation: int
    box: Floats


class Rectangles(OpenNodes[_Open]):
    """A box is an array of its lower ends and its upper ends. `bound_on` must give a proved lower bound.

    Boxes are dropped against the incumbent and not the cutoff, so a callback may tighten the gap at any time.
    Edges are measured against `sizes_of` their box, which keeps the model's units out of the search.
    """

    def __init__(
        self, run: Run, box: Floats, bound_on: Callable[[Floats], float], sizes_of: Callable[[Floats], Floats]
    ) -> None:
        super().__init__(run, [_Open(-math.inf, -1, box)])
        self._bound_on, self._sizes_of, self._generation = bound_on, sizes_of, 0
        self._new: list[Any] = []

    def bytes_of(self, node: _Open) -> int:
        return node.box.nbytes

    def mark_stale(self) -> None:
        """The relaxation got tighter, so bound each open box again before splitting it."""
        self._generation += 1

    def refine(self, reduce: Callable[[Floats], Floats | None] | None = None) -> bool:
        """Refine the box with the least bound, after `reduce` has had it. False if that cannot be done."""
        run = self._run
        run.count_node()
        bound, generation, box = self.take()
        reduced = box if reduce is None else reduce(box)
        if reduced is None:
            parts = []
        elif generation < self._generation:
            parts = [reduced]
        elif not (parts := self._halves(reduced)):
            if (reduced == box).all():
                return False
            parts = [reduced]
        if len(parts) > 1 and run.nodes <= _ALL_RECORDED:
            self._new += [part.tolist() for part in parts]
        for part in parts:
            if (least := max(bound, self._bound_on(part))) < run.value:
                self.add([_Open(least, self._generation, part)])
        run.raise_bound(min(self.bound, run.value))
        self.check_memory()
        return True

    def _halves(self, box: Floats) -> list[Floats]:
        lengths = (box[1] - box[0]) / self._sizes_of(box)
        edge = int(np.argmax(lengths))
        if lengths[edge] < 0.1 * LP:
            return []
        low, high = box.copy(), box.copy()
        low[1, edge] = high[0, edge] = box[:, edge].mean()
        return [low, high]

    def new_details(self) -> dict[str, Any]:
        """For the trace: the boxes that were made since the last call, and the number that are open."""
        boxes, self._new = self._new, []
        return {"boxes": boxes, **self.details()}

    @property
    def is_worth_recording(self) -> bool:
        return self._run.nodes <= _ALL_RECORDED or self._run.nodes % _RECORD_EVERY == 0 or self._run.closed


def search_denominators(
    run: Run,
    total: Sum,
    box: Floats,
    bound_on: Callable[[Floats], float],
    reduce: Callable[[Floats], Floats | None] | None = None,
) -> Steps:
    """Close the gap by branching on the box of the denominators."""
    rectangles = Rectangles(run, box, bound_on, lambda part: part[1])
    denominators = [ratio.right for ratio in total.summands]
    run.record(axes=[f"denominator {number + 1}" for number in range(box.shape[1])], boxes=[box.tolist()])
    while not run.closed:
        before = run.value
        if not rectangles.refine(reduce):
            break
        if rectangles.is_worth_recording or run.value < before:
            run.record(best=at_incumbent(run, total.region, denominators), **rectangles.new_details())
        yield
    return TOO_THIN
