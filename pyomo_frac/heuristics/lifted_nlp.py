"""A problem as a sparse NLP over its extended columns, with exact first and second derivatives.

Each term is one small equality `f(arguments) - value = 0`, and all other rows are linear.
"""

import math

import numpy as np
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Bounds, Floats, Ints, sums
from pyomo_frac.core.derivatives import finite_derivatives
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.expansion import expanded
from pyomo_frac.core.problem import Problem, remembered
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.terms import Curve, Domain, Norm, Ratio
from pyomo_frac.core.tolerances import LP
from pyomo_frac.relaxation.linear import column_scales
from pyomo_frac.relaxation.propagator import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.subsolvers.interior_point import minimize_locally
from pyomo_frac.subsolvers.lp.program import row_factors_of

# A term's Hessian is a dense block. With more arguments than this, a norm is split into squares, and the
# curvature of any other term is left out.
_MAX_HESSIAN_ARITY = 200
# Each norm and each curve is evaluated on its own. More of them than this are split into simpler terms.
_MAX_UNBATCHED_TERMS = 3


@remembered
def in_batches(problem: Problem) -> Problem:
    """The problem in the same variables, with the terms split up that are slow to evaluate."""
    arities = [len(term.arguments) for term in problem.terms if isinstance(term.function, Norm)]
    with_norms = len(arities) > _MAX_UNBATCHED_TERMS or max(arities, default=0) > _MAX_HESSIAN_ARITY
    curves = sum(isinstance(term.function, Curve) for term in problem.terms)
    reduction = expanded(problem, with_norms) if with_norms or curves > _MAX_UNBATCHED_TERMS else None
    return problem if reduction is None else reduction.problem


@remembered
def lifted_nlp(problem: Problem) -> "LiftedNlp":
    return LiftedNlp(in_batches(problem))


class LiftedNlp:
    """Ipopt's callbacks, in the scaled extended columns `y`. `prepare` sets them up for one solve."""

    start: Floats
    sides: Bounds

    def __init__(self, problem: Problem) -> None:
        self._problem, self._evaluator = problem, evaluator_of(problem)
        layout = self._evaluator.layout
        self._system, self._box = linear_system(layout), interval_box(layout)
        self._natural_scales = column_scales(self._evaluator, self._box)
        self._propagator = Propagator(layout, self._system, self._natural_scales, ROOT_ENTRIES)
        self._batches = layout.batches
        self._outputs = np.concatenate([np.zeros(0, int), *(batch.outputs for batch in layout.batches)])
        #: The batches with second derivatives, each with the pairs of arguments in the lower triangle.
        self._curved = [
            (batch, np.tril_indices(len(batch.inputs)))
            for batch in layout.batches
            if len(batch.inputs) <= _MAX_HESSIAN_ARITY and not batch.function.is_piecewise_linear
        ]
        pairs = [batch.inputs[np.array(triangle)].reshape(2, -1) for batch, triangle in self._curved]
        columns, rows = np.sort(np.hstack([np.zeros((2, 0), np.int64), *pairs]), axis=0)
        # Terms that share arguments add to the same entries of the Hessian.
        self._entries, self._entry_of_pair = np.unique(rows * layout.width + columns, return_inverse=True)

    def solve(
        self, start: Floats, lower: Floats, upper: Floats, iterations: int, clock: Clock
    ) -> tuple[Floats | None, int]:
        """POUNCE's last point within the bounds, with integrality ignored, and its number of iterations."""
        if not self.prepare(start, lower, upper):
            return None, 1
        found, count = (self.start, 1) if self.is_fixed else minimize_locally(self, iterations, clock)
        x = np.clip(self.variables(found), lower, upper)
        return (x if np.isfinite(x).all() else None), count

    def prepare(self, start: Floats, lower: Floats, upper: Floats) -> bool:
        """Set `start`, `bounds`, `sides` and the scaling. False if propagation finds the box infeasible."""
        size, box, natural = self._problem.size, self._box.copy(), self._natural_scales
        box.lower[:size], box.upper[:size] = lower, upper
        if not self._propagator.narrow(box, math.inf, rounds=4):
            return False
        # An interior-point method needs an interior, so fix the variables that the rows leave no room.
        is_fixed = (box.upper - box.lower <= 10 * LP * natural)[:size]
        start = np.clip(start, box.lower[:size], box.upper[:size])
        z = self._evaluator.extend(start)
        z = np.where(np.isfinite(z), z, np.clip(natural, box.lower, box.upper))
        least, most = np.full((2, len(z)), [[-np.inf], [np.inf]])
        least[:size], most[:size] = np.where(is_fixed, start, lower), np.where(is_fixed, start, upper)
        self._keep_in_domains(z, least, most)
        self._scales = scales = power_of_two(np.clip(np.abs(z), natural, 1e4 * natural))
        self.start, self.bounds = z / scales, (least / scales, most / scales)
        self.is_fixed = not (least < most).any()

        matrix, row_lower, row_upper = self._system
        has_side = np.isfinite(row_lower) | np.isfinite(row_upper)
        kept = np.flatnonzero(has_side & (abs(matrix) @ (least < most) > 0))
        rows = sparse.csr_array(matrix[kept] @ sparse.diags_array(scales))
        factors, zeros = row_factors_of(rows.indptr, rows.data), np.zeros(len(self._outputs))
        self.sides = np.append(row_lower[kept] * factors, zeros), np.append(row_upper[kept] * factors, zeros)
        self._rows = sparse.coo_array(sparse.diags_array(factors) @ rows)
        self._matrix, self._cost = self._rows.tocsr(), self._evaluator.cost * scales
        self._cost /= np.abs(self._cost).max() or 1.0
        return True

    def variables(self, y: Floats) -> Floats:
        return (y * self._scales)[: self._problem.size]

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
        z, scales = y * self._scales, self._scales
        misses = [(b.function.value(z[b.inputs]) - z[b.outputs]) / scales[b.outputs] for b in self._batches]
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
        return finite_derivatives(parts)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return np.divmod(self._entries, len(self._scales))

    def hessian(self, y: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        """The lower triangle of the Lagrangian's Hessian. The objective is linear, and adds nothing."""
        z, scales, weights = y * self._scales, self._scales, np.zeros(len(y))
        weights[self._outputs] = multipliers[self._rows.shape[0] :] / scales[self._outputs]
        parts: list[Floats] = [np.zeros(0)]
        for batch, triangle in self._curved:
            sizes = scales[batch.inputs]
            block = batch.function.hessian(z[batch.inputs]) * sizes * sizes[:, None]
            parts.append((block[triangle] * weights[batch.outputs]).ravel())
        return sums(self._entry_of_pair, finite_derivatives(parts), len(self._entries))
