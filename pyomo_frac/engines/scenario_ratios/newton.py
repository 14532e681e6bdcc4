"""Newton's method in the variables alone, for a smooth objective with convex level sets over a polyhedron.

Each step minimizes a quadratic model of the excess over the current level. At the end, the tangent of the
excess over a level just below lies under that convex function, so one LP proves the level.
"""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import Evaluator, evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Norm
from pyomo_frac.engines.scenario_ratios.excess import excess, is_nonnegative
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.active_set import minimize_quadratic

# The matrices are dense, and none may have more entries.
_MOST_ENTRIES = 2_000_000
_MOST_STEPS, _MOST_HALVINGS = 25, 8
# The last step changes the gradient by less than this share of its largest entry.
_CONVERGED = 1e-6


def _hessian(evaluator: Evaluator, z: Floats, totals: Floats) -> Floats:
    """By the variables. `totals` has the function's derivative by each column."""
    size = evaluator.problem.size
    jacobian, hessian = np.eye(len(z), size), np.zeros((size, size))
    for layer in evaluator.layout.layers:
        jacobian[layer.arguments] = layer.matrix @ jacobian[layer.support]
        for batch in layer.batches:
            function, weights = batch.function, totals[batch.outputs]
            at, inner = z[batch.inputs], jacobian[batch.inputs]
            jacobian[batch.outputs] = slopes = np.einsum("ak,akv->kv", function.gradient(at), inner)
            if function.is_piecewise_linear or not weights.any():
                continue
            if isinstance(function, Norm):
                # Its own Hessian would have an entry for each pair of scenarios.
                for k, weight in enumerate(weights / z[batch.outputs]):
                    image = function.matrix @ inner[:, k]
                    hessian += weight * (image.T @ image - np.outer(slopes[k], slopes[k]))
            else:
                outer = np.einsum("abk,bkv->akv", function.hessian(at) * weights, inner)
                hessian += np.tensordot(inner, outer, axes=((0, 1), (0, 1)))
    return hessian


def is_convex(problem: Problem, form: Affine) -> bool:
    """That depends only on the signs of the terms in the form, so each pattern of them is tested once."""
    known = problem.memo.setdefault(is_convex, {})
    key = np.sign(form.dense(problem.width)[problem.size :]).tobytes()
    if key not in known:
        known[key] = nonconvex_term(problem, [form], with_rows=False) is None
    return bool(known[key])


def newton_objection(problem: Problem) -> str | None:
    if problem.integer.any() or problem.nonlinear_rows.any():
        return "it needs continuous variables and linear constraints"
    if max(len(problem.row_lower), evaluator_of(problem).layout.width) * problem.size > _MOST_ENTRIES:
        return "the model is too large for dense matrices"
    if (term := nonconvex_term(problem, [], with_rows=True)) is not None:
        return f"it needs a convex domain, and {term.origin} may have none"
    return None


class Newton:
    """The sides of the rows may change between descents."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self._evaluator = problem, run, evaluator_of(problem)
        self.region = LinearRegion(problem, run.resources)
        # The steps are taken in scaled variables, with rows whose largest entry is 1.
        self._scales = self._evaluator.scales
        self._rows = problem.rows[:, : problem.size].toarray()
        sizes = np.abs(self._rows * self._scales).max(1, initial=0.0)
        self._row_sizes = np.where(sizes > 0, sizes, 1.0)
        self._scaled_rows = self._rows * self._scales / self._row_sizes[:, None]
        self._row_upper = problem.row_upper.copy()

    def set_upper_side(self, row: int, side: float) -> None:
        self._row_upper[row] = side
        rows = np.array([row])
        self.region.set_row_bounds(rows, self._problem.row_lower[rows], self._row_upper[rows])

    def _step(self, x: Floats, value: float) -> tuple[Floats, bool] | None:
        """The step to the minimum of the quadratic model, and whether it is the last one needed."""
        problem, evaluator, scales = self._problem, self._evaluator, self._scales
        if not (math.isfinite(value) and is_convex(problem, form := excess(problem, value))):
            return None
        z = evaluator.extend(x)
        totals = evaluator.pull_back(z, form.dense(len(z)))
        slopes, curvature = (
            totals[: len(x)] * scales,
            _hessian(evaluator, z, totals) * np.outer(scales, scales),
        )
        unit = np.abs(slopes).max() or 1.0
        levels, units = np.append(x, self._rows @ x), np.append(scales, self._row_sizes)
        lower, upper = np.append(problem.lower, problem.row_lower), np.append(problem.upper, self._row_upper)
        ends = (lower - levels) / units, (upper - levels) / units
        step = minimize_quadratic(curvature / unit, slopes / unit, self._scaled_rows, *ends, self._run.clock)
        if step is None:
            return None
        # At an interior optimum the slopes vanish, and the curvature gives them a size.
        change, size = np.abs(curvature @ step).max(), max(unit, _CONVERGED * np.abs(curvature).max())
        return step * scales, bool(change <= _CONVERGED * size)

    def descend(self, x: Floats) -> Floats | None:
        """A stationary point, from a start that meets the rows."""
        problem, objective = self._problem, self._evaluator.objective
        value = float(objective(x))
        for _ in range(_MOST_STEPS):
            if (found := self._step(x, value)) is None:
                return None
            for length in 0.5 ** np.arange(_MOST_HALVINGS):
                moved = np.clip(x + length * found[0], problem.lower, problem.upper)
                if (reached := float(objective(moved))) <= value + 0.1 * self._run.tolerance_at(value):
                    break
            else:
                return None
            x, value = moved, reached
            if found[1]:
                return x
        return None

    def proves(self, x: Floats, level: float) -> bool:
        """Whether the tangent at `x` shows that no point is below `level`."""
        problem, evaluator = self._problem, self._evaluator
        z, form = evaluator.extend(x), excess(problem, level)
        slopes = evaluator.pull_back(z, form.dense(len(z)))[: len(x)]
        size = np.abs(form.numbers) @ np.abs(np.append(z[form.columns], 1.0)) + np.abs(slopes) @ np.abs(x)
        plane, summands = np.append(slopes, form.at(z) - slopes @ x), np.append(np.abs(slopes), size)
        return is_convex(problem, form) and is_nonnegative(problem, self.region, plane, summands, x)
