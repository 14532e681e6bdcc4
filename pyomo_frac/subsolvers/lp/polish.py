"""Restores the digits that a solver dropped when it printed its answer. CBC prints only eight."""

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.least_squares import least_change
from pyomo_frac.subsolvers.lp.data import usable_duals
from pyomo_frac.subsolvers.protocol import Lp

# The share of its size by which a printed number, or a sum of them, may be off.
_PRINTING_ERROR = 2e-7
_NEGLIGIBLE_ERROR = 1e-15


def _snapped(lp: Lp, point: Floats) -> tuple[Floats, Mask]:
    """The point with values moved onto nearby bounds and integers, and the columns that are still free."""
    point = np.clip(point, lp.lower, lp.upper)
    nearest = np.where(point - lp.lower <= lp.upper - point, lp.lower, lp.upper)
    at_bound = np.abs(point - nearest) <= 0.3 * _PRINTING_ERROR * np.abs(point)
    point = np.where(at_bound, nearest, point)
    if lp.integer is None:
        return point, ~at_bound
    return np.where(lp.integer, np.round(point), point), ~at_bound & ~lp.integer


def polish_point(lp: Lp, point: Floats, duals: Floats | None) -> Floats:
    """Move the free columns so that the rows which seem to bind hold exactly."""
    printed = np.clip(point, lp.lower, lp.upper)
    point, free = _snapped(lp, point)
    levels, sizes = lp.rows @ point, abs(lp.rows) @ np.abs(point)
    residual = np.where(levels - lp.row_lower <= lp.row_upper - levels, lp.row_lower, lp.row_upper) - levels
    violated = (levels < lp.row_lower) | (levels > lp.row_upper)
    near = violated | (np.abs(residual) <= _PRINTING_ERROR * sizes)
    candidates = [point] if lp.integer is not None else [point, printed]
    if not free.any() or not (np.abs(residual) > _NEGLIGIBLE_ERROR * sizes)[near].any():
        return min(candidates, key=lp.violation)
    # Cuts can pass very near a vertex without binding there. The duals tell those that surely do bind.
    choices = [near] if duals is None else [near & ((duals != 0) | (lp.row_lower == lp.row_upper)), near]
    for binding in choices:
        moved = point.copy()
        if binding.any():
            moved[free] += least_change(lp.rows[binding][:, free], residual[binding])
        if np.abs(moved - point).max() <= 100 * _PRINTING_ERROR * np.abs(point).max():
            candidates.insert(0, np.clip(moved, lp.lower, lp.upper))
            if lp.violation(candidates[0]) <= 10 * _NEGLIGIBLE_ERROR * sizes.max():
                break
    return min(candidates, key=lp.violation)


def polish_duals(lp: Lp, duals: Floats) -> Floats:
    """Change the nonzero duals so that the reduced costs which seem to be zero are exactly so."""
    duals = usable_duals(duals, lp.row_lower, lp.row_upper)
    used = duals != 0
    rows = lp.rows[used]
    reduced, sizes = lp.cost - rows.T @ duals[used], abs(rows).T @ np.abs(duals[used])
    basic = (np.abs(reduced) <= _PRINTING_ERROR * sizes) & (sizes > 0)
    if not (np.abs(reduced) > _NEGLIGIBLE_ERROR * sizes)[basic].any():
        return duals
    change = least_change(rows[:, basic].T, reduced[basic])
    if np.abs(change).max() <= 100 * _PRINTING_ERROR * np.abs(duals).max():
        duals[used] += change
    return duals
