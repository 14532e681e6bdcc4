"""Values, gradients and feasibility of a Problem at a point."""

import copy
import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.layout import Layout, compact
from pyomo_frac.core.problem import Problem, remembered, stack
from pyomo_frac.core.scales import variable_scales
from pyomo_frac.core.terms import Floor, Ratio
from pyomo_frac.core.tolerances import EPSILON, FEASIBILITY, FEASIBILITY_CAP, LP, NOISE, POLE

# The error of a sum as a share of its summands. Errors do not line up, so this holds for long sums too.
_SUM_ERROR = 2 * EPSILON
# Stands for an unknown error, and unlike infinity it may be multiplied by zero.
_LARGEST_ERROR = 1e200
_LARGEST_SUMMAND_PER_SIDE = 100.0


@remembered
def evaluator_of(problem: Problem) -> "Evaluator":
    sibling = problem.region.memo.get(Evaluator)
    if sibling is not None and sibling.problem.terms == problem.terms:
        return sibling.for_objective_of(problem)
    evaluator = problem.region.memo[Evaluator] = Evaluator(problem)
    return evaluator


def with_scales(problem: Problem, scales: Floats) -> Problem:
    """Hand a problem the scales of the one that it was made from, which saves estimating them again."""
    return dataclasses.replace(problem, scales=scales)


def scales_of(problem: Problem) -> Floats:
    """The natural size of each variable."""
    return evaluator_of(problem).scales if problem.scales is None else problem.scales


class Evaluator:
    """`x` holds the variables and `z` the extended columns of the layout. Undefined values are NaN."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.layout = Layout(problem)
        self.cost = problem.objective.dense(self.layout.width)
        self._integers = np.flatnonzero(problem.integer)
        #: Whether some point within the linear rows may be undefined.
        self.has_poles = any(batch.function.restricts for batch in self.layout.batches)

    def for_objective_of(self, problem: Problem) -> "Evaluator":
        """This evaluator, with all that it knows, for a problem that differs only in its objective."""
        other = copy.copy(self)
        other.layout = copy.copy(self.layout)
        other.problem = other.layout.problem = problem
        other.cost = problem.objective.dense(self.layout.width)
        return other

    @cached_property
    def rows(self) -> Any:
        return compact(self.problem.rows)

    @cached_property
    def scales(self) -> Floats:
        if self.problem.scales is not None:
            return self.problem.scales
        with np.errstate(all="ignore"):
            return variable_scales(self.layout)

    def extend(self, x: Floats) -> Floats:
        """All extended columns at `x`, which may hold one point in each of its columns."""
        z = np.zeros((self.layout.width, *x.shape[1:]))
        z[: len(x)] = x
        with np.errstate(all="ignore"):
            for layer in self.layout.layers:
                z[layer.arguments] = ((layer.matrix @ z[layer.support]).T + layer.offsets).T
                for batch in layer.batches:
                    arguments = z[batch.inputs]
                    values = batch.function.value(arguments.reshape(len(arguments), arguments[0].size))
                    z[batch.outputs] = np.where(np.isinf(values), np.nan, values).reshape(arguments.shape[1:])
        return z

    def lift(self, x: Floats) -> Floats:
        """The variables and terms at `x`."""
        return self.extend(x)[: self.problem.width]

    def objective(self, x: Floats) -> Any:
        return self.cost @ self.extend(x) + self.problem.objective.constant

    def line(self, x: Floats, direction: Floats) -> Callable[[Floats], Floats]:
        """The objective at `x + step * direction`, as a function of an array of steps."""
        layers, size = self.layout.layers, self.problem.size
        if len(layers) != 1 or any((batch.inputs < size).any() for batch in layers[0].batches):
            return lambda steps: self.objective(x[:, None] + direction[:, None] * steps)
        # The arguments move along a line too, so the variables are needed at two points only.
        start, end = self.extend(x), self.extend(x + direction)

        def values(steps: Floats) -> Floats:
            total = (
                self.problem.objective.constant
                + self.cost[:size] @ x
                + (self.cost[:size] @ direction) * steps
            )
            for batch in layers[0].batches:
                arguments = start[batch.inputs, None] + (end - start)[batch.inputs, None] * steps
                terms = batch.function.value(arguments.reshape(len(arguments), -1)).reshape(-1, len(steps))
                total = total + self.cost[batch.outputs] @ np.where(np.isinf(terms), np.nan, terms)
            return total

        return values

    def pull_back(self, z: Floats, weights: Floats) -> Floats:
        """The derivative of `weights @ z` by each column, through all that depends on it.

        `weights` may hold several linear functions, one in each of its columns.
        """
        weights = weights.copy()
        with np.errstate(all="ignore"):
            for layer in reversed(self.layout.layers):
                for batch in layer.batches:
                    slopes = batch.function.gradient(z[batch.inputs])
                    outer = weights[batch.outputs]
                    slopes = slopes if weights.ndim == 1 else slopes[:, :, None]
                    np.add.at(weights, batch.inputs, np.where(outer == 0, 0.0, slopes * outer))
                weights[layer.support] += layer.matrix.T @ weights[layer.arguments]
        return weights

    def gradient(self, x: Floats) -> Floats:
        return self.pull_back(self.extend(x), self.cost)[: self.problem.size]

    @cached_property
    def _noise_levels(self) -> Floats:
        """The values that are rounding noise beside their variable's scale, and move no row either."""
        rows = self.problem.rows
        largest = np.zeros(self.problem.width)
        if rows.nnz and np.abs(rows.data).max() > 1e4:
            np.maximum.at(largest, rows.indices, np.abs(rows.data))
        return np.minimum(
            0.01 * NOISE * self.scales, 0.01 * FEASIBILITY / np.maximum(largest[: self.problem.size], 1e-300)
        )

    def snap(self, x: Floats) -> Floats:
        """Round the integers, clear rounding noise around zero and enforce the bounds."""
        x = np.where(np.abs(x) < self._noise_levels, 0.0, x)
        if len(self._integers):
            x[self._integers] = np.round(x[self._integers]) + 0.0
        return np.minimum(np.maximum(x, self.problem.lower), self.problem.upper)

    @cached_property
    def _denominators(self) -> tuple[Any, Any, Floats, Floats]:
        """The denominators' columns, the sizes of their coefficients and constants, and their scales."""
        problem = self.problem
        batches = [batch for batch in self.layout.batches if isinstance(batch.function, Ratio)]
        none = [np.zeros(0, np.int64)]
        columns, first = np.unique(np.concatenate(none + [b.inputs[1] for b in batches]), return_index=True)
        owners = np.concatenate(none + [batch.outputs for batch in batches])[first]
        forms = [problem.term_at(owner).arguments[1] for owner in owners]
        matrix, constants = stack(forms, problem.width)
        scales = np.concatenate([self.scales, np.ones(len(problem.terms))])
        smallest = [
            0.0 if form.constant else np.abs(form.coefficients * scales[form.columns]).min(initial=np.inf)
            for form in forms
        ]
        return columns, compact(abs(matrix)), np.abs(constants), np.array(smallest)

    def pole_distance(self, z: Floats) -> float:
        """The smallest denominator as a share of its usual size; 0 if one is mere rounding noise."""
        columns, matrix, constants, scales = self._denominators
        sizes, summands = np.abs(z[columns]), matrix @ np.abs(z[: self.problem.width]) + constants
        if not (sizes > POLE * summands).all():
            return 0.0
        return float((sizes / (summands + scales)).min(initial=1.0))

    @cached_property
    def _row_sizes(self) -> tuple[Any, Floats, Floats]:
        """The magnitudes of the entries, and for each row that of its sides and of a typical summand."""
        problem = self.problem
        sides = np.abs([problem.row_lower, problem.row_upper])
        sizes, sides = abs(self.rows), np.where(np.isfinite(sides), sides, 0.0).max(0)
        # An integer is exact, so however large its entry is, it needs no tolerance.
        scales = np.concatenate([np.where(problem.integer, 0.0, self.scales), np.ones(len(problem.terms))])
        typical = sizes @ scales / np.maximum(np.diff(problem.rows.indptr), 1)
        # A small side shows that the row is small, even if the scales suggest otherwise.
        return (
            sizes,
            sides,
            np.where(sides > 0, np.minimum(typical, _LARGEST_SUMMAND_PER_SIDE * sides), typical),
        )

    @property
    def typical_summands(self) -> Floats:
        return self._row_sizes[2]

    def row_tolerances(self, z: Floats, least: float = 0.1 * NOISE) -> Floats:
        """How far each row may be off at `z`.

        Below its cap, that is at least the share `least` of its summands.
        """
        sizes, sides, typical = self._row_sizes
        summands = sizes @ np.abs(z[: self.problem.width]) + sides
        caps = FEASIBILITY_CAP * np.maximum(sides, 1.0)
        allowed = np.minimum(FEASIBILITY * summands + LP * typical, caps)
        # Near a pole a tiny violation can change the objective by any amount, so
        # the tolerance shrinks with the denominator.
        return np.minimum(np.maximum(allowed * min(1.0, 1e2 * self.pole_distance(z)), least * summands), caps)

    @cached_property
    def _layer_sizes(self) -> list[Any]:
        return [abs(layer.matrix) for layer in self.layout.layers]

    def rounding_errors(self, z: Floats) -> tuple[float, Floats]:
        """How far rounding may have moved the objective and each row at `z`, by a running error analysis."""
        sizes, errors = np.abs(z), np.zeros(len(z))
        for layer, matrix in zip(self.layout.layers, self._layer_sizes, strict=True):
            own = (errors + _SUM_ERROR * sizes)[layer.support]
            errors[layer.arguments] = matrix @ own + _SUM_ERROR * np.abs(layer.offsets)
            for batch in layer.batches:
                inputs = errors[batch.inputs]
                # An error that is not known, as at a jump, is NaN and must stay so.
                slopes = np.abs(batch.function.gradient(z[batch.inputs]))
                # A jump is in doubt even at a bare variable, which Pyomo may compute as 0.1*x/0.1.
                is_exact = (inputs == 0) & (not isinstance(batch.function, Floor))
                carried = np.where(is_exact, 0.0, slopes * inputs)
                errors[batch.outputs] = carried.sum(0) + EPSILON * sizes[batch.outputs]
        errors = np.fmin(errors + _SUM_ERROR * sizes, _LARGEST_ERROR)
        goal, (rows, sides, _) = self.problem.objective, self._row_sizes
        objective = np.abs(goal.coefficients) @ errors[goal.columns] + EPSILON * abs(goal.constant)
        return float(objective), rows @ errors[: self.problem.width] + EPSILON * sides

    def row_excess(self, z: Floats) -> Floats:
        """By how much each row is violated: negative if it is slack."""
        levels = self.rows @ z[: self.problem.width]
        return np.maximum(self.problem.row_lower - levels, levels - self.problem.row_upper)

    def meets_linear_rows(self, x: Floats) -> bool:
        """Whether the rows without terms hold up to rounding."""
        z, (sizes, sides, _) = np.nan_to_num(self.extend(x)), self._row_sizes
        is_met = self.row_excess(z) <= NOISE * (sizes @ np.abs(z[: self.problem.width]) + sides)
        return bool((is_met | self.problem.nonlinear_rows).all())

    def feasible_value(self, x: Floats) -> float:
        """The objective at a snapped point, or infinity if the point is not feasible."""
        z = self.extend(x)
        if not np.isfinite(z).all() or self.pole_distance(z) == 0 or (x < self.problem.lower).any():
            return math.inf
        excess = self.row_excess(z)
        if (excess > 0).any() and (excess > self.row_tolerances(z)).any():
            return math.inf
        return float(self.cost @ z) + self.problem.objective.constant
