"""Offers points to the run, after moving them off poles or repairing small violations."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.derivatives import row_slopes
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.least_squares import least_change
from pyomo_frac.core.problem import stack
from pyomo_frac.relaxation.linear_region import edges, linear_rows
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import LinearProgram

# The shares of the way from a pole to an interior point at which points are tried.
_DISTANCES_TO_POLE = 10.0 ** -np.arange(0.5, 10.1, 0.5)
_MIN_POLE_DISTANCE = 1e-8
# A variable this near to a bound, as a share of its scale, is meant to be on it.
_BOUND_TOLERANCE = 1e-6


class Points:
    """Works in the variables of `run.problem`."""

    def __init__(self, run: Run) -> None:
        self._run, self._problem, self._evaluator = run, run.problem, evaluator_of(run.problem)
        self._total, self._count = np.zeros(run.problem.size), 0

    @property
    def centre(self) -> Floats:
        """The mean of the points so far, which tends to lie well inside the linear rows."""
        return self._total / max(self._count, 1)

    @cached_property
    def _far_from_poles(self) -> Floats | None:
        """A point of the linear rows whose smallest denominator is large."""
        problem, scales = self._problem, self._evaluator.scales
        forms = [f.scaled(1 / np.abs(f.coefficients * scales[f.columns]).max()) for f in edges(problem)]
        if not forms:
            return None
        rows, row_lower, row_upper = linear_rows(problem)
        matrix, constants = stack(forms, problem.size)
        # Maximize t in [0, 1], subject to the rows and to t <= each denominator.
        minus_t = sparse.csr_array(-np.ones((len(forms), 1)))
        rows = sparse.block_array([[rows, None], [matrix, minus_t]], format="csr")
        sides = np.append(row_lower, -constants), np.append(row_upper, np.full(len(forms), np.inf))
        bounds = np.append(problem.lower, 0.0), np.append(problem.upper, 1.0)
        program = LinearProgram(self._run.resources, rows, *sides, *bounds, np.append(scales, 1.0))
        point = program.minimize(np.append(np.zeros(problem.size), -1.0)).point
        return None if point is None else point[:-1]

    def offer(self, z: Floats) -> bool:
        run, evaluator, x = self._run, self._evaluator, z[: self._problem.size]
        self._total += x
        self._count += 1
        if not evaluator.has_poles:
            return run.offer(x)
        extended, before = evaluator.extend(evaluator.snap(x)), run.value
        if np.isfinite(extended).all() and evaluator.pole_distance(extended) > _MIN_POLE_DISTANCE:
            return run.offer(x)
        for inner in (run.point, self.centre, self._far_from_poles):
            if inner is not None:
                self._approach(x, np.where(self._problem.integer, x, inner))
        if evaluator.objective(x) < run.value - 0.2 * run.tolerance:
            run.offer(x)
        return run.value < before

    def offer_inexact(self, z: Floats) -> bool:
        """Offer an interior-point solver's point, moved onto the bounds and rows that it almost meets."""
        problem, evaluator, x = self._problem, self._evaluator, z[: self._problem.size]
        nearest = np.where(x - problem.lower <= problem.upper - x, problem.lower, problem.upper)
        is_at_bound = np.abs(x - nearest) <= _BOUND_TOLERANCE * evaluator.scales
        moved, (rows, lower, upper) = np.where(is_at_bound, nearest, x), linear_rows(problem)
        levels = rows @ moved
        misses = np.clip(levels, lower, upper) - levels
        held, free = np.flatnonzero((misses != 0) | (lower == upper)), np.flatnonzero(~is_at_bound)
        if misses.any() and len(free):
            moved = self._newton_step(moved, free, rows[held], misses[held])
        is_better = self.offer(moved) or self._offer_inside(moved, free)
        needed = self._run.value - 0.2 * self._run.tolerance
        return (not evaluator.objective(x) >= needed and self.offer(x)) or is_better

    def _offer_inside(self, x: Floats, free: Ints) -> bool:
        """Offer `x` after a Newton step that meets its violated nonlinear rows and holds the equalities."""
        problem, evaluator = self._problem, self._evaluator
        z = evaluator.extend(x)
        levels = problem.rows @ z[: problem.width]
        misses = np.clip(levels, problem.row_lower, problem.row_upper) - levels
        curved = np.flatnonzero(problem.nonlinear_rows & (misses != 0))
        if not (len(curved) and len(free) and np.isfinite(z).all()):
            return False
        is_equality = problem.row_lower == problem.row_upper
        held = np.flatnonzero(is_equality & ~problem.nonlinear_rows)
        slopes = sparse.vstack([row_slopes(problem, z, curved), problem.rows[held][:, : problem.size]])
        targets = np.append(misses[curved] * np.where(is_equality[curved], 1.0, 2.0), misses[held])
        return self.offer(self._newton_step(x, free, slopes.tocsr(), targets))

    def _newton_step(self, x: Floats, free: Ints, slopes: Sparse, targets: Floats) -> Floats:
        """`x` after the shortest scaled step in the `free` variables with `slopes @ step = targets`."""
        scales, x = self._evaluator.scales[free], x.copy()
        x[free] += scales * least_change(slopes[:, free] @ sparse.diags_array(scales), targets)
        return x

    def _approach(self, target: Floats, inner: Floats) -> None:
        """Offer a point between `inner` and the pole `target`, as near to the pole as pays."""
        run, points = self._run, target[:, None] + (inner - target)[:, None] * _DISTANCES_TO_POLE
        values = np.nan_to_num(self._evaluator.objective(points), nan=np.inf)
        # Go no nearer than the gap needs, because accuracy fades towards the target.
        tolerances = np.maximum(run.settings.abs_gap, run.settings.rel_gap * np.abs(values))
        settled = np.append(values[2:] > values[:-2] - 0.1 * tolerances[:-2], True) & (values[:-1] < np.inf)
        needed = run.value - 0.2 * run.tolerance if run.value < math.inf else math.inf
        last = next((step for step in np.flatnonzero(settled) if values[step] < needed), -1)
        for step in range(last, -1, -1):
            if not values[step] < needed or run.offer(points[:, step]):
                break
