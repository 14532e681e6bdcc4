"""Repairs the rows that the tolerance of a badly scaled LP left violated."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.heuristics.base import Heuristic

_MAX_REPAIRED_ROWS = 10


class RowRepair(Heuristic):
    name = "row repair"

    def applies(self) -> bool:
        return self._relaxation.program.is_careful

    def improve(self, x: Floats) -> Floats:
        """Meet each violated row by moving the one variable that moves it most."""
        problem, evaluator, x = self._problem, self._evaluator, self._evaluator.snap(x)
        for _ in range(_MAX_REPAIRED_ROWS):
            z = evaluator.extend(x)
            excess = evaluator.row_excess(z) / evaluator.row_tolerances(z)
            excess[problem.nonlinear_rows] = 0.0
            if not (excess > 1).any():
                break
            index = int(np.nanargmax(excess))
            row = problem.row(index)
            miss = np.clip(row.at(x), problem.row_lower[index], problem.row_upper[index]) - row.at(x)
            moved = x[row.columns] + miss / row.coefficients
            fits = (problem.lower[row.columns] <= moved) & (moved <= problem.upper[row.columns])
            may_move = fits & ~problem.integer[row.columns]
            effects = np.abs(row.coefficients) * evaluator.scales[row.columns] * may_move
            if not effects.any():
                break
            x[row.columns[effects.argmax()]] = moved[effects.argmax()]
        self._run.offer(x)
        return x
