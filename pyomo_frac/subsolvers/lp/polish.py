"""Restores the digits that a solver dropped when it printed its answer. CBC prints only eight."""

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.least_squares import least_change
from pyomo_frac.subsolvers.protocol import Lp

# The share of its size by which a printed number, or a sum of them, may be off.
_PRINTED = 2e-7
_EXACT = 1e-15


def _violation(lp: Lp, point: Floats) -> float:
    levels = lp.rows @ point
    return float(np.maximum(lp.row_lower - levels, levels - lp.row_upper).max(initial=0.0))


def _snapped(lp: Lp, point: Floats) -> tuple[Floats, Mask]:
    """The point with near misses moved onto bounds and integers, and the columns that are still free."""
    point = np.clip(point, lp.lower, lp.upper)
    nearest = np.where(point - lp.lower <= lp.upper - point, lp.lower, lp.upper)
    resting = np.abs(point - nearest) <= 0.3 * _PRINTED * np.abs(point)
    point = np.where(resting, nearest, point)
    if lp.integer is None:
        return point, ~resting
    return np.where(lp.integer, np.round(point), point), ~resting & ~lp.integer


def polish_point(lp: Lp, point: Floats, duals: Floats | None) -> Floats:
    """Move the free columns so that the rows which seem to bind hold exactly."""
    printed = np.clip(point, lp.lower, lp.upper)
    point, free = _snapped(lp, point)
    levels, sizes = lp.rows @ point, abs(lp.rows) @ np.abs(point)
    residual = np.where(levels - lp.row_lower <= lp.row_upper - levels, lp.row_lower, lp.row_upper) - levels
    violated = (levels < lp.row_lower) | (levels > lp.row_upper)
    near = violated | (np.abs(residual) <= _PRINTED * sizes)
    candidates = [point] if lp.integer is not None else [point, printed]
    if not free.any() or not (np.abs(residual) > _EXACT * sizes)[near].any():
        return min(candidates, key=lambda candidate: _violation(lp, candidate))
    # Cuts can pass very near a vertex without binding there. The duals tell those that surely do bind.
    choices = [near] if duals is None else [near & ((duals != 0) | (lp.row_lower == lp.row_upper)), near]
    for binding in choices:
        moved = point.copy()
        if binding.any():
            moved[free] += least_change(lp.rows[binding][:, free], residual[binding])
        if np.abs(moved - point).max() <= 100 * _PRINTED * np.abs(point).max():
            candidates.insert(0, np.clip(moved, lp.lower, lp.upper))
            if _violation(lp, candidates[0]) <= 10 * _EXACT * sizes.max():
                break
    return min(candidates, key=lambda candidate: _violation(lp, candidate))


def polish_duals(lp: Lp, duals: Floats) -> Floats:
    """Change the nonzero duals so that the reduced costs which seem to be zero are exactly so."""
    duals = np.where(np.isinf(np.where(duals > 0, lp.row_lower, lp.row_upper)), 0.0, duals)
    used = duals != 0
    rows = lp.rows[used]
    reduced, sizes = lp.cost - rows.T @ duals[used], abs(rows).T @ np.abs(duals[used])
    basic = (np.abs(reduced) <= _PRINTED * sizes) & (sizes > 0)
    if not (np.abs(reduced) > _EXACT * sizes)[basic].any():
        return duals
    change = least_change(rows[:, basic].T, reduced[basic])
    if np.abs(change).max() <= 100 * _PRINTED * np.abs(duals).max():
        duals[used] += change
    return duals
