"""Models that are typed and edited line by line, and the checks of their solves by Pyomo's own evaluation.

A family writes to a `Script`, and raises `WrongResult` at the first false claim. The lines reproduce it.
"""

import math
import time
import warnings

import pyomo.environ as pyo
from cases import FEASIBILITY_TOLERANCE
from oracles import PROVED
from pyomo.gdp import Disjunct

import pyomo_frac

#: Each is a share of 1 + |value|. A point may use the tolerance of its rows to beat the exact optimum.
_BOUND_SLACK, _VALUE_SLACK, _GAIN_FROM_TOLERANCE = 1e-7, 1e-6, 2e-5


class WrongResult(Exception):
    pass


def require(holds, fault):
    if not holds:
        raise WrongResult(fault)


def rows_hold(block, tolerance=FEASIBILITY_TOLERANCE):
    """Whether the loaded point meets the block's own rows, and those of its chosen disjuncts."""
    for row in block.component_data_objects(pyo.Constraint, active=True):
        size = max(1, *(abs(side) for side in (row.lb, row.ub) if side is not None))
        if row.slack() < -tolerance * size:
            return False
    disjuncts = block.component_data_objects(Disjunct, active=True)
    return all(rows_hold(each, tolerance) for each in disjuncts if each.indicator_var.value)


def _check_point(model, report):
    require(rows_hold(model), "the loaded point violates a row")
    for var in model.component_data_objects(pyo.Var):
        if not (var.fixed or var.stale):
            inside = (var.lb is None or var.lb <= var.value) and (var.ub is None or var.value <= var.ub)
            whole = var.is_continuous() or var.value == round(var.value)
            require(inside and whole, f"{var.name} = {var.value!r} is outside its domain")
    value = pyo.value(model.goal, exception=False)
    require(value is not None, "a variable of the objective was left without a value")
    close = abs(value - report.value) <= _VALUE_SLACK * (1 + abs(value))
    require(close, f"Pyomo evaluates the point to {value!r}, not {report.value!r}")


class Script:
    """Runs and records lines that build the model `m`, whose objective is `m.goal`."""

    def __init__(self, **options):
        self.options, self.lines, self.reports, self.solver_seconds = options, [], [], 0.0
        self._scope = {}
        self.run(
            "from pyomo.environ import *",
            "from pyomo.gdp import Disjunct, Disjunction",
            "import pyomo_frac",
            "m, solver = ConcreteModel(), SolverFactory('fracopt')",
        )
        self.model = self._scope["m"]

    def run(self, *lines):
        for line in lines:
            self.lines.append(line)
            exec(line, self._scope)

    def evaluate(self, text):
        return eval(text, self._scope)

    def solve(self, fresh=False):
        """Solve `m` with the script's one solver, or a copy of it with a new solver, and check the point."""
        model = self.model.clone() if fresh else self.model
        solver = pyo.SolverFactory("fracopt") if fresh else self._scope["solver"]
        call = "SolverFactory('fracopt').solve(m.clone()" if fresh else "solver.solve(m"
        self.lines.append(f"{call}, **{self.options})")
        start = time.perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The best value is not attained")
                report = pyomo_frac.report(solver.solve(model, **self.options))
        finally:
            self.solver_seconds += time.perf_counter() - start
        self.reports.append(report)
        self.lines[-1] += f"  # {report.status}: value {report.value!r}, bound {report.bound!r}"
        require(report.status != "error", f"the status is error: {report.message}")
        require(report.status != "unbounded", "the model is bounded")
        require(report.status != "optimal" or report.value is not None, "there is no point")
        if report.value is not None:
            _check_point(model, report)
        return report

    @property
    def sign(self):
        """The factor that makes lower values better."""
        return 1 if self.model.goal.is_minimizing() else -1

    @property
    def least_proved(self):
        """The first report that decides nothing, or else the last report."""
        return next((report for report in self.reports if report.status not in PROVED), self.reports[-1])

    def check_bound(self, report, value, slack=_BOUND_SLACK):
        """A feasible point has this value."""
        require(report.status != "infeasible", f"a feasible point has {value!r}")
        holds = self.sign * (report.bound - value) <= slack * (1 + abs(value))
        require(holds, f"a feasible point has {value!r}, beyond the bound {report.bound!r}")

    def check_samples(self, report, values):
        """Feasible points have these values. Returns the best one."""
        best = self.sign * float(min((self.sign * value for value in values), default=math.inf))
        if math.isfinite(best):
            self.check_bound(report, best)
        return best

    def check_enumeration(self, report, values):
        """The optimum is among these values of feasible points. Without any, the model is infeasible."""
        best = self.check_samples(report, values)
        if report.value is not None:
            require(math.isfinite(best), "the model is infeasible")
            possible = self.sign * (best - report.value) <= _GAIN_FROM_TOLERANCE * (1 + abs(best))
            require(possible, f"the optimum is {best!r}, not {report.value!r}")
