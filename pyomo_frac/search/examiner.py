"""Evaluates integer points in batches, for the engines whose proof is that no point was left out."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.binary_polynomials import with_flat_conjunctions
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, remembered
from pyomo_frac.core.terms import Domain, Function, Ratio
from pyomo_frac.core.tolerances import FEASIBILITY_CAP, NOISE
from pyomo_frac.run.state import Run

_MOST_REFUSED_POINTS = 200


@remembered
def widened_sides(problem: Problem) -> tuple[Floats, Floats]:
    """The sides of the rows, moved outward by the largest tolerance that any point gets."""
    sides = np.abs([problem.row_lower, problem.row_upper])
    slack = FEASIBILITY_CAP * np.where(np.isfinite(sides), sides, 0.0).max(0).clip(1.0)
    return problem.row_lower - slack, problem.row_upper + slack


@remembered
def linear_rows(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """The rows without terms as a dense matrix, and their sides, widened by tolerance and rounding."""
    linear, (least, most) = np.flatnonzero(~problem.nonlinear_rows), widened_sides(problem)
    rows = problem.rows[linear][:, : problem.size].toarray()
    rounding = NOISE * (abs(rows) @ np.maximum(-problem.lower, problem.upper))
    return rows, least[linear] - rounding, most[linear] + rounding


def is_outside_the_domain(function: Function, last_arguments: Floats, summands: Floats) -> Mask:
    """Whether a term is truly undefined, and has not just overflowed or been rounded to below zero."""
    if function.domain is Domain.nonnegative:
        return last_arguments < -10 * NOISE * summands
    if function.domain is Domain.positive or (isinstance(function, Ratio) and function.positive):
        return last_arguments <= 0
    return (last_arguments == 0) & isinstance(function, Ratio)


class Examiner:
    """Offers the points that are feasible and better to the run, and keeps a bound on the others."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run = with_flat_conjunctions(problem), run
        self._evaluator = evaluator_of(self._problem)
        self._sizes, self._refused = abs(self._evaluator.rows), 0
        #: No feasible point so far is better than both this and the incumbent.
        self.bound = math.inf
        #: Why going on is of no use, or None.
        self.obstacle: str | None = None

    def examine(self, points: Floats) -> None:
        problem, run, evaluator = self._problem, self._run, self._evaluator
        z = evaluator.extend(points)
        # An undefined term makes the value NaN, even where its cost is zero.
        values = evaluator.cost @ z + problem.objective.constant
        if (is_lost := ~np.isfinite(values)).any() and not self._are_undefined(z[:, is_lost]).all():
            self.bound, self.obstacle = -math.inf, "a point could be lost to overflow or rounding in a term"
        better = np.flatnonzero(values < run.value)
        columns, (least, most) = z[: problem.width, better], widened_sides(problem)
        levels, rounding = (evaluator.rows @ columns).T, NOISE * (self._sizes @ np.abs(columns)).T
        better = better[~((levels < least - rounding) | (levels > most + rounding)).any(1)]
        for index in better[np.argsort(values[better])]:
            if values[index] >= min(run.value, self.bound):
                break
            if self.obstacle or run.offer(points[:, index]) or values[index] >= run.cutoff:
                self.bound = min(self.bound, values[index])
                continue
            # A point that only rounding may have excluded still counts in the bound.
            point = z[:, index]
            excess = evaluator.row_excess(point) - evaluator.rounding_errors(point)[1]
            if evaluator.pole_distance(point) > 0 and not (excess > evaluator.row_tolerances(point)).any():
                self.bound = min(self.bound, values[index])
            self._refused += 1
            if self._refused > _MOST_REFUSED_POINTS:
                self.obstacle = "too many points are at a pole or at the edge of a row's tolerance"

    def _are_undefined(self, z: Floats) -> Mask:
        """Whether each point is surely outside the domain of some term."""
        is_undefined, summands = np.zeros(z.shape[1], dtype=bool), np.nan_to_num(np.abs(z))
        for layer in self._evaluator.layout.layers:
            own = abs(layer.matrix) @ summands[layer.support]
            summands[layer.arguments] = own + np.abs(layer.offsets)[:, None]
            for batch in layer.batches:
                last = batch.inputs[-1]
                is_outside = is_outside_the_domain(batch.function, z[last], summands[last])
                is_undefined |= (is_outside & np.isnan(z[batch.outputs])).any(0)
        return is_undefined
