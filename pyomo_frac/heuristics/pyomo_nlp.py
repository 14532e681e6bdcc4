"""The solver of the option `nlp_solver`: cyipopt on the lifted NLP, or any other on a Pyomo model."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_frac.clock import Clock, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Maximum
from pyomo_frac.heuristics.lifted_nlp import lifted_nlp
from pyomo_frac.subsolvers.external.discovery import Source, find_nlp_solver, require
from pyomo_frac.subsolvers.external.drivers import Claim, Reply, driver_for
from pyomo_frac.subsolvers.external.ipopt_library import solve_in_process
from pyomo_frac.subsolvers.external.mirror import linear, side
from pyomo_frac.subsolvers.failures import SubsolverFailure

# The formula of a maximum grows with the square of its arguments, and is too nonsmooth for local solvers.
_MAX_PIECES = 200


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
    """`solver` is a name, an object or "auto". A named one that is missing raises `SubsolverError` here."""

    def __init__(self, solver: Any, options: dict[str, Any] | None = None) -> None:
        self._named = None if solver == "auto" else require(solver, "nlp_solver")
        self._options, self.failure = options or {}, ""
        # A user who chose the solver or its options is warned of its first error.
        self._warns = bool(self._named or options)

    @cached_property
    def _source(self) -> Source | None:
        """Looking for a solver is slow, so it waits for the first need."""
        return self._named or find_nlp_solver()

    @property
    def is_available(self) -> bool:
        return self._source is not None

    def solve(self, problem: Problem, start: Floats, seconds: float) -> Floats | None:
        if any(isinstance(t.function, Maximum) and len(t.arguments) > _MAX_PIECES for t in problem.terms):
            self.failure = "a maximum has too many arguments"
            return None
        clock = Clock(seconds)
        start = np.clip(np.nan_to_num(start[: problem.size]), problem.lower, problem.upper)
        try:
            reply, point = self._ask(problem, start, clock)
        except Stop as stop:
            self.failure = stop.message
            return None
        except SubsolverFailure as failure:
            reply, point = Reply(Claim.error, str(failure)), start
        if reply.loaded and reply.claim in (Claim.optimal, Claim.limit) and np.isfinite(point).all():
            return np.clip(point, problem.lower, problem.upper)
        self.failure = reply.message
        if reply.claim is Claim.error and self._warns and clock.remaining > 0:
            self._warns = False
            warnings.warn(f"The NLP solver failed: {self.failure}", stacklevel=1)
        return None

    def _ask(self, problem: Problem, start: Floats, clock: Clock) -> tuple[Reply, Floats]:
        assert self._source is not None
        given = self._source.solver
        if given == "cyipopt" or type(given).__name__ == "PyomoCyIpoptSolver":
            own = {} if given == "cyipopt" else given.config.options.value()
            with np.errstate(all="ignore"):
                nlp = lifted_nlp(problem)
                if not nlp.prepare(start, problem.lower, problem.upper):
                    return Reply(Claim.infeasible, "the bounds make the rows infeasible"), start
                reply, point = solve_in_process(nlp, clock, own | self._options)
            return reply, nlp.variables(point)
        model = as_pyomo_model(problem, start, clock)
        reply = driver_for(self._source.create(), self._options).solve(model, clock.remaining, {})
        return reply, np.array([variable.value for variable in model.x.values()], dtype=float)
