"""Ashtiani and Ferreira, "Global optimization algorithms for a class of fractional programming problems",
Algorithm 2: cuts in outcome space, with a master problem solved by rectangular branch and bound.

The outcomes are the numerators y and the denominators z. The master minimizes the sum of y / z over the cuts
so far, bounding each rectangle by Adjiman's underestimators (4.5). Its point gets the cut that it violates
most. Unlike the paper, we keep the tree from one master to the next, and solve each to a share of the open
gap, because a fixed inner tolerance would prove nothing finer than itself.

Class: a sum of nonnegative ratios, convex/concave when minimized and concave/convex when maximized, plus a
rest of the numerators' curvature, over a bounded convex region. A numerator over an affine denominator may
have any sign. Options: `memory_limit`.
"""

import math

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.engines.engine import Steps
from pyomo_frac.engines.outcome_space.engine import outcome_engine
from pyomo_frac.engines.outcome_space.outcomes import STALLED, Coordinate, Oracle, OutcomeSpace, convex_sum
from pyomo_frac.engines.outcome_space.planes import Planes, ratio_ranges
from pyomo_frac.engines.outcome_space.rectangles import TOO_THIN, Rectangles
from pyomo_frac.engines.outcome_space.sums import Extents, UnfitError, require_convex
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import LinearProgram

# A master is solved to this share of the open gap. The search ends after this many that change nothing.
_INNER_SHARE, _IDLE_MASTERS = 0.25, 5
# With too few cuts, the master may have a whole face of minima, which no bisection exhausts. So after this
# many nodes it gets a cut at its latest point, solved or not.
_NODES_PER_MASTER = 40


def _search(space: OutcomeSpace, run: Run) -> Steps:
    oracle, master, idle = Oracle(space, run), _Master(space, run), 0
    rectangles = Rectangles(run, space.box, master.bound_on, master.sizes_of)
    while not run.closed:
        before = run.value, run.bound
        for _ in range(_NODES_PER_MASTER):
            if not rectangles.refine():
                return TOO_THIN
            if run.closed or master.is_solved:
                break
        y = master.best if run.closed or master.is_solved else master.latest
        if y is None:
            run.record(**rectangles.new_details())
            continue
        if (cut := oracle.examine(y, **rectangles.new_details())) is not None:
            master.add_cut(cut.normal, cut.limit)
            rectangles.mark_stale()
        elif master.is_solved and (run.value, run.bound) == before:
            idle += 1
        if idle > _IDLE_MASTERS:
            break
        master.forget()
        yield
    return run.resources.last_failure or STALLED


class _Master:
    """The LP (4.5) over the outcomes and one column for each ratio, and the best outcome that it has met."""

    def __init__(self, space: OutcomeSpace, run: Run) -> None:
        self._run, self._constant, self._size = run, space.constant, len(space.coordinates)
        self._count = self._size // 2
        self._top_sizes = space.sizes[: 2 * self._count : 2]
        self._tops = tops = 2 * np.arange(self._count)
        self._signs = np.array([float(space.coordinates[top].side) for top in tops])
        self._planes = Planes(tops, tops + 1, self._size + np.arange(self._count), self._signs)
        box = np.hstack([space.box, self._ratio_ranges(space.box)])
        self._cost = (np.arange(box.shape[1]) >= 2 * self._count).astype(float)
        no_rows = sparse.csr_array((0, box.shape[1])), np.zeros(0), np.zeros(0)
        scales = power_of_two(np.abs(box).max(0))
        self._program = LinearProgram(run.resources, *no_rows, box[0], box[1], scales)
        self._program.add_rows(self._planes.starts, self._planes.columns, *self._planes.on(box))
        self.best: Floats | None = None
        self.latest: Floats | None = None
        self._value = math.inf

    def _ratio_ranges(self, box: Floats) -> Floats:
        return ratio_ranges(np.sort(self._signs * box[:, self._tops], axis=0), box[:, self._tops + 1])

    @property
    def is_solved(self) -> bool:
        run = self._run
        return self.best is not None and self._value - run.bound <= _INNER_SHARE * (run.value - run.bound)

    def sizes_of(self, box: Floats) -> Floats:
        # The objective is linear in the coordinate of the rest, so that edge counts for nothing.
        sizes = np.full(self._size, np.inf)
        sizes[self._tops], sizes[self._tops + 1] = self._top_sizes, box[1, self._tops + 1]
        return sizes

    def bound_on(self, box: Floats) -> float:
        entries, limits = self._planes.on(box)
        self._program.update_rows(np.arange(len(limits)), entries, limits)
        self._program.set_bounds(*np.hstack([box, self._ratio_ranges(box)]))
        solution = self._program.minimize(self._cost)
        if solution.point is not None:
            y = np.clip(solution.point[: self._size], *box)
            value = self._signs @ (y[self._tops] / y[self._tops + 1]) + y[2 * self._count :].sum()
            if solution.bound + self._constant < self._run.cutoff:
                self.latest = y
            if value + self._constant < self._value:
                self.best, self._value = y, float(value) + self._constant
        return solution.bound + self._constant

    def add_cut(self, normal: Floats, limit: float) -> None:
        columns = np.flatnonzero(normal)
        self._program.add_rows(np.array([0, len(columns)]), columns, -normal[columns], np.array([-limit]))

    def forget(self) -> None:
        self.best, self.latest, self._value = None, None, math.inf


def _fit(problem: Problem, run: Run) -> OutcomeSpace:
    region, ratios, rest = convex_sum(problem, with_products=False)
    need = "convex/concave ratios when minimizing and concave/convex ones when maximizing"
    require_convex(region, [ratio.left for ratio in ratios], need)
    extents, pairs = Extents(region, run), []
    for number, ratio in enumerate(ratios, 1):
        (least, most), (lower, upper) = extents.of_denominator(ratio), extents.of_numerator(ratio)
        if lower < 0 < upper:
            if not region.is_affine(ratio.right):
                need = f"a numerator of one sign in {ratio.origin}, or an affine denominator"
                raise UnfitError(f"it needs {need}")
            shift, ratio = extents.shifted(ratio, least)
            rest, lower, upper = rest.scaled(1, shift), 0.0, extents.of_numerator(ratio)[1]
        # A negative numerator is a ratio to maximize, and then both inequalities turn round.
        side = 1 if lower >= 0 else -1
        lower, upper = sorted((abs(lower), abs(upper)))
        pairs += [
            Coordinate(f"numerator {number}", ratio.left.scaled(side), lower, upper, side),
            Coordinate(f"denominator {number}", ratio.right, least, most, -side),
        ]
    require_convex(region, [coordinate.convex_form for coordinate in pairs], f"nonnegative {need}")
    return OutcomeSpace.of(region, extents, pairs, rest)


OUTCOME_BRANCHING = outcome_engine(
    "outcome_branching", "a sum of convex ratios has few outcomes to branch on", _fit, _search
)
