"""A problem as a sparse NLP over its extended columns, where each term is one small equality."""

import math

import numpy as np
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats, Ints, sums
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, remembered
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.terms import Domain, Function, Norm, Ratio
from pyomo_frac.core.tolerances import LP
from pyomo_frac.relaxation.linear import column_scales
from pyomo_frac.relaxation.propagator import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.subsolvers.interior_point import minimize_locally
from pyomo_frac.subsolvers.lp.program import row_factors_of

# Second derivatives are difference quotients with this relative step. Wider terms count as flat.
_STEP, _WIDEST = 1e-7, 30
_STEEPEST = 1e12


def _second_derivatives(function: Function, arguments: Floats, scales: Floats) -> Floats:
    """An (arity, arity, terms) array."""
    slopes = function.gradient(arguments)
    if isinstance(function, Norm):
        gram = sparse.csr_array(function.matrix.T @ function.matrix).toarray()[:, :, None]
        return (gram - slopes[:, None] * slopes) / function.value(arguments)
    steps, rows = _STEP * np.maximum(np.abs(arguments), 1e-6 * scales), []
    for position, step in enumerate(steps):
        moved = arguments.copy()
        moved[position] += step
        rows.append((function.gradient(moved) - slopes) / step)
    return np.array(rows)


@remembered
def lifted_nlp(problem: Problem) -> "LiftedNlp":
    return LiftedNlp(problem)


class LiftedNlp:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._evaluator = problem, evaluator_of(problem)
        layout = self._evaluator.layout
        self._system, self._box = linear_system(layout), interval_box(layout)
        self._natural_scales = column_scales(self._evaluator, self._box)
        self._propagator = Propagator(layout, self._system, self._natural_scales, ROOT_ENTRIES)
        self._batches = layout.batches
        self._curved = [b for b in layout.batches if len(b.inputs) <= _WIDEST or isinstance(b.function, Norm)]
        self._outputs = np.concatenate([np.zeros(0, int), *(batch.outputs for batch in layout.batches)])
        pairs = [
            np.array([np.maximum(*ends), np.minimum(*ends)]).reshape(2, -1)
            for batch in self._curved
            for ends in [batch.inputs[np.array(np.tril_indices(len(batch.inputs)))]]
        ]
        self._cells, self._places = np.unique(
            np.hstack([np.zeros((2, 0), int), *pairs]), axis=1, return_inverse=True
        )

    def solve(
        self, start: Floats, lower: Floats, upper: Floats, iterations: int, clock: Clock
    ) -> tuple[Floats | None, int]:
        """A point near a local optimum within the bounds, integrality aside, and the iterations it took."""
        size, box = self._problem.size, self._box.copy()
        box.lower[:size], box.upper[:size] = lower, upper
        if not self._propagator.narrow(box, math.inf, rounds=4):
            return None, 1
        # An interior point needs room, so what the rows pin is fixed, and the rows that it meets go.
        is_fixed = (box.upper - box.lower <= 10 * LP * self._natural_scales)[:size]
        start = np.clip(start, box.lower[:size], box.upper[:size])
        z = self._evaluator.extend(start)
        z = np.where(np.isfinite(z), z, np.clip(self._natural_scales, box.lower, box.upper))
        least, most = np.full((2, len(z)), [[-np.inf], [np.inf]])
        least[:size], most[:size] = np.where(is_fixed, start, lower), np.where(is_fixed, start, upper)
        self._keep_in_domains(z, least, most)
        self._scales = scales = power_of_two(
            np.maximum(self._natural_scales, np.minimum(np.abs(z), 1e4 * self._natural_scales))
        )
        matrix, row_lower, row_upper = self._system
        kept = np.flatnonzero(
            (abs(matrix) @ (least < most) > 0) & (np.isfinite(row_lower) | np.isfinite(row_upper))
        )
        rows = sparse.csr_array(matrix[kept] @ sparse.diags_array(scales))
        factors = row_factors_of(rows.indptr, rows.data)
        self._rows = sparse.coo_array(sparse.diags_array(factors) @ rows)
        self._matrix, self._cost = self._rows.tocsr(), self._evaluator.cost * scales
        self._cost /= np.abs(self._cost).max() or 1.0
        zeros = np.zeros(len(self._outputs))
        sides = np.append(row_lower[kept] * factors, zeros), np.append(row_upper[kept] * factors, zeros)
        if not (least < most).any():
            return start, 1
        found, count = minimize_locally(
            self, z / scales, (least / scales, most / scales), sides, iterations, clock
        )
        x = np.clip((found * scales)[:size], lower, upper)
        return (x if np.isfinite(x).all() else None), count

    def _keep_in_domains(self, z: Floats, least: Floats, most: Floats) -> None:
        """A denominator of either sign stays on the side where it starts."""
        for batch in self._batches:
            function, last = batch.function, batch.inputs[-1]
            if function.domain is Domain.nonzero:
                most[last[z[last] < 0]] = np.minimum(most[last[z[last] < 0]], 0.0)
                last = last[z[last] >= 0]
            if function.restricts or isinstance(function, Ratio):
                least[last] = np.minimum(np.maximum(least[last], 0.0), most[last])

    def objective(self, y: Floats) -> float:
        return float(self._cost @ y)

    def gradient(self, y: Floats) -> Floats:
        return self._cost

    def constraints(self, y: Floats) -> Floats:
        z = y * self._scales
        misses = [
            (b.function.value(z[b.inputs]) - z[b.outputs]) / self._scales[b.outputs] for b in self._batches
        ]
        return np.concatenate([self._matrix @ y, *misses])

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        rows, columns, first = [self._rows.row], [self._rows.col], self._rows.shape[0]
        for batch in self._batches:
            rows.append(np.tile(first + np.arange(len(batch.outputs)), len(batch.columns)))
            columns.append(batch.columns.ravel())
            first += len(batch.outputs)
        return np.concatenate(rows), np.concatenate(columns)

    def jacobian(self, y: Floats) -> Floats:
        z, scales, parts = y * self._scales, self._scales, [self._rows.data]
        for batch in self._batches:
            slopes = batch.function.gradient(z[batch.inputs]) * scales[batch.inputs] / scales[batch.outputs]
            parts += [slopes.ravel(), -np.ones(len(batch.outputs))]
        return np.nan_to_num(np.concatenate(parts), posinf=_STEEPEST, neginf=-_STEEPEST)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._cells[0], self._cells[1]

    def hessian(self, y: Floats, multipliers: Floats, weight: float) -> Floats:
        z, scales, prices = y * self._scales, self._scales, np.zeros(len(y))
        prices[self._outputs] = multipliers[self._rows.shape[0] :] / scales[self._outputs]
        parts = [np.zeros(0)]
        for batch in self._curved:
            sizes = scales[batch.inputs]
            curvatures = _second_derivatives(batch.function, z[batch.inputs], sizes) * sizes * sizes[:, None]
            parts.append((curvatures[np.tril_indices(len(sizes))] * prices[batch.outputs]).ravel())
        values = np.nan_to_num(np.concatenate(parts), posinf=_STEEPEST, neginf=-_STEEPEST)
        return sums(self._places.ravel(), values, self._cells.shape[1])
