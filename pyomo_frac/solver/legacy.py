"""The solver in Pyomo's classic interface, `pyomo.environ.SolverFactory`."""

import dataclasses
import math
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core import Suffix, SymbolMap, maximize, minimize
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import SolutionSet

from pyomo_frac.clock import Status, without_collection
from pyomo_frac.errors import OptionError
from pyomo_frac.solver import domains
from pyomo_frac.solver.interface import FracOpt
from pyomo_frac.solver.loader import Solved

_ENDINGS = {
    Status.optimal: (SolverStatus.ok, TerminationCondition.optimal),
    Status.infeasible: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.unbounded: (SolverStatus.warning, TerminationCondition.unbounded),
    Status.time_limit: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.node_limit: (SolverStatus.aborted, TerminationCondition.maxIterations),
    Status.memory_limit: (SolverStatus.aborted, TerminationCondition.resourceInterrupt),
    Status.interrupted: (SolverStatus.aborted, TerminationCondition.userInterrupt),
    Status.unproved: (SolverStatus.warning, TerminationCondition.other),
    Status.error: (SolverStatus.error, TerminationCondition.error),
}


class RankedSolutions(SolutionSet):
    """Pyomo's own set counts from 1 when called, but `load_from` calls it from 0 and would load the worst."""

    def __call__(self, i: int = 0) -> Any:
        return self._list[i]


class LegacyFracOpt(LegacySolverWrapper, FracOpt):
    """Returns a status for every ending, as the classic solvers do."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(name=keywords.pop("name", "fracopt"))
        self.config.raise_exception_on_nonoptimal_result = False
        for name, value in keywords.items():
            try:
                if name in ("options", "solver_options"):
                    self.set_options(value or {})
                else:
                    self.config.apply({name: value})
            except OptionError:
                # The factory would swallow the error, so leave the option for `solve` to refuse.
                self.options[name] = value

    def set_options(self, options: Any) -> None:
        """Add options from a dictionary, or from a text such as `rel_gap=1e-4 method=dinkelbach`."""
        self.options.update(domains.mapping(options))

    def warm_start_capable(self) -> bool:
        return True

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve `model`. The keywords are options for this solve alone."""
        config = self.config.merged(keywords)
        solved = self._run(model, config)
        results = _results(solved, self.name)
        if solved.report.value is None:
            return results
        if config.load_solutions:
            solved.loader.load_solution()
            _remember(model, solved)
        if solved.loader.ranked:
            object.__setattr__(results.solution, "__class__", RankedSolutions)
        if solved.loader.ranked or not config.load_solutions:
            for each in _each_solution(solved):
                results.solution.insert(_solution(each))
            if solved.loader.booleans:
                # By name alone, Pyomo finds neither Boolean variables nor those inside disjuncts.
                results._smap = SymbolMap()
                results._smap.addSymbols([(member, member.name) for member, _ in _all_values(solved)])
        return results


def _each_solution(solved: Solved) -> list[Solved]:
    return [
        dataclasses.replace(solved, loader=loader, report=dataclasses.replace(solved.report, value=value))
        for loader, value in zip(solved.loader.ranked, solved.report.solutions, strict=True)
    ] or [solved]


def _results(solved: Solved, name: str) -> Any:
    report, results = solved.report, SolverResults()
    solver, problem = results.solver, results.problem
    status, solver.termination_condition = _ENDINGS[Status(report.status)]
    # Pyomo refuses to load a point from results whose status is an error.
    has_point_despite_error = status == SolverStatus.error and report.value is not None
    solver.status = SolverStatus.aborted if has_point_despite_error else status
    solver.name, solver.termination_message, solver.wallclock_time = name, report.message, report.time
    # IDAES logs this field.
    solver.message = report.message
    solver.statistics.branch_and_bound.number_of_bounded_subproblems = report.nodes
    problem.number_of_variables, problem.number_of_constraints = solved.variables, solved.constraints
    problem.number_of_objectives = int(solved.objective is not None)
    problem.sense = sense = minimize if solved.objective is None else solved.objective.sense
    value = int(sense) * math.inf if report.value is None else report.value
    ends = (value, report.bound) if sense == maximize else (report.bound, value)
    problem.lower_bound, problem.upper_bound = ends
    results._fracopt_report = report
    return results


def _summary(solved: Solved) -> dict[str, Any]:
    report = solved.report
    status = SolutionStatus.optimal if report.status == Status.optimal.value else SolutionStatus.feasible
    return {"status": status, "gap": abs((report.value or 0.0) - report.bound)}


def _solution(solved: Solved) -> Any:
    """The point by component name, so that it can be printed, pickled and loaded into a clone."""
    solution = Solution()
    solution._cuid = False
    for name, value in _summary(solved).items():
        setattr(solution, name, value)
    if solved.objective is not None:
        solution.objective[solved.objective.name] = {"Value": solved.report.value}
    solution.variable.update({variable.name: {"Value": value} for variable, value in _all_values(solved)})
    suffixes = solved.loader.suffix_values()
    for constraint, dual in suffixes.get("dual", {}).items():
        solution.constraint[constraint.name] = {"Dual": dual}
    for variable, cost in suffixes.get("rc", {}).items():
        solution.variable[variable.name]["Rc"] = cost
    return solution


def _all_values(solved: Solved) -> list[tuple[Any, float]]:
    return [*solved.loader.pairs(), *solved.loader.booleans]


@without_collection()
def _remember(model: Any, solved: Solved) -> None:
    """List the loaded point in `model.solutions`, from which `store_to` and `pyomo solve` write it out."""
    if not hasattr(getattr(model, "solutions", None), "store_to"):
        return
    # Going through `load_from` would name every variable, and log a warning at each limit.
    solution = ModelSolution()
    solution._metadata.update(_summary(solved))
    entries = solution._entry
    entries["variable"] = {id(member): (member, {"Value": value}) for member, value in solved.loader.pairs()}
    for name, kind in (("dual", "constraint"), ("rc", "variable")):
        suffix = model.component(name)
        if isinstance(suffix, Suffix) and suffix.import_enabled():
            for member, value in suffix.items():
                entries[kind].setdefault(id(member), (member, {}))[1][name.capitalize()] = value
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.solutions.append(solution)
