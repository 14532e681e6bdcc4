"""One way to call a solver through any of Pyomo's four kinds of interface."""

import enum
import math
import signal
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.core import Constraint, Objective, Suffix, Var
from pyomo.opt import SolverStatus
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_frac.clock import Clock
from pyomo_frac.subsolvers.external.dialects import dialect_of
from pyomo_frac.subsolvers.external.isolation import exclusive_use, muted, quiet, scratch_folder
from pyomo_frac.subsolvers.external.signals import in_main_thread, interruptibly
from pyomo_frac.subsolvers.failures import last_words, reporting_failure

# Some solvers hold their time limit in milliseconds, in 32 bits.
_MAX_SECONDS = 1e6


class Claim(enum.Enum):
    """What a solver says of its solve."""

    optimal = enum.auto()
    infeasible = enum.auto()
    limit = enum.auto()
    interrupted = enum.auto()
    error = enum.auto()
    #: Unbounded, infeasible or failed. Interfaces confuse the three.
    other = enum.auto()


# By the names of the termination conditions of all the interfaces.
_CLAIMS = {
    **dict.fromkeys(["optimal", "globallyOptimal", "locallyOptimal"], Claim.optimal),
    "convergenceCriteriaSatisfied": Claim.optimal,
    **dict.fromkeys(["infeasible", "provenInfeasible"], Claim.infeasible),
    **dict.fromkeys(["maxTimeLimit", "maxIterations", "maxEvaluations", "iterationLimit"], Claim.limit),
    **dict.fromkeys(["feasible", "intermediateNonInteger"], Claim.limit),
    **dict.fromkeys(["userInterrupt", "interrupted"], Claim.interrupted),
    **dict.fromkeys(["error", "internalSolverError", "solverFailure", "invalidProblem"], Claim.error),
    "licensingProblems": Claim.error,
}


@dataclass
class Reply:
    claim: Claim
    message: str
    #: Whether the variables of the model now hold the solver's point.
    loaded: bool = False
    bound: float | None = None
    #: By constraint, if they were asked for and the solver gives them.
    duals: Any = None
    log: str = field(default="", repr=False)


def _reply(condition: Any, bound: Any) -> Reply:
    name = getattr(condition, "name", str(condition))
    known = isinstance(bound, int | float) and math.isfinite(bound)
    return Reply(_CLAIMS.get(name, Claim.other), f"it ended as {name}", bound=float(bound) if known else None)


class _Request(NamedTuple):
    model: Any
    seconds: float | None
    options: dict[str, Any]
    fresh: bool
    duals: bool


class Driver:
    """Solves minimized models with one solver object, which it leaves configured as it was."""

    def __init__(self, solver: Any, options: dict[str, Any] | None) -> None:
        self.solver = solver
        self.dialect = dialect_of(solver)
        self._options = options or {}

    def solve(
        self, model: Any, seconds: float, defaults: dict[str, Any], fresh: bool = False, duals: bool = False
    ) -> Reply:
        """`defaults` yield to the user's options. `fresh` makes a persistent solver forget what it holds."""
        clock, defaults = Clock(seconds), self.dialect.always | defaults

        def call() -> Reply:
            silence = muted() if self.dialect.prints else nullcontext()
            with quiet(), silence, scratch_folder(self.solver), reporting_failure(self.solver):
                own = self._own_options()
                options = {**{name: defaults[name] for name in defaults if name not in own}, **self._options}
                limit = max(clock.remaining, 1e-3) if seconds < _MAX_SECONDS else None
                return self._solve(_Request(model, limit, options, fresh, duals))

        with exclusive_use(self.solver, seconds):
            reply = interruptibly(call, self.solver, self.dialect.name)
        if reply.claim is Claim.interrupted:
            # The library took Ctrl-C for itself. Pass it on to the program's handler.
            if in_main_thread():
                signal.raise_signal(signal.SIGINT)
            reply.claim = Claim.limit
        return reply

    def _own_options(self) -> Any:
        return getattr(self.solver, "options", {})

    def _solve(self, request: _Request) -> Reply:
        model = request.model
        model.del_component("dual")
        if request.duals:
            model.dual = Suffix(direction=Suffix.IMPORT)
        results = self._call(model, request.seconds, request.options)
        reply = _reply(results.solver.termination_condition, results.problem.lower_bound)
        reply.log = getattr(self.solver, "_log", None) or ""
        if str(results.solver.termination_condition) == self.dialect.limit_condition:
            reply.claim = Claim.limit
        if isinstance(said := results.solver.message, str) and said:
            # Pyomo escapes the colons in the message of a solution file.
            reply.message += ": " + last_words(said.replace("\\x3a", ":"))
        if len(results.solution) > 0:
            # Pyomo loads nothing under a bad status, but the caller checks the point anyway.
            results.solver.status = SolverStatus.ok
            model.solutions.load_from(results)
            reply.loaded = True
            reply.duals = model.dual if request.duals and len(model.dual) else None
        return reply

    def _call(self, model: Any, limit: float | None, options: dict[str, Any]) -> Any:
        if limit is not None and self.dialect.integer_seconds:
            limit = math.ceil(limit)
        name = self.dialect.time_limit
        if name and name not in self._own_options():
            options = {name: limit or _MAX_SECONDS, **options}
        return self.solver.solve(model, load_solutions=False, timelimit=limit, options=options)


class _PersistentDriver(Driver):
    """A classic persistent solver, which must be told of every change."""

    _model: Any = None
    _constraints: dict[Any, None]
    _bounds: list[Any]

    def _solve(self, request: _Request) -> Reply:
        solver, model = self.solver, request.model
        variables = list(model.component_data_objects(Var))
        constraints = dict.fromkeys(model.component_data_objects(Constraint))
        bounds = [variable.bounds for variable in variables]
        # Another backend may have used the same object in between.
        held = self._model is model and solver._pyomo_model is model
        self._model = None
        if request.fresh or not held:
            solver.set_instance(model)
        else:
            for constraint in self._constraints:
                if constraint not in constraints:
                    solver.remove_constraint(constraint)
            for constraint in constraints:
                if constraint not in self._constraints:
                    solver.add_constraint(constraint)
            for variable, now, before in zip(variables, bounds, self._bounds, strict=True):
                if now != before:
                    solver.update_var(variable)
            solver.set_objective(next(model.component_data_objects(Objective)))
        self._model, self._constraints, self._bounds = model, constraints, bounds
        return super()._solve(request)


def _load(reply: Reply, request: _Request, loader: Any) -> Reply:
    loader.load_vars()
    reply.loaded = True
    if reply.claim is Claim.optimal and request.duals:
        # Each interface has its own error for "no duals".
        with suppress(Exception):
            reply.duals = loader.get_duals()
    return reply


class _NewDriver(Driver):
    """A solver of `pyomo.contrib.solver`. The persistent ones find changes by themselves."""

    def _own_options(self) -> Any:
        return self.solver.config.solver_options

    def _solve(self, request: _Request) -> Reply:
        solver, model = self.solver, request.model
        if request.fresh and solver.is_persistent():
            solver.set_instance(model)
        # The classic wrapper would keep our options and raise on an infeasible model.
        wrapped = isinstance(solver, LegacySolverWrapper)
        native: Any = super(LegacySolverWrapper, solver) if wrapped else solver
        results = native.solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            time_limit=request.seconds or _MAX_SECONDS,
            solver_options=request.options,
        )
        reply = _reply(results.termination_condition, results.objective_bound)
        has_point = results.solution_status.name != "noSolution"
        return _load(reply, request, results.solution_loader) if has_point else reply


class _AppsiDriver(Driver):
    """A solver of `pyomo.contrib.appsi`, which takes options only as attributes."""

    def _own_options(self) -> Any:
        return getattr(self.solver, f"{self.dialect.name}_options", {})

    def _solve(self, request: _Request) -> Reply:
        solver, model, own = self.solver, request.model, self._own_options()
        config, before = solver.config, dict(own)
        wrapped = isinstance(solver, appsi.LegacySolverInterface)
        native: Any = super(appsi.LegacySolverInterface, solver) if wrapped else solver
        solver.config = config({"load_solution": False, "time_limit": request.seconds or _MAX_SECONDS})
        own.update(request.options)
        try:
            if request.fresh and solver.is_persistent():
                solver.set_instance(model)
            results = native.solve(model)
        finally:
            solver.config = config
            own.clear()
            own.update(before)
        reply = _reply(results.termination_condition, results.best_objective_bound)
        has_point = results.best_feasible_objective is not None
        return _load(reply, request, results.solution_loader) if has_point else reply


def driver_for(solver: Any, options: dict[str, Any] | None) -> Driver:
    kinds = (SolverBase, _NewDriver), (appsi.Solver, _AppsiDriver), (PersistentSolver, _PersistentDriver)
    return next((driver for kind, driver in kinds if isinstance(solver, kind)), Driver)(solver, options)
