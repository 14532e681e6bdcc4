"""A point of a smooth convex frontier from its two neighbours, at a fraction of the cost of a solve.

Class: linear rows, continuous variables, a linear cap, and an objective that is convex or is one ratio with
convex level sets. Newton's method on the active set starts between the neighbours. The tangent at its point
lies below the convex function, so the multipliers of the rows prove a bound by weak duality.
"""

import math

import numpy as np

from pyomo_frac.clock import Status
from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.evaluation import Evaluator, evaluator_of
from pyomo_frac.core.problem import Affine
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import NOISE, ROUNDING
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run
from pyomo_frac.solver.variants import Answer, with_row

# The matrices are dense. These limit the entries of each, and the variables that are off their bounds.
_MOST_ENTRIES, _MOST_FREE = 2_000_000, 300
_MOST_STEPS, _MOST_HALVINGS = 100, 10
# Continuation is dropped once it has failed this many times more often than it has succeeded.
_MOST_FAILURES = 3
# Shares of a variable's scale, or of the largest slope: on a bound, and stationary.
_ACTIVE, _STATIONARY = 1e-9, 1e-10


def _hessian(evaluator: Evaluator, z: Floats, totals: Floats, free: Ints) -> Floats:
    """By the `free` variables. `totals` has the function's derivative by each column."""
    jacobian, hessian = np.zeros((len(z), len(free))), np.zeros((len(free), len(free)))
    jacobian[free, np.arange(len(free))] = 1.0
    for layer in evaluator.layout.layers:
        jacobian[layer.arguments] = layer.matrix @ jacobian[layer.support]
        for batch in layer.batches:
            at, inner = z[batch.inputs], jacobian[batch.inputs]
            jacobian[batch.outputs] = np.einsum("ak,akf->kf", batch.function.gradient(at), inner)
            if not batch.function.is_piecewise_linear and totals[batch.outputs].any():
                outer = np.einsum("abk,bkf->akf", batch.function.hessian(at) * totals[batch.outputs], inner)
                hessian += np.tensordot(inner, outer, axes=((0, 1), (0, 1)))
    return hessian


class Continuation:
    """Minimizes the objective of `run.problem` under changing caps on the form `capped`."""

    def __init__(self, run: Run, capped: Affine) -> None:
        self._run, self._capped, self._problem = run, capped, run.problem
        self._evaluator = evaluator_of(run.problem)
        #: For each pattern of signs on the terms, whether a form with it is convex.
        self._is_convex: dict[bytes, bool] = {}
        self._credit = _MOST_FAILURES if self._applies() else 0
        if self._credit:
            self._region = region = with_row(run.problem, capped, math.inf)
            self._rows = region.rows[:, : region.size].toarray()
            self._program = LinearRegion(region, run.resources)

    def _applies(self) -> bool:
        problem, layout = self._problem, self._evaluator.layout
        arity = max((len(batch.inputs) for batch in layout.batches), default=0)
        is_small = max(len(problem.row_lower) * problem.size, arity**2) <= _MOST_ENTRIES
        if problem.integer.any() or problem.nonlinear_rows.any() or not problem.is_affine(self._capped):
            return False
        term = problem.lone_term(problem.objective)
        self._ratio = term if term is not None and isinstance(term.function, Ratio) else None
        if self._ratio is not None:
            box = interval_box(layout)
            if not self._ratio.arguments[1].interval(box.lower, box.upper)[0] >= 0:
                return False
        return is_small and bool(problem.terms) and nonconvex_term(problem, [], with_rows=True) is None

    def _excess(self, level: float) -> Affine:
        """A form that is nonnegative exactly where the objective is at least `level`."""
        goal = self._problem.objective
        if self._ratio is None:
            return goal.scaled(1.0, -level)
        top, bottom = self._ratio.arguments
        return Affine.total([(float(goal.coefficients[0]), top), (goal.constant - level, bottom)])

    def _has_convex(self, form: Affine) -> bool:
        key = np.sign(form.dense(self._problem.width)[self._problem.size :]).tobytes()
        if key not in self._is_convex:
            self._is_convex[key] = nonconvex_term(self._problem, [form], with_rows=False) is None
        return self._is_convex[key]

    def answer(self, cap: float, below: Floats, above: Floats) -> Answer | None:
        """The proved optimum under a cap that lies between those of two points, or None."""
        if not (self._credit and (low := self._capped.at(below)) <= cap < (high := self._capped.at(above))):
            return None
        self._region.row_upper[-1] = cap - self._capped.constant
        answer, found = None, self._descend(below + (cap - low) / (high - low) * (above - below))
        if found is not None:
            answer = self._proved(*found)
        self._credit += 1 if answer else -1
        return answer

    def _descend(self, x: Floats) -> tuple[Floats, Floats] | None:
        """A stationary point and the multipliers of the rows, by a primal active-set method."""
        region, evaluator, rows, size = self._region, self._evaluator, self._rows, self._problem.size
        # The variables and the rows are treated alike, as the quantities `x` and then `rows @ x`.
        lower, upper = np.append(region.lower, region.row_lower), np.append(region.upper, region.row_upper)
        units = np.append(evaluator.scales, (np.abs(rows) * evaluator.scales).max(1, initial=0.0))
        levels = np.append(x, rows @ x)
        # 1 for a quantity that is held at its lower end, and -1 at its upper end.
        sides = np.where(levels - lower <= _ACTIVE * units, 1, -1 * (upper - levels <= _ACTIVE * units))
        for _ in range(_MOST_STEPS):
            self._run.clock.check()
            ends = np.where(sides > 0, lower, upper)
            x = np.clip(np.where(sides[:size], ends[:size], x), region.lower, region.upper)
            z, levels = evaluator.extend(x), np.append(x, rows @ x)
            value = float(evaluator.cost @ z) + region.objective.constant
            if not (math.isfinite(value) and self._has_convex(excess := self._excess(value))):
                return None
            totals = evaluator.pull_back(z, excess.dense(len(z)))
            if (newton := self._newton(z, totals, sides != 0, (ends - levels)[size:], units)) is None:
                return None
            step, duals = newton
            prices = np.append(totals[:size] - duals @ rows, duals) * units
            least = _STATIONARY * np.abs(totals[:size] * units[:size]).max()
            if np.abs(prices[sides == 0]).max(initial=0.0) <= least or not step.any():
                wrong = np.where(lower < upper, -sides * prices, 0.0)
                if wrong.max() <= least:
                    return x, duals
                sides[wrong.argmax()] = 0
                continue
            moves = np.append(step, rows @ step)
            room = np.where(
                (sides == 0) & (moves != 0), (np.where(moves > 0, upper, lower) - levels) / moves, 1
            )
            length = min(max(float(room.min()), 0.0), 1.0)
            for _ in range(_MOST_HALVINGS):
                if evaluator.objective(x + length * step) <= value + 0.1 * self._run.tolerance_at(value):
                    break
                length /= 2
            else:
                return None
            if room.min() <= length < 1:
                sides[room.argmin()] = -np.sign(moves[room.argmin()])
            x = x + length * step
        return None

    def _newton(
        self, z: Floats, totals: Floats, is_held: Mask, misses: Floats, units: Floats
    ) -> tuple[Floats, Floats] | None:
        """The step in the free variables that meets the held rows, and the multipliers of the rows."""
        size = self._problem.size
        free, held = np.flatnonzero(~is_held[:size]), np.flatnonzero(is_held[size:] & (units[size:] > 0))
        if len(free) + len(held) > _MOST_FREE or len(z) * len(free) > _MOST_ENTRIES:
            return None
        scales, row_units = units[free], units[size + held]
        unit = np.abs(totals[:size] * units[:size]).max() or 1.0
        curvature = _hessian(self._evaluator, z, totals, free) * scales * scales[:, None] / unit
        rows = self._rows[np.ix_(held, free)] * scales / row_units[:, None]
        matrix = np.block([[curvature, -rows.T], [-rows, np.zeros((len(held), len(held)))]])
        # The small diagonal lets flat directions run to a bound, and copes with dependent rows.
        matrix += np.diag(np.repeat([NOISE, -ROUNDING], [len(free), len(held)]))
        sides = -np.append(totals[free] * scales / unit, misses[held] / row_units)
        if not math.isfinite(matrix.sum() + sides.sum()):
            return None
        try:
            solution = np.linalg.solve(matrix, sides)
        except np.linalg.LinAlgError:
            return None
        step, duals = np.zeros(size), np.zeros(len(self._rows))
        step[free], duals[held] = scales * solution[: len(free)], unit * solution[len(free) :] / row_units
        return step, duals

    def _proved(self, x: Floats, duals: Floats) -> Answer | None:
        """The answer, if the tangent at `x` shows that no point is better by half of the gap."""
        evaluator, region = self._evaluator, self._region
        if (value := evaluator.feasible_value(x)) == math.inf:
            return None
        level = value - 0.5 * self._run.tolerance_at(value)
        z, excess = evaluator.extend(x), self._excess(level)
        slopes = evaluator.pull_back(z, excess.dense(len(z)))[: region.size]
        last = np.array([len(duals) - 1])
        self._program.set_row_bounds(last, region.row_lower[last], region.row_upper[last])
        summands = np.abs(excess.numbers) @ np.abs(np.append(z[excess.columns], 1.0)) + np.abs(
            slopes
        ) @ np.abs(x)
        needed = slopes @ x - excess.at(z) + ROUNDING * summands
        if not (np.isfinite(slopes).all() and self._has_convex(excess)):
            return None
        # The LP's own multipliers are needed where a ratio's lower level has shifted the tangent.
        if (
            self._program.bounded_by(slopes, duals).bound >= needed
            or self._program.minimize(slopes).bound >= needed
        ):
            return Answer(Status.optimal, level, x, value, 1, 1)
        return None
