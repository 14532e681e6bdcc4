"""The calls that are timed. All get the same gaps and limit, run on one thread, and keep no log."""

import math
import statistics
import time
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

import pyomo_frac
from benchmarks.harness.measuring import Job, Outcome
from benchmarks.models.modelling import Model

SCIP_SETTINGS = {"display/verblevel": 0, "lp/threads": 1, "parallel/maxnthreads": 1}
_VIOLATION = 1e-5
_STATUSES = {
    TerminationCondition.convergenceCriteriaSatisfied: "optimal",
    TerminationCondition.maxTimeLimit: "time_limit",
    "gaplimit": "optimal",
    "timelimit": "time_limit",
}


def _finite(number: float | None) -> float | None:
    return number if number is not None and abs(number) < 1e20 else None  # SCIP's infinity is 1e20.


def _limits(job: Job) -> dict[str, float]:
    return {"rel_gap": job.gap, "abs_gap": job.abs_gap, "time_limit": job.limit}


def fracopt(model: Model, job: Job) -> Outcome:
    report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **_limits(job), **job.options))
    subtrees = tuple(record for record in report.trace if "subtree" in record)
    times = {record["value"]: record["time"] for record in reversed(report.trace)}
    points = tuple((time, value) for value, time in times.items() if math.isfinite(value))
    sense = int(next(model.component_data_objects(pyo.Objective, active=True)).sense)
    outcome = Outcome(report.status, report.value, _finite(report.bound), report.nodes, subtrees=subtrees)
    return replace(outcome, points=points, sense=sense)


def fracopt_in_turn(model: Model, job: Job) -> Outcome:
    """One solver object, with each of `model.scores` as the objective. The value is the mean score."""
    solver, reports, seconds = pyo.SolverFactory("fracopt"), [], 0.0
    for score in model.scores:
        model.goal.set_value(score)
        options = _limits(job) | {"time_limit": max(0.0, job.limit - seconds)} | job.options
        start = time.perf_counter()
        results = solver.solve(model, **options)
        seconds += time.perf_counter() - start
        reports.append(pyomo_frac.report(results))
        if reports[-1].status != "optimal":
            break
    series = tuple((report.value, report.bound) for report in reports if report.status == "optimal")
    outcome = Outcome(reports[-1].status, nodes=sum(r.nodes for r in reports), series=series, seconds=seconds)
    if not outcome.proved:
        return outcome
    value, bound = map(statistics.fmean, zip(*series, strict=True))
    return replace(outcome, value=value, bound=bound)


def _holds_within_bounds(model: Model) -> bool:
    """Whether the loaded point meets the constraints once it is rounded and moved into its bounds.

    Thousands of variables, each a tolerance beyond its bound, can pass the optimum by far more than that.
    """
    for var in model.component_data_objects(pyo.Var):
        if var.value is not None:
            lower, upper = (
                default if end is None else end
                for end, default in zip(var.bounds, (-math.inf, math.inf), strict=True)
            )
            value = round(var.value) if var.is_integer() else var.value
            var.set_value(min(max(value, lower), upper), skip_validation=True)
    for row in model.component_data_objects(pyo.Constraint, active=True):
        body = pyo.value(row.body, exception=False)
        if not isinstance(body, int | float):
            return False
        for side, sign in (row.lb, -1), (row.ub, 1):
            if side is not None and sign * (body - side) > _VIOLATION * max(1.0, abs(side)):
                return False
    return True


def checked(outcome: Outcome, model: Model) -> Outcome:
    """With the model's own objective at the loaded point, if that point is feasible."""
    if outcome.value is None:
        return outcome
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    try:
        value = pyo.value(objective, exception=False) if _holds_within_bounds(model) else None
    except ArithmeticError:
        value = None
    is_number = isinstance(value, int | float)
    return replace(outcome, value=float(value)) if is_number else replace(outcome, is_feasible=False)


def _through_pyomo(name: str, model: Model, job: Job, **options: Any) -> tuple[Outcome, Any]:
    start = time.perf_counter()
    results = SolverFactory(name).solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **_limits(job), **options
    )
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    seconds = time.perf_counter() - start
    status = _STATUSES.get(results.termination_condition, results.termination_condition.name)
    value, bound = _finite(results.incumbent_objective), _finite(results.objective_bound)
    return checked(Outcome(status, value, bound, seconds=seconds), model), results


def highs(model: Model, job: Job) -> Outcome:
    return _through_pyomo("highs", model, job, threads=1, solver_options={"output_flag": False})[0]


def gurobi(model: Model, job: Job) -> Outcome:
    from gurobipy import GRB, GurobiError  # Only runs with this peer need gurobipy.

    try:
        return _through_pyomo("gurobi_direct_minlp", model, job, threads=1)[0]
    except GurobiError as error:
        if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise
        return Outcome("over_licence")


def scip(model: Model, job: Job) -> Outcome:
    """SCIP as a Pyomo user calls it."""
    outcome, results = _through_pyomo("scip_direct", model, job, solver_options=SCIP_SETTINGS)
    translating = results.timing_info.timer.get_total_time("create scip model")
    return replace(outcome, nodes=results.extra_info["NNodes"], preparation=translating)


def scip_without_pyomo(model: Model, job: Job) -> Outcome:
    """SCIP through our own translation, which takes `abs` and is quicker on long sums than Pyomo's."""
    from benchmarks.peers.scip_translation import translate  # Only runs with a peer need pyscipopt.

    start = time.perf_counter()
    solver, columns = translate(model)
    solver.hideOutput()
    outcome = scip_outcome(solver, job, start)
    for var, column in columns.items() if outcome.value is not None else ():
        var.set_value(solver.getVal(column), skip_validation=True)
    return checked(outcome, model)


def scip_outcome(solver: Any, job: Job, start: float) -> Outcome:
    """Solve a model of PySCIPOpt, whose making began at the time `start`."""
    translating = time.perf_counter() - start
    limits = {"limits/gap": job.gap, "limits/absgap": job.abs_gap, "limits/time": job.limit}
    solver.setParams(SCIP_SETTINGS | limits)
    solver.optimize()
    status = _STATUSES.get(solver.getStatus(), solver.getStatus())
    value, bound = _finite(solver.getPrimalbound()), _finite(solver.getDualbound())
    return Outcome(status, value, bound, solver.getNNodes(), translating, seconds=time.perf_counter() - start)
