"""A problem as a sparse NLP in its own variables, as a local solver would get it from Pyomo.

Unlike the lifted form it keeps every term at its true value. So its iterates follow the path for which
modellers have tuned their starting points.
"""

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Bounds, Floats, Ints, Sparse
from pyomo_frac.core.derivatives import derivatives_of
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.heuristics.lifted_nlp import in_batches
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.interior_point import minimize_locally
from pyomo_frac.subsolvers.lp.program import row_factors_of

# A sum of many variables inside a term makes the Hessian dense, which the lifted form avoids.
_MOST_HESSIAN_ENTRIES = 2e6


def solve_directly(
    problem: Problem, run: Run, start: Floats, scales: Floats, barrier_rule: str, iterations: int
) -> Floats | None:
    """The last iterate, with the integers fixed. None if the problem is too dense for this form."""
    problem = in_batches(problem)
    if derivatives_of(problem).hessian_work > _MOST_HESSIAN_ENTRIES:
        return None
    nlp = DirectNlp(problem, start, scales)
    if not np.less(*nlp.bounds).any():
        return None
    run.resources.solves += 1
    found = evaluator_of(problem).snap(minimize_locally(nlp, iterations, run.clock, barrier_rule)[0] * scales)
    return found if np.isfinite(found).all() else None


class DirectNlp:
    """Ipopt's callbacks, in the variables `y = x / scales`. Rows are scaled by their slopes at the start."""

    def __init__(self, problem: Problem, start: Floats, scales: Floats) -> None:
        self._evaluator, self._derivatives = evaluator_of(problem), derivatives_of(problem)
        self._scales, self._y = scales, b""
        lower, upper = np.where(problem.integer, start, [problem.lower, problem.upper])
        self.start: Floats = start / scales
        self.bounds: Bounds = lower / scales, upper / scales
        rows, pattern = problem.rows.copy(), self._derivatives.jacobian_pattern
        rows.resize(rows.shape[0], self._evaluator.layout.width)
        kept = np.flatnonzero(abs(rows) @ (pattern @ (lower < upper)) > 0)
        slopes = rows[kept] @ self._slopes(self.start) @ sparse.diags_array(scales)
        factors = row_factors_of(slopes.indptr, slopes.data)
        self._rows = sparse.diags_array(factors) @ rows[kept]
        self.sides: Bounds = problem.row_lower[kept] * factors, problem.row_upper[kept] * factors
        self._cost = self._evaluator.cost
        self._cost = self._cost / (np.abs(self.gradient(self.start)).max() or 1.0)
        self._jacobian_places = (abs(self._rows) @ pattern).nonzero()
        self._hessian_places = sparse.tril(self._derivatives.hessian_pattern).nonzero()

    def _extended(self, y: Floats) -> Floats:
        if self._y != y.tobytes():
            self._y, self._z = y.tobytes(), self._evaluator.extend(y * self._scales)
            self._jacobian: Sparse | None = None
        return self._z

    def _slopes(self, y: Floats) -> Sparse:
        z = self._extended(y)
        if self._jacobian is None:
            self._jacobian = self._derivatives.jacobian(z)
        return self._jacobian

    def objective(self, y: Floats) -> float:
        return float(self._cost @ self._extended(y))

    def gradient(self, y: Floats) -> Floats:
        return self._cost @ self._slopes(y) * self._scales

    def constraints(self, y: Floats) -> Floats:
        return self._rows @ self._extended(y)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian_places

    def jacobian(self, y: Floats) -> Floats:
        places = self._jacobian_places
        return _entries(self._rows @ self._slopes(y), places) * self._scales[places[1]]

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian_places

    def hessian(self, y: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        weights, places = objective_factor * self._cost + multipliers @ self._rows, self._hessian_places
        hessian = self._derivatives.hessian(self._extended(y), self._slopes(y), weights)
        return _entries(hessian, places) * self._scales[places[0]] * self._scales[places[1]]


def _entries(matrix: Sparse, places: tuple[Ints, Ints]) -> Floats:
    return sparse.csr_array(matrix)[places] if len(places[0]) else np.zeros(0)
