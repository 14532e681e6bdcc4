"""Frank-Wolfe steps on the LP of the relaxation, whose points all satisfy the linear rows."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.heuristics.base import Heuristic

_STEP_LENGTHS = np.concatenate([2.0 ** -np.arange(12, 3, -1), np.linspace(0.125, 1, 8)])
_DESCENT_LPS = 4


class FrankWolfe(Heuristic):
    name = "Frank-Wolfe steps"

    def applies(self) -> bool:
        problem = self._problem
        is_curved = problem.nonlinear_rows.any() or self._relaxation.tangents.are_curved
        return bool(problem.terms) and not (is_curved or problem.integer.any())

    def improve(self, x: Floats) -> Floats:
        evaluator, size = self._evaluator, self._problem.size
        value, cost = evaluator.objective(x), np.zeros(len(self._relaxation.cost))
        for _ in range(_DESCENT_LPS):
            if evaluator.has_poles and evaluator.pole_distance(evaluator.extend(x)) < 1e-4:
                break
            cost[:size] = evaluator.gradient(x)
            if not np.isfinite(cost).all() or (z := self._relaxation.program.minimize(cost).point) is None:
                break
            direction = z[:size] - x
            along = evaluator.line(x, direction)
            values = np.nan_to_num(along(_STEP_LENGTHS), nan=np.inf)
            best = int(values.argmin())
            neighbours = np.r_[0.0, _STEP_LENGTHS, 1.0][[best, best + 2]]
            steps = np.linspace(neighbours[0], neighbours[1], 33)
            values = np.nan_to_num(along(steps), nan=np.inf)
            if not values.min() < value - 1e-9 * abs(value):
                break
            x, value = x + steps[values.argmin()] * direction, values.min()
        self._run.offer(x)
        return x
