"""Judges a solve by evidence that shares no code with the solver: enumeration, grids, samples and SCIP."""

import ast
import itertools
import math
import re
import warnings

import numpy as np
import pyomo.environ as pyo
import pyscipopt
from cases import build
from random_models import NUMPY

import pyomo_frac

_SAMPLES = 20_000


class Evidence:
    """Evaluates the text of a model with NumPy. Values are turned so that lower is better."""

    def __init__(self, case):
        self.case, self.names = case, list(case["vars"])
        self.sign = 1 if "minimize" in case else -1
        goal = case["minimize" if self.sign > 0 else "maximize"]
        self.goals = goal if isinstance(goal, list) else [goal]
        self.lower, self.upper = np.array([spec[:2] for spec in case["vars"].values()], dtype=float).T
        self.integer = np.array([len(spec) > 2 for spec in case["vars"].values()])
        self.rows = [re.split(r"(<=|>=|==)", text) for text in case.get("constraints", [])]

    def _evaluate(self, text, points):
        return eval(text.strip(), {**NUMPY, **dict(zip(self.names, points, strict=True))}) + 0.0 * points[0]

    def values(self, points, slack=0.0):
        """The objective at each column of `points`, or infinity where that is infeasible or undefined."""
        with np.errstate(all="ignore"):
            values = np.max([self.sign * self._evaluate(goal, points) for goal in self.goals], axis=0)
            fine = np.isfinite(values) & (
                (points >= self.lower[:, None]) & (points <= self.upper[:, None])
            ).all(0)
            fine &= (points[self.integer] % 1 == 0).all(0)
            for left, sense, right in self.rows:
                left, right = self._evaluate(left, points), self._evaluate(right, points)
                excess = {"<=": left - right, ">=": right - left, "==": abs(left - right)}[sense]
                fine &= np.isfinite(excess) & (
                    excess <= max(slack, 1e-13 * (sense == "==")) * (1 + abs(right))
                )
        return np.where(fine, values, np.inf)

    def _placed(self, points):
        """Round the integers, and meet a linear equality by moving a continuous variable."""
        points = np.clip(points.T, self.lower, self.upper).T
        points[self.integer] = np.round(points[self.integer])
        for left, sense, right in self.rows:
            if sense == "==" and not self.integer.any():
                size = len(self.names)
                ends = self._evaluate(f"{left} - ({right})", np.eye(size, size + 1))
                slopes = ends[:-1] - ends[-1]
                points[abs(slopes).argmax()] -= (slopes @ points + ends[-1]) / slopes[abs(slopes).argmax()]
        return points

    def best_sample(self, rng):
        """The best value on a grid (every point, if all are integers), refined by shrinking clouds."""
        count = max(2, int(_SAMPLES ** (1 / len(self.names))))
        axes = []
        for lower, upper, integer in zip(self.lower, self.upper, self.integer, strict=True):
            if integer:
                axes.append(np.arange(lower, upper + 1))
            elif upper == math.inf:
                axes.append(lower + np.append(0, np.geomspace(1e-3, 1e6, count - 1)))
            else:
                axes.append(np.append(np.linspace(lower, upper, count - 1), lower + 1e-5))
        points = self._placed(np.array(list(itertools.product(*axes)), dtype=float).T)
        values = self.values(points)
        best = values.min()
        for start in np.argsort(values)[[0, len(values) // 200, len(values) // 20]]:
            x, value = points[:, start], values[start]
            for radius in np.geomspace(0.3, 1e-6, 0 if self.integer.all() or value == np.inf else 24):
                steps = rng.normal(size=(len(x), 300)) * (rng.random((len(x), 300)) < 0.7)
                cloud = self._placed(x[:, None] + radius * (1 + abs(x[:, None])) * steps)
                found = self.values(cloud)
                if found.min() < value:
                    x, value = cloud[:, found.argmin()], found.min()
            best = min(best, value)
        return best

    def scip_value(self, seconds):
        """The value of SCIP's best point if that is strictly feasible, or infinity."""
        model = pyscipopt.Model()
        model.hideOutput()
        model.setParams({"limits/time": seconds, "limits/gap": 1e-6, "numerics/feastol": 1e-8})
        variables = [
            model.addVar(lb=max(lower, -1e6), ub=min(upper, 1e6), vtype="I" if integer else "C")
            for lower, upper, integer in zip(self.lower, self.upper, self.integer, strict=True)
        ]
        names = {"sqrt": pyscipopt.sqrt, "exp": pyscipopt.exp, "log": pyscipopt.log}
        names.update(zip(self.names, variables, strict=True))
        level = model.addVar(lb=-1e9)
        for goal in self.goals:
            model.addCons(self.sign * eval(goal, names) - level <= 0)
        for left, sense, right in self.rows:
            # Tightened rows leave SCIP's tolerance no way to buy a better value.
            margin = {"<=": -1e-7, ">=": 1e-7, "==": 0}[sense]
            model.addCons(eval(f"{left} - ({right}) {sense} {margin}", names))
        model.setObjective(level)
        try:
            model.optimize()
        except Exception:  # SCIP's own numerical trouble is no evidence either way
            return math.inf
        if model.getNSols() == 0:
            return math.inf
        return self.values(self._placed(np.array([[model.getVal(variable)] for variable in variables])))[0]


def solve(case, **options):
    """The report of a solve, and the point that it loaded."""
    model = build(case)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best value is not attained")
        report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))
    values = [model.component(name).value for name in case["vars"]]
    # A variable that the model never uses gets no value.
    return report, np.array(
        [spec[0] if v is None else v for v, spec in zip(values, case["vars"].values(), strict=True)]
    )


def _denominators(case):
    evidence = Evidence(case)
    nodes = (node for goal in evidence.goals for node in ast.walk(ast.parse(goal)))
    return [ast.unparse(node.right) for node in nodes if isinstance(getattr(node, "op", None), ast.Div)]


def _diverges(case):
    """Whether the optimum keeps growing as a cage around the region widens."""
    evidence, values = Evidence(case), []
    for size in (1e3, 1e4, 1e5):
        rows = [f"{name} <= {size}" for name in case["vars"]]
        rows += [f"abs({bottom}) >= {1 / size}" for bottom in _denominators(case)]
        report, point = solve(
            {**case, "constraints": [*case["constraints"], *rows]}, rel_gap=1e-4, node_limit=200
        )
        values.append(evidence.values(point[:, None], 1e-6)[0] if report.value is not None else math.inf)
    return values[2] - values[1] < 3 * (values[1] - values[0]) < 0


def judge(case, scip_seconds=0.0, **options):
    """The status of a solve ("refused" for a ModelError), and what is wrong with its claims, or None."""
    try:
        report, point = solve(case, **options)
    except pyomo_frac.ModelError:
        return "refused", None
    if report.status == "unbounded":
        return report.status, None if _diverges(case) else "the objective does not diverge"
    evidence = Evidence(case)
    best = evidence.best_sample(np.random.default_rng(0))
    if scip_seconds:
        best = min(best, evidence.scip_value(scip_seconds))
    bound = evidence.sign * report.bound
    if best < math.inf and best < bound - 1e-9 * (1 + abs(best)):
        return (
            report.status,
            f"a feasible point has {evidence.sign * best!r}, beyond the bound {report.bound!r}",
        )
    if report.value is not None:
        value = evidence.values(point[:, None], 1e-6)[0]
        if not abs(value - evidence.sign * report.value) <= 1e-7 * (1 + abs(report.value)):
            return report.status, f"the point has {evidence.sign * value!r}, not {report.value!r}"
    if report.status == "optimal" and not abs(report.value - report.bound) <= 1.01 * max(
        options.get("rel_gap", 1e-6) * abs(report.value), 1e-8
    ):
        return report.status, "the gap is open"
    return report.status, None
