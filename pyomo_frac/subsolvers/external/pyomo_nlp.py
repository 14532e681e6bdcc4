"""A local solver on any Pyomo solver of NLPs."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_frac.clock import Clock, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Maximum
from pyomo_frac.subsolvers.external.discovery import Source, find_nlp_solver
from pyomo_frac.subsolvers.external.drivers import Claim, driver_for
from pyomo_frac.subsolvers.external.mirror import linear, side

# The formula of a maximum grows with the square of its arguments, and its kinks defeat local solvers.
_WIDEST_MAXIMUM = 200


def as_pyomo_model(problem: Problem, start: Floats, clock: Clock) -> Any:
    """The problem without integrality. Terms are named expressions, so that each is written once."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(problem.size))
    variables = list(model.x.values())
    for variable, value, lower, upper in zip(variables, start, problem.lower, problem.upper, strict=True):
        variable.bounds = side(lower), side(upper)
        variable.set_value(float(value), skip_validation=True)
    model.terms = pyo.Expression(range(problem.size, problem.width))

    def express(form: Affine) -> Any:
        clock.check()
        split = int(np.searchsorted(form.columns, problem.size))
        pairs = zip(form.columns[split:].tolist(), form.coefficients[split:].tolist(), strict=True)
        parts = [factor * model.terms[column] for column, factor in pairs]
        if split:
            parts.append(linear(variables, form.columns[:split], form.coefficients[:split]))
        return sum(parts, float(form.constant))

    for column, term in enumerate(problem.terms, problem.size):
        model.terms[column] = term.function.express([express(form) for form in term.arguments], pyo)
    model.goal = pyo.Objective(expr=express(problem.objective))
    model.rows = pyo.ConstraintList()
    for row, sides in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
        form, (least, most) = problem.row(row), map(side, sides)
        if len(form.columns) and (least is not None or most is not None):
            model.rows.add((express(form), least) if least == most else (least, express(form), most))
    return model


class PyomoLocalSolver:
    def __init__(self, source: Source, options: dict[str, Any] | None = None) -> None:
        self._source, self._options = source, options
        #: Why the latest solve gave no point.
        self.failure = ""

    def solve(self, problem: Problem, start: Floats, seconds: float) -> Floats | None:
        if any(isinstance(t.function, Maximum) and len(t.arguments) > _WIDEST_MAXIMUM for t in problem.terms):
            self.failure = "a maximum has too many arguments"
            return None
        clock = Clock(seconds)
        start = np.clip(np.nan_to_num(start[: problem.size]), problem.lower, problem.upper)
        try:
            model = as_pyomo_model(problem, start, clock)
            driver = driver_for(self._source.create(), self._options)
            reply = driver.solve(model, clock.remaining, driver.dialect.always)
        except Exception as error:
            self.failure = error.message if isinstance(error, Stop) else f"{type(error).__name__}: {error}"
            return None
        point = np.array([variable.value for variable in model.x.values()], dtype=float)
        if (
            not reply.loaded
            or reply.claim not in (Claim.optimal, Claim.limit)
            or not np.isfinite(point).all()
        ):
            self.failure = reply.message
            return None
        return np.clip(point, problem.lower, problem.upper)


def default_local_solver(options: dict[str, Any] | None = None) -> PyomoLocalSolver | None:
    source = find_nlp_solver()
    return None if source is None else PyomoLocalSolver(source, options)
