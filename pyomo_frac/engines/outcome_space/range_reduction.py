"""Jiao, Liu, Yin and Zhao, "Outcome space range reduction method for global optimization of sum of affine
ratios problem": bisection of the denominators' ranges, which are first cut down by the incumbent.

The paper maximizes the sum of f / g with f >= 0 and x >= 0, and so does this file. On a box L <= g <= U,
its relaxation divides each positive coefficient of f by L and each negative one by U. That bound is of
first order in the size of the box, so small gaps take many iterations.

Class: a sum of affine ratios plus an affine rest, in either sense, over a bounded polyhedron. Numerators
and variables are shifted to be nonnegative. Options: `reduce_ranges`, `memory_limit`.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Sparse
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.outcome_space.rectangles import search_denominators
from pyomo_frac.engines.outcome_space.sums import Extents, Sum, failed_assumption, fitted
from pyomo_frac.presolve.structure import affine_ratios
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.run.state import Run


class _Gain(NamedTuple):
    """The negated objective: `rest + sum((tops @ (x - corner) + offsets) / (bottoms @ x + constants))`."""

    total: Sum
    rest: Affine
    tops: Sparse
    offsets: Floats
    bottoms: Sparse
    constants: Floats
    #: No feasible point lies below this one in a variable of a numerator.
    corner: Floats
    #: The ranges of the denominators, and the largest values of the numerators and of the rest.
    box: Floats
    largest_tops: Floats
    largest_rest: float


def _objection(problem: Problem, run: Run) -> str | None:
    return affine_ratios(problem).objection or failed_assumption(_fit, problem, run)


def _steps(problem: Problem, run: Run) -> Steps:
    if (gain := fitted(_fit, problem, run)) is None:
        return ""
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

    return (yield from search_denominators(run, gain.total, gain.box, bound_on, reduce))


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


def _fit(problem: Problem, run: Run) -> _Gain:
    total = Sum.of(problem)
    extents, ratios, rest = Extents(total.region, run), list(total.summands), total.rest.scaled(-1)
    box = np.array([extents.of_denominator(ratio) for ratio in ratios]).T
    for index, ratio in enumerate(ratios):
        shift, ratios[index] = extents.shifted(ratio._replace(left=ratio.left.scaled(-1)), box[0, index])
        rest = rest.scaled(1, shift)
    tops, offsets = stack([ratio.left for ratio in ratios], problem.size)
    corner = np.zeros(problem.size)
    for column in np.unique(tops.indices):
        is_bounded = problem.lower[column] >= 0
        corner[column] = (
            problem.lower[column] if is_bounded else extents.least(Affine.of_column(column), "a variable")
        )
    largest_tops = np.array([max(extents.of_numerator(ratio)[1], 0.0) for ratio in ratios])
    bottoms, constants = stack([ratio.right for ratio in ratios], problem.size)
    return _Gain(
        total,
        rest,
        tops,
        offsets + tops @ corner,
        bottoms,
        constants,
        corner,
        box,
        largest_tops,
        extents.of_rest(rest)[1],
    )


RANGE_REDUCTION = Engine(
    name="range_reduction",
    method="range_reduction",
    reason="a sum of affine ratios needs branching on its denominators alone",
    steps=_steps,
    objection=_objection,
)
