"""Dinkelbach's steps for a ratio of many hinges, each as a dual LP with one row for each variable.

With the hinges written as absolute values, a step minimizes `c x + sum(w |D x + e|)` over `G x >= h`. Its
dual maximizes `s e + y h` subject to `G' y - D' s = c`, `|s| <= w` and `y >= 0`. The multipliers of those few
rows are the point x, and any `s` gives the plane `c x + s (D x + e)`, which lies below the function.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, sums
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, remembered
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.terms import Absolute, Maximum
from pyomo_frac.engines.scenario_ratios.excess import is_nonnegative, signed_ratio
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import LinearProgram

_MOST_ENTRIES = 4_000_000


class Hinges(NamedTuple):
    """The excess at the level L is part 0 less L times part 1. The last entry of a row is its constant."""

    #: The argument of each absolute value, and its weight in the two parts.
    arguments: Floats
    weights: Floats
    #: The affine rest of the two parts, and the size of the numbers that were added up to it.
    planes: Floats
    summands: Floats

    @property
    def convex_levels(self) -> tuple[float, float]:
        """The range of levels at which no absolute value has a negative weight. It may be empty."""
        tops, bottoms = self.weights
        turns = tops / bottoms
        if (tops[bottoms == 0] < 0).any():
            return np.inf, -np.inf
        return turns[bottoms < 0].max(initial=-np.inf), turns[bottoms > 0].min(initial=np.inf)


def _merged(arguments: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Arguments that are equal up to their sign, as of a gain and a loss, share one absolute value."""
    keys = (arguments * np.cos(1.0 + np.arange(arguments.shape[1]))).sum(1)
    arguments = arguments * np.where(keys < 0, -1.0, 1.0)[:, None]
    _, first, groups = np.unique(np.abs(keys), return_index=True, return_inverse=True)
    if not (arguments[first][groups] == arguments).all():
        return arguments, weights
    return arguments[first], np.array([sums(groups, part) for part in weights])


@remembered
def hinges_of(problem: Problem) -> Hinges | None:
    """None unless every term but the ratio is an absolute value, or a maximum of two, of affine forms."""
    layout, size, ratio = evaluator_of(problem).layout, problem.size, signed_ratio(problem)
    if (
        ratio is None
        or len(layout.layers) != 2
        or (layout.width + len(problem.row_lower)) * size > _MOST_ENTRIES
    ):
        return None
    layer = layout.layers[0]
    is_hinge = (isinstance(b.function, Absolute | Maximum) and len(b.inputs) <= 2 for b in layer.batches)
    if not all(is_hinge) or sum(len(batch.outputs) for batch in layer.batches) != len(problem.terms) - 1:
        return None
    # The affine part of each column. A maximum is the mean of its pieces plus half of their distance.
    affine = np.zeros((layout.width, size + 1))
    affine[:size, :size] = np.eye(size)
    affine[layer.arguments] = layer.matrix @ affine[layer.support]
    affine[layer.arguments, size] = layer.offsets
    arguments = []
    for batch in layer.batches:
        first, second = affine[batch.inputs[0]], affine[batch.inputs[-1]]
        if isinstance(batch.function, Maximum):
            affine[batch.outputs], first = 0.5 * (first + second), 0.5 * (first - second)
        arguments.append(first)
    goal, (top, bottom) = problem.objective, ratio.arguments
    forms = top.scaled(float(goal.coefficients[0])) + bottom.scaled(goal.constant), bottom
    parts = np.array([form.dense(layout.width) for form in forms])
    constants = np.outer([form.constant for form in forms], np.arange(size + 1) == size)
    weights = parts[:, np.concatenate([batch.outputs for batch in layer.batches])]
    summands = np.abs(parts) @ np.abs(affine) + np.abs(constants)
    return Hinges(*_merged(np.vstack(arguments), weights), parts @ affine + constants, summands)


class DualSteps:
    """One warm LP. Only its bounds and sides change with the level."""

    def __init__(self, problem: Problem, run: Run, hinges: Hinges, level: float) -> None:
        self._problem, self._hinges, self._region = problem, hinges, LinearRegion(problem, run.resources)
        rows = np.vstack([np.eye(problem.size), problem.rows[:, : problem.size].toarray()])
        sides = np.concatenate([problem.lower, problem.row_lower, -problem.upper, -problem.row_upper])
        rows, sides = np.vstack([rows, -rows])[np.isfinite(sides)], sides[np.isfinite(sides)]
        self._cost = -np.append(hinges.arguments[:, -1], sides)
        self._open = np.full(len(sides), np.inf)
        # A multiplier y is about as large as the slopes, in the units of its row.
        scales, weights = evaluator_of(problem).scales, np.abs([1.0, level]) @ np.abs(hinges.weights)
        slope = (np.linalg.norm(weights[:, None] * hinges.arguments[:, :-1], axis=0) * scales).max()
        sizes = power_of_two(np.append(weights, slope / np.abs(rows * scales).max(1, initial=0.0)))
        matrix = sparse.csr_array(np.hstack([-hinges.arguments[:, :-1].T, rows.T]))
        # Each step sets the sides and the bounds.
        limits = [np.zeros(count) for count in (problem.size, problem.size, len(sizes), len(sizes))]
        self._program = LinearProgram(
            run.resources, matrix, limits[0], limits[1], limits[2], limits[3], sizes
        )
        self._program.may_use_working_set = False

    def step(self, level: float) -> tuple[Floats | None, bool]:
        """The point that minimizes the excess over a level, and whether no point is below that level."""
        hinges, program, mix = self._hinges, self._program, np.array([1.0, -level])
        weights, plane = mix @ hinges.weights, mix @ hinges.planes
        limits = np.maximum(weights, 0.0)
        program.set_bounds(np.append(-limits, np.zeros(len(self._open))), np.append(limits, self._open))
        program.set_row_bounds(np.arange(len(plane) - 1), plane[:-1], plane[:-1])
        solution = program.minimize(self._cost)
        if solution.point is None or solution.duals is None:
            return None, False
        x, slopes = -solution.duals, np.clip(solution.point[: len(limits)], -limits, limits)
        if plane[-1] < solution.value or weights.min() < 0:
            return x, False
        summands = np.abs(mix) @ (hinges.summands + np.abs(hinges.weights) @ np.abs(hinges.arguments))
        return x, is_nonnegative(self._problem, self._region, plane + slopes @ hinges.arguments, summands, x)
