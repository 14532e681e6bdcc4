"""Jiao, Liu, Yin and Zhao, "Outcome space range reduction method for global optimization of sum of affine
ratios problem": bisection of the denominators' ranges, which are first cut down by the incumbent.

The paper maximizes the sum of f / g with f >= 0 and x >= 0, and so does this file. On a box L <= g <= U,
its relaxation divides each positive coefficient of f by L and each negative one by U. That bound is of
first order in the size of the box, so small gaps take many iterations.

Class: a sum of affine ratios plus an affine rest, in either sense, over a bounded polyhedron. Numerators
and variables are shifted to be nonnegative. Options: `reduce_ranges`, `memory_limit`.
"""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.engine import Steps
from pyomo_frac.engines.outcome_space.engine import outcome_engine
from pyomo_frac.engines.outcome_space.rectangles import search_denominators
from pyomo_frac.engines.outcome_space.sums import Extents, Sum, UnfitError
from pyomo_frac.presolve.structure import affine_ratios
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.run.state import Run


class _Gain:
    """The negated objective: `rest + sum((tops @ (x - corner) + offsets) / (bottoms @ x + constants))`."""

    def __init__(self, problem: Problem, run: Run) -> None:
        if (objection := affine_ratios(problem).objection) is not None:
            raise UnfitError(objection)
        self.total = total = Sum.of(problem)
        extents, ratios, self.rest = Extents(total.region, run), list(total.summands), total.rest.scaled(-1)
        #: The ranges of the denominators.
        self.box = np.array([extents.of_denominator(ratio) for ratio in ratios]).T
        for index, (ratio, least) in enumerate(zip(total.summands, self.box[0], strict=True)):
            shift, ratios[index] = extents.shifted(ratio._replace(left=ratio.left.scaled(-1)), least)
            self.rest = self.rest.scaled(1, shift)
        self.tops, offsets = stack([ratio.left for ratio in ratios], problem.size)
        #: No feasible point lies below this one in a variable of a numerator.
        self.corner = np.zeros(problem.size)
        for column in np.unique(self.tops.indices):
            lower, variable = problem.lower[column], Affine.of_column(column)
            self.corner[column] = lower if lower >= 0 else extents.least(variable, "a variable")
        self.offsets = offsets + self.tops @ self.corner
        self.bottoms, self.constants = stack([ratio.right for ratio in ratios], problem.size)
        self.largest_tops = np.array([max(extents.of_numerator(ratio)[1], 0.0) for ratio in ratios])
        self.largest_rest = extents.of_rest(self.rest)[1]


def _search(gain: _Gain, run: Run) -> Steps:
    problem = run.problem
    program, rows = LinearRegion(problem, run.resources), np.arange(len(gain.constants))
    bottoms, rest = gain.bottoms, gain.rest.dense(problem.size)
    program.add_rows(bottoms.indptr, bottoms.indices, bottoms.data, gain.box[1] - gain.constants)
    rising, falling = gain.tops.maximum(0).T, gain.tops.minimum(0).T

    def bound_on(box: Floats) -> float:
        """The problem LRP of the paper."""
        least, most = box
        program.update_rows(rows, bottoms.data, most - gain.constants)
        slope = rising @ (1 / least) + falling @ (1 / most)
        constant = (gain.offsets / np.where(gain.offsets > 0, least, most)).sum() - slope @ gain.corner
        solution = program.minimize(-(slope + rest))
        if solution.point is not None:
            run.offer(solution.point)
        return float(solution.bound - constant - gain.rest.constant)

    def reduce(box: Floats) -> Floats | None:
        return _reduced(gain, box, -run.value) if run.settings.reduce_ranges else box

    return search_denominators(run, gain.total, gain.box, bound_on, reduce)


def _reduced(gain: _Gain, box: Floats, best: float) -> Floats | None:
    """Theorem 2.3: the part of the box in which the gain may exceed `best`, or None if there is none."""
    if best == -math.inf:
        return box
    highest = gain.largest_tops / box[0]
    surplus = highest.sum() + gain.largest_rest - best
    surplus += NOISE * (highest.sum() + abs(gain.largest_rest) + abs(best))
    if surplus < 0:
        return None
    # What each ratio must give, even with all the others at their highest. It only binds if it is positive.
    needed = highest - surplus
    beta = np.divide(gain.largest_tops, needed, out=np.full(len(needed), np.inf), where=needed > 0)
    return np.array([box[0], np.clip(beta, *box)])


RANGE_REDUCTION = outcome_engine(
    "range_reduction", "a sum of affine ratios needs branching on its denominators alone", _Gain, _search
)
