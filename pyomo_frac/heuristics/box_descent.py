"""SciPy's L-BFGS-B for a smooth problem that has bounds and no rows. Its steps need no factorization."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.run.state import Run

_OPTIONS = {"maxfun": 500, "ftol": 1e-12, "gtol": 1e-9}
_FAILED_LINE_SEARCH = 2


class _Undefined(Exception):
    """A step left the domain, from which the line search of L-BFGS-B cannot recover."""


def descend_in_a_box(
    problem: Problem, run: Run, start: Floats, lower: Floats, upper: Floats
) -> Floats | None:
    """A point near a local optimum. None if the problem is of another kind, or the descent breaks down."""
    if len(problem.row_lower) or any(term.function.is_piecewise_linear for term in problem.terms):
        return None
    from scipy.optimize import Bounds, minimize  # slow to import, and linear models never need it

    evaluator = evaluator_of(problem)
    scales = evaluator.scales
    size = np.abs(evaluator.gradient(start) * scales).max()

    def point(y: Floats) -> Floats:
        return np.clip(y * scales, lower, upper)

    def value_and_slopes(y: Floats) -> tuple[float, Floats]:
        run.clock.check()
        run.statistics.effort_beside_lps += 1
        value, slopes = evaluator.objective(point(y)) / size, evaluator.gradient(point(y)) * scales / size
        if not (np.isfinite(value) and np.isfinite(slopes).all()):
            raise _Undefined
        return value, slopes

    bounds = Bounds(lower / scales, upper / scales)
    try:
        result = minimize(
            value_and_slopes, start / scales, jac=True, method="L-BFGS-B", bounds=bounds, options=_OPTIONS
        )
    except _Undefined:
        return None
    return None if result.status == _FAILED_LINE_SEARCH else point(result.x)
