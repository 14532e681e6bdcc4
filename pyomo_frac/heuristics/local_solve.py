"""A local NLP solve with the integers fixed."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.heuristics.base import Heuristic
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.heuristics.projection import offer_projected


class LocalSolve(Heuristic):
    name = "local NLP solve"

    def applies(self) -> bool:
        problem = self._problem
        is_curved = problem.nonlinear_rows.any() or self._relaxation.tangents.are_curved
        return bool(problem.terms and not problem.integer.all() and (is_curved or problem.integer.any()))

    def improve(self, x: Floats) -> Floats:
        if np.isnan(self._evaluator.extend(x)).any():
            x = np.where(self._problem.integer, x, 0.9 * x + 0.1 * self._points.centre)
        found = local_optimum(self._problem, self._run, x, self._run.settings.local_solver_chosen)
        if found is None:
            return x
        if not offer_projected(self._run, found) and self._evaluator.objective(found) < self._run.cutoff:
            self._points.offer_inexact(found)
        return found
