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

from pyomo_frac.arrays import Floats
from pyomo_frac.methods._outcomes import STALLED, Coordinate, Cut, Oracle, OutcomeSpace, convex_sum
from pyomo_frac.methods._planes import Planes, ratio_ranges
from pyomo_frac.methods._rectangles import Rectangles
from pyomo_frac.methods._sums import Extents, UnfitError, failed_assumption, fitted, require_convex
from pyomo_frac.problem import Problem
from pyomo_frac.run import Run
from pyomo_frac.subsolvers.program import LinearProgram
from pyomo_frac.units import power_of_two

_INNER_SHARE = 0.25
_IDLE_MASTERS = 5
# A master that takes long still reports to the callback, after this many nodes.
_NODES_BETWEEN_RECORDS = 200


def objection(problem: Problem, run: Run) -> str | None:
    return failed_assumption(_fit, problem, run)


def solve(problem: Problem, run: Run) -> None:
    if (space := fitted(_fit, problem, run)) is None:
        return
    oracle, master, idle = Oracle(space, run), _Master(space, run), 0
    # The rest of the objective is linear in its coordinate, so that edge is never split.
    sizes = np.where(np.arange(len(space.sizes)) < 2 * master.count, space.sizes, np.inf)
    rectangles = Rectangles(run, space.box, sizes, master.bound_on)
    while not run.closed:
        before = run.value, run.bound
        while not (run.closed or master.is_solved):
            if not rectangles.step():
                return
            if run.nodes % _NODES_BETWEEN_RECORDS == 0:
                run.record(**rectangles.news())
        if master.point is None:
            run.record(**rectangles.news())
            continue
        cut = oracle.examine(master.point, master=run.sense * master.value, **rectangles.news())
        master.restart(cut)
        rectangles.outdate()
        idle = 0 if (cut and cut.separates) or (run.value, run.bound) != before else idle + 1
        if idle == _IDLE_MASTERS:
            run.obstacle = run.resources.last_failure or STALLED
            return


class _Master:
    """The LP (4.5) over the outcomes and one column for each ratio, and the best outcome that it has met."""

    def __init__(self, space: OutcomeSpace, run: Run) -> None:
        self._run, self._constant, self._size = run, space.constant, len(space.coordinates)
        self.count = self._size // 2
        self._tops = tops = 2 * np.arange(self.count)
        self._signs = np.array([float(space.coordinates[top].side) for top in tops])
        self._planes = Planes(tops, tops + 1, self._size + np.arange(self.count), self._signs)
        box = np.hstack([space.box, self._ratio_ranges(space.box)])
        self._cost = (np.arange(box.shape[1]) >= 2 * self.count).astype(float)
        no_rows = sparse.csr_array((0, box.shape[1])), np.zeros(0), np.zeros(0)
        self._program = LinearProgram(run.resources, *no_rows, *box, power_of_two(np.abs(box).max(0)))
        self._program.add_rows(self._planes.starts, self._planes.columns, *self._planes.on(box))
        self.point: Floats | None = None
        self.value = math.inf

    def _ratio_ranges(self, box: Floats) -> Floats:
        return ratio_ranges(np.sort(self._signs * box[:, self._tops], axis=0), box[:, self._tops + 1])

    @property
    def is_solved(self) -> bool:
        run = self._run
        return self.point is not None and self.value - run.bound <= _INNER_SHARE * (run.value - run.bound)

    def bound_on(self, box: Floats) -> float:
        entries, limits = self._planes.on(box)
        self._program.update_rows(np.arange(len(limits)), entries, limits)
        self._program.set_bounds(*np.hstack([box, self._ratio_ranges(box)]))
        solution = self._program.minimize(self._cost)
        if solution.point is not None:
            y = np.clip(solution.point[: self._size], *box)
            value = self._signs @ (y[self._tops] / y[self._tops + 1]) + y[2 * self.count :].sum()
            if value + self._constant < self.value:
                self.point, self.value = y, float(value) + self._constant
        return solution.bound + self._constant

    def restart(self, cut: Cut | None) -> None:
        self.point, self.value = None, math.inf
        if cut is not None and cut.separates:
            columns = np.flatnonzero(cut.normal)
            self._program.add_rows(
                np.array([0, len(columns)]), columns, -cut.normal[columns], np.array([-cut.limit])
            )


def _fit(problem: Problem, run: Run) -> OutcomeSpace:
    region, ratios, rest = convex_sum(problem, with_products=False)
    need = "convex/concave ratios when minimizing and concave/convex ones when maximizing"
    require_convex(region, [ratio.left for ratio in ratios], need)
    extents, pairs = Extents(region, run), []
    for number, ratio in enumerate(ratios, 1):
        (least, most), (lower, upper) = extents.of_denominator(ratio), extents.of_numerator(ratio)
        if lower < 0 < upper:
            if not region.is_affine(ratio.right):
                raise UnfitError(
                    f"it needs a numerator of one sign in {ratio.origin}, or an affine denominator"
                )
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
