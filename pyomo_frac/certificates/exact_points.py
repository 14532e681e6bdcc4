"""Moves a point or a direction of a polyhedron, as an LP solver gave it, to one that lies in it exactly."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Mask, Sparse
from pyomo_frac.core.least_squares import least_change
from pyomo_frac.core.precision import VANISHING, precise

_MOST_REFINEMENTS = 14
# Rows within this share of their summands are evaluated precisely, and no point is moved further.
_ACTIVE_SHARE = 1e-6


class Polyhedron(NamedTuple):
    rows: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats


def exact_point(region: Polyhedron, start: Floats, scales: Floats, movable: Mask) -> list[Any] | None:
    """A point of the region beside `start`, in precise numbers, or None if none is found."""
    start = np.clip(start, region.lower, region.upper)
    movable = movable & (region.lower < region.upper)
    inside = movable & (region.lower < start) & (start < region.upper)
    found = _refined(region, start, scales, inside)
    return _refined(region, start, scales, movable) if found is None and (inside != movable).any() else found


def _refined(region: Polyhedron, start: Floats, scales: Floats, free: Mask) -> list[Any] | None:
    """Iterative refinement: residuals are precise, and corrections are solved for in floating point."""
    context, sizes = precise(), np.maximum(np.abs(start), scales)
    levels, reach = region.rows @ start, _ACTIVE_SHARE * (abs(region.rows) @ sizes)
    near = np.flatnonzero((levels <= region.row_lower + reach) | (levels >= region.row_upper - reach))
    rows, free = region.rows[near], free.copy()
    pairs = list(zip(rows.data.tolist(), rows.indices.tolist(), strict=True))
    entries = [pairs[first:last] for first, last in pairwise(rows.indptr)]
    point, targets = [context.mpf(x) for x in start.tolist()], dict[int, float]()
    for _ in range(_MOST_REFINEMENTS):
        residuals, is_exact = np.zeros(len(near)), True
        summands = abs(rows) @ np.abs(np.array(point, dtype=float))
        for place, row in enumerate(near.tolist()):
            level = context.fdot((value, point[column]) for value, column in entries[place])
            nearest = min(max(level, float(region.row_lower[row])), float(region.row_upper[row]))
            if abs(level - nearest) > 1e-5 * VANISHING * summands[place]:
                targets[place], is_exact = float(nearest), False
            if place in targets:
                residuals[place] = float(targets[place] - level)
        if is_exact:
            return point
        columns, active = np.flatnonzero(free), sorted(targets)
        if len(columns) == 0:
            return None
        steps = least_change(rows[active][:, columns] @ sparse.diags_array(sizes[columns]), residuals[active])
        if np.abs(steps).max() > 0.1 * _ACTIVE_SHARE:
            return None
        for column, step in zip(columns.tolist(), (steps * sizes[columns]).tolist(), strict=True):
            moved = point[column] + step
            moved = context.zero if abs(moved) < 1e-6 * abs(step) else moved
            lower, upper = float(region.lower[column]), float(region.upper[column])
            point[column] = context.mpf(min(max(moved, lower), upper))
            free[column] = point[column] == moved
    return None
