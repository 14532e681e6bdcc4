"""Duals and reduced costs, for the models in which they are well defined."""

from collections.abc import Callable

import numpy as np

from pyomo_frac.clock import Clock, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Power, Ratio
from pyomo_frac.reading.reading import Reading
from pyomo_frac.solver.loader import Multipliers
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler
from pyomo_frac.subsolvers.protocol import Backend

# A point is stationary if the LP improves on it by at most this share of the size of the gradient's summands.
_STATIONARITY_TOLERANCE = 1e-6


def _is_linear_or_one_ratio(problem: Problem) -> bool:
    if not problem.terms:
        return True
    function = problem.terms[0].function
    is_ratio = isinstance(function, Ratio) or function == Power(-1.0)
    return is_ratio and len(problem.terms) == 1 and problem.objective.columns.tolist() == [problem.size]


@releasing_scheduler
def multipliers(
    reading: Reading, point: Floats, backend: Callable[[], Backend], seconds: float
) -> Multipliers:
    """The duals and reduced costs at an attained optimum, or why there are none.

    The optimum also minimizes the objective's gradient over the rows, and that LP has the same multipliers.
    """
    problem = reading.problem
    if problem.integer.any():
        return Multipliers(objection="the model has integer variables")
    if problem.nonlinear_rows.any():
        return Multipliers(objection="the model has nonlinear constraints")
    if not _is_linear_or_one_ratio(problem):
        return Multipliers(objection="the objective is neither linear nor one affine ratio")
    with np.errstate(all="ignore"):
        gradient = evaluator_of(problem).gradient(point)
        if not gradient.any():
            return Multipliers([0.0] * len(reading.constraints), [0.0] * len(reading.own_columns))
        sides = problem.row_lower, problem.row_upper, problem.lower, problem.upper
        program = LinearProgram(Resources(backend, Clock(seconds)), problem.rows[:, : problem.size], *sides)
        try:
            solution = program.minimize(gradient)
        except Stop as stop:
            return Multipliers(objection=stop.message)
    if solution.point is None or solution.duals is None or solution.reduced is None:
        return Multipliers(objection="the LP solver gave none")
    size = np.abs(gradient) @ (np.abs(point) + np.abs(solution.point))
    if gradient @ point - solution.value > _STATIONARITY_TOLERANCE * max(size, np.abs(gradient).max()):
        return Multipliers(objection="the point is too far from the exact optimum; ask for a smaller gap")
    duals = reading.sense * solution.duals + 0.0
    reduced = reading.sense * solution.reduced[list(reading.own_columns)] + 0.0
    return Multipliers(duals.tolist(), reduced.tolist())
