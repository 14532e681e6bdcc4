"""A local NLP solve with the integers fixed."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.terms import Absolute
from pyomo_frac.heuristics.base import Heuristic
from pyomo_frac.heuristics.local_optimum import local_optimum

# After this many subproblems, starting an NLP solver's process no longer shows in the time.
_EXTERNAL_AFTER = 3000


class LocalSolve(Heuristic):
    name = "local NLP solve"
    _has_tried_external = False

    def applies(self) -> bool:
        problem = self._problem
        is_curved = problem.nonlinear_rows.any() or self._relaxation.tangents.are_essential
        return bool(problem.terms and not problem.integer.all() and (is_curved or problem.integer.any()))

    def _wants_external(self) -> bool:
        if self._run.settings.local_solver_chosen:
            return True
        if self._has_tried_external or self._run.resources.solves <= _EXTERNAL_AFTER:
            return False
        self._has_tried_external = True
        # An NLP solver runs to its iteration limit at a kink.
        return not any(isinstance(term.function, Absolute) for term in self._problem.terms)

    def improve(self, x: Floats) -> Floats:
        if np.isnan(self._evaluator.extend(x)).any():
            x = np.where(self._problem.integer, x, 0.9 * x + 0.1 * self._points.centre)
        if (found := local_optimum(self._problem, self._run, x, self._wants_external())) is None:
            return x
        self._run.offer(found)
        return found
