"""Turns the points of relaxations into feasible ones."""

import math

import numpy as np

from pyomo_frac.arrays import Floats
from pyomo_frac.run import Run
from pyomo_frac.search.local import local_optimum
from pyomo_frac.search.points import Points
from pyomo_frac.search.relaxation import Relaxation

_STEPS = np.concatenate([2.0 ** -np.arange(12, 3, -1), np.linspace(0.125, 1, 8)])
_DESCENT_LPS, _MENDED_ROWS = 4, 10
# The number of cells that one sweep over neighbouring integer points may evaluate.
_NEIGHBOURHOOD = 3_000_000
# After this many subproblems, starting an NLP solver's process no longer shows in the time.
_EXTERNAL_AFTER = 3000


class Heuristics:
    def __init__(self, relaxation: Relaxation, run: Run) -> None:
        self._relaxation, self._run, self._judge = relaxation, run, relaxation.judge
        self._problem = problem = relaxation.problem
        self._integers = np.flatnonzero(problem.integer)
        self._polyhedral = not (problem.nonlinear_rows.any() or relaxation.tangents.are_essential)
        self.points = Points(run)
        self._polished = math.inf
        self._calls = self._next_call = 0
        # An NLP solver runs to its iteration limit at a kink.
        self._skips_external = any(term.function.piecewise for term in problem.terms)

    def at_node(self, z: Floats, promising: bool) -> None:
        """Spend effort on an LP point, less and less often while that finds nothing."""
        run, before = self._run, self._run.value
        if not self.points.offer(z) and self._relaxation.program.is_careful:
            run.offer(self._mended(z[: self._problem.size]))
        self._calls += 1 + 3 * promising
        if run.value < self._polished - 10 * run.tolerance and (best := run.point) is not None:
            self.improve(best)
        elif self._calls >= self._next_call:
            self.improve(z[: self._problem.size])
            self._next_call = (
                self._calls + 4 if run.value < before - 10 * run.tolerance else 2 * self._calls + 4
            )

    def _mended(self, x: Floats) -> Floats:
        """Meet each row that the LP's tolerance left violated by moving the one variable that moves it most."""
        problem, judge, x = self._problem, self._judge, self._judge.snap(x)
        for _ in range(_MENDED_ROWS):
            z = judge.extend(x)
            excess = np.where(problem.nonlinear_rows, 0.0, judge.row_excess(z) / judge.row_tolerances(z))
            if not (excess > 1).any():
                break
            index = int(np.nanargmax(excess))
            row = problem.row(index)
            miss = np.clip(row.at(x), problem.row_lower[index], problem.row_upper[index]) - row.at(x)
            moved = x[row.columns] + miss / row.coefficients
            fits = (problem.lower[row.columns] <= moved) & (moved <= problem.upper[row.columns])
            effects = (
                np.abs(row.coefficients) * judge.units[row.columns] * (fits & ~problem.integer[row.columns])
            )
            if not effects.any():
                break
            x[row.columns[effects.argmax()]] = moved[effects.argmax()]
        return x

    def improve(self, x: Floats) -> None:
        run, problem = self._run, self._problem
        if len(self._integers):
            x = self._walk_integers(self._judge.snap(x))
        if len(self._integers) < problem.size and problem.terms:
            if self._polyhedral and not len(self._integers):
                self._descend(x)
            else:
                self._solve_locally(x)
        if self._relaxation.tangents and run.value < self._polished and (best := run.point) is not None:
            self._relaxation.tangents.add_at(self._judge.extend(best), self._relaxation.box)
        self._polished = run.value

    def _solve_locally(self, x: Floats) -> None:
        run = self._run
        external = run.settings.local_solver_chosen or (
            run.resources.solves > _EXTERNAL_AFTER and not self._skips_external
        )
        self._skips_external |= external
        if np.isnan(self._judge.extend(x)).any():
            x = np.where(self._problem.integer, x, 0.9 * x + 0.1 * self.points.centre)
        if (found := local_optimum(self._problem, run, x, external)) is not None:
            run.offer(found)

    def _descend(self, x: Floats) -> None:
        """Frank-Wolfe steps on the relaxation's LP, whose points all satisfy the linear rows."""
        judge, size = self._judge, self._problem.size
        value, cost = judge.objective(x), np.zeros(len(self._relaxation.cost))
        for _ in range(_DESCENT_LPS):
            if judge.has_poles and judge.pole_distance(judge.extend(x)) < 1e-4:
                break
            cost[:size] = judge.gradient(x)
            if not np.isfinite(cost).all() or (z := self._relaxation.program.minimize(cost).point) is None:
                break
            direction = z[:size] - x
            along = judge.line(x, direction)
            values = np.nan_to_num(along(_STEPS), nan=np.inf)
            best = int(values.argmin())
            steps = np.linspace(_STEPS[best - 1] if best else 0.0, _STEPS[min(best + 1, len(_STEPS) - 1)], 33)
            values = np.nan_to_num(along(steps), nan=np.inf)
            if not values.min() < value - 1e-9 * abs(value):
                break
            x, value = x + steps[values.argmin()] * direction, values.min()
        self._run.offer(x)

    def _walk_integers(self, x: Floats) -> Floats:
        """Move one integer, or two in opposite directions, while the violation or the objective falls."""
        budget = _NEIGHBOURHOOD // (self._relaxation.layout.width + self._problem.rows.shape[0])
        integers, problem = self._integers, self._problem
        if len(integers) < problem.size and problem.rows.shape[0]:
            return x
        merit = self._merits(x[:, None])[0]
        for _ in range(4 * len(integers)):
            self._run.clock.check()
            ups, downs = (
                integers[x[integers] < problem.upper[integers]],
                integers[x[integers] > problem.lower[integers]],
            )
            # A move raises one column and lowers another; the spare row `size` stands for neither.
            spare = np.array([problem.size])
            for raised, lowered in (
                (
                    np.concatenate([ups, spare.repeat(len(downs))]),
                    np.concatenate([spare.repeat(len(ups)), downs]),
                ),
                (np.repeat(ups, len(downs)), np.tile(downs, len(ups)))
                if len(ups) * len(downs) <= budget
                else (spare, spare),
            ):
                count = min(len(raised), budget)
                points = np.repeat(np.append(x, 0.0)[:, None], count, axis=1)
                points[raised[:count], np.arange(count)] += 1
                points[lowered[:count], np.arange(count)] -= 1
                merits = self._merits(points[:-1])
                if count and merits.min() < merit - 1e-12 * abs(merit):
                    x, merit = points[:-1, merits.argmin()], merits.min()
                    break
            else:
                break
        self._run.offer(x)
        return x

    def _merits(self, points: Floats) -> Floats:
        """The objective of each feasible point; for the others, a huge multiple of the violation."""
        judge, problem = self._judge, self._problem
        z = judge.extend(points)
        levels = (judge.rows @ z[: problem.width]).T
        excess = np.maximum(problem.row_lower - levels, levels - problem.row_upper) / (
            1e-9 + np.abs(levels).max(0, initial=0.0)
        )
        violation = np.where(excess > 1e-9, excess, 0.0).sum(1)
        merits = np.where(violation > 0, 1e100 * violation, judge.cost @ z)
        return np.where(np.isnan(z).any(0), 1e200, merits)
