"""The solver in Pyomo's newer interface, `pyomo.contrib.solver`."""

import datetime
from typing import Any

from pyomo.common.config import ADVANCED_OPTION, ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError

from pyomo_frac.clock import Status
from pyomo_frac.solver import domains, startup
from pyomo_frac.solver.loader import Solved
from pyomo_frac.solver.options import FracOptConfig
from pyomo_frac.solver.reports import Report
from pyomo_frac.version import __version__

_CONDITIONS = {
    Status.optimal: TerminationCondition.convergenceCriteriaSatisfied,
    Status.infeasible: TerminationCondition.provenInfeasible,
    Status.unbounded: TerminationCondition.unbounded,
    Status.time_limit: TerminationCondition.maxTimeLimit,
    Status.node_limit: TerminationCondition.iterationLimit,
    Status.memory_limit: TerminationCondition.unknown,
    Status.interrupted: TerminationCondition.interrupted,
    Status.unproved: TerminationCondition.unknown,
    Status.error: TerminationCondition.error,
}


def _refusal(kind: Any, report: Report) -> Exception:
    return kind(f"fracopt ended with the status {report.status}: {report.message}. {kind.default_message}")


class FracOpt(SolverBase):
    """A global solver for models with ratios. Threads may share it."""

    CONFIG = FracOptConfig()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(name=keywords.pop("name", "fracopt"))
        self.config.apply(keywords)
        # Loading the numerical code now keeps it out of the first solve's time limit.
        startup.load("pyomo_frac.solver.session")

    @property
    def options(self) -> Any:
        """Options for every solve of this object. They are checked when it solves."""
        return self.config.solver_options

    @options.setter
    def options(self, options: Any) -> None:
        options = domains.mapping(options)
        self.config.solver_options.reset()
        self.config.solver_options.set_value(options)

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    def _run(self, model: Any, config: FracOptConfig) -> Solved:
        solved: Solved = startup.load("pyomo_frac.solver.session").solve(self, model, config)
        if solved.report.status != Status.optimal.value and config.raise_exception_on_nonoptimal_result:
            raise _refusal(NoOptimalSolutionError, solved.report)
        return solved

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve `model`. The keywords are options for this solve alone."""
        started = datetime.datetime.now(datetime.UTC)
        config = self.config.merged(keywords)
        solved = self._run(model, config)
        report, status = solved.report, Status(solved.report.status)
        if config.load_solutions:
            if report.value is None:
                raise _refusal(NoFeasibleSolutionError, report)
            solved.loader.load_solution()

        results = Results()
        results.termination_condition = _CONDITIONS[status]
        if report.value is not None:
            optimal = status is Status.optimal
            results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        if solved.objective is not None:
            results.incumbent_objective, results.objective_bound = report.value, report.bound
        results.solution_loader = solved.loader
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, solved.log
        results.timing_info.start_timestamp, results.timing_info.wall_time = started, report.time
        results.extra_info.declare("report", ConfigValue(report, visibility=ADVANCED_OPTION))
        return results
