"""Looks for good points in floats: enumeration, grids, shrinking clouds and SCIP.

These are only suggestions. A point counts against a solver once `ExactModel` has confirmed it.
"""

import functools
import math
import re

import numpy as np
from drafts import NUMPY

_SAMPLES = 20_000
_CLOUD = 300
_RADII = np.geomspace(0.3, 1e-6, 24)


@functools.cache
def _steps(size):
    """The clouds' directions. Some coordinates stay put, so that a cloud can slide along a bound."""
    rng, shape = np.random.default_rng(0), (len(_RADII), size, 4, _CLOUD)
    return rng.normal(size=shape) * (rng.random(shape) < 0.7)


class Sampler:
    """Evaluates the text of a model with NumPy. Points are columns, and lower values are better."""

    def __init__(self, case):
        self.names = list(case["vars"])
        self.sign = 1 if "minimize" in case else -1
        self.lower, self.upper = np.array([spec[:2] for spec in case["vars"].values()], dtype=float).T
        self.integer = np.array([len(spec) > 2 for spec in case["vars"].values()])
        self.logarithmic = case.get("logarithmic", False)
        goal = case["minimize" if self.sign > 0 else "maximize"]
        self.goals = [compile(text, "goal", "eval") for text in (goal if isinstance(goal, list) else [goal])]
        self.rows = [
            (compile(f"{left} - ({right})".strip(), "row", "eval"), sense)
            for left, sense, right in (re.split(r"(<=|>=|==)", text) for text in case.get("constraints", []))
        ]
        self.planes = [
            self._evaluate(row, np.eye(len(self.names), len(self.names) + 1))
            for row, sense in self.rows
            if sense == "==" and not self.integer.any()
        ]

    def _evaluate(self, code, points):
        return eval(code, {**NUMPY, **dict(zip(self.names, points, strict=True))}) + 0.0 * points[0]

    def values(self, points):
        """The objective at each point, or infinity where that is infeasible or undefined."""
        values = functools.reduce(
            np.maximum, (self.sign * self._evaluate(goal, points) for goal in self.goals)
        )
        fine = np.isfinite(values) & ((points >= self.lower[:, None]) & (points <= self.upper[:, None])).all(
            0
        )
        for row, sense in self.rows:
            excess = self._evaluate(row, points)
            fine &= abs(excess) <= 1e-12 if sense == "==" else excess <= 0 if sense == "<=" else excess >= 0
        return np.where(fine, values, np.inf)

    def _placed(self, points):
        """Round the integers, and meet a linear equality by moving a continuous variable."""
        points = np.minimum(np.maximum(points, self.lower[:, None]), self.upper[:, None])
        points[self.integer] = np.round(points[self.integer])
        for ends in self.planes:
            slopes = ends[:-1] - ends[-1]
            points[abs(slopes).argmax()] -= (slopes @ points + ends[-1]) / slopes[abs(slopes).argmax()]
        return points

    def _grid(self):
        count = max(2, int(_SAMPLES ** (1 / len(self.names))))
        axes = []
        for lower, upper, integer in zip(self.lower, self.upper, self.integer, strict=True):
            if integer:
                axes.append(np.arange(lower, upper + 1))
            elif upper == math.inf:
                axes.append(lower + np.append(0, np.geomspace(1e-3, 1e6, count - 1)))
            elif self.logarithmic:
                near = lower + (upper - lower) * np.geomspace(1e-9, 0.1, count // 2)
                axes.append(np.append(np.linspace(lower, upper, count // 2), near))
            else:
                axes.append(np.append(np.linspace(lower, upper, count - 1), lower + 1e-5))
        return self._placed(np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1))

    def good_points(self, hint=None):
        """The best of a grid (every point, if all are integers), and each step of clouds from it and `hint`.

        The earlier steps are kept because the last may owe its value to rounding.
        """
        points = self._grid()
        values = self.values(points)
        order = np.argsort(values)
        found = [points[:, order[:20]]]
        if self.integer.all():
            return found[0]
        centres = points[:, order[[0, len(order) // 200, len(order) // 20, 0]]]
        if hint is not None:
            centres[:, -1] = hint
        best, each = self.values(centres), np.arange(centres.shape[1])
        floor = np.minimum(1, self.upper - self.lower)[:, None] * np.ones_like(centres)
        if self.logarithmic:
            floor[:, 0] = 0
        for radius, steps in zip(_RADII, _steps(len(self.names)), strict=True):
            cloud = centres[:, :, None] + radius * (floor + abs(centres))[:, :, None] * steps
            cloud = self._placed(cloud.reshape(len(centres), -1))
            values = self.values(cloud)
            winners = values.reshape(-1, _CLOUD).argmin(1) + _CLOUD * each
            better = values[winners] < best
            centres[:, better], best[better] = cloud[:, winners[better]], values[winners[better]]
            found.append(centres[:, better])
        return np.hstack(found)

    def scip_points(self, seconds):
        """SCIP's best point, if it finds one."""
        import pyscipopt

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
        for row, sense in self.rows:
            # Tightened rows leave SCIP's tolerance no way to buy a better value.
            body = eval(row, names)
            model.addCons(body == 0 if sense == "==" else body <= -1e-7 if sense == "<=" else body >= 1e-7)
        model.setObjective(level)
        nothing = np.empty((len(variables), 0))
        try:
            model.optimize()
        except Exception:  # SCIP's own numerical trouble is no evidence either way
            return nothing
        if model.getNSols() == 0:
            return nothing
        return self._placed(np.array([[model.getVal(variable)] for variable in variables]))
