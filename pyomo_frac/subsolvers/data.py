"""Our own copy of an LP, from which bounds are made safe."""

import math

import numpy as np

from pyomo_frac.arrays import Floats, Ints, Sparse
from pyomo_frac.layout import compact
from pyomo_frac.tolerances import CANCELLATION, HORIZON, NOISE

# Beyond this many units, a bound would turn the rounding noise of a reduced cost into a visible loss.
_FAR = 1e5


def usable_duals(duals: Floats, row_lower: Floats, row_upper: Floats) -> Floats:
    """Zero the multipliers that lean on an infinite side."""
    return np.where(np.isinf(np.where(duals > 0, row_lower, row_upper)), 0.0, duals)


class LinearData:
    """The loaded rows as a matrix, then the added rows, which are all `<=`, as lists of entries."""

    def __init__(self, rows: Sparse, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats):
        self.rows = rows
        self.loaded = rows.shape[0]
        self._matrix = compact(rows)
        self._transposed = self._matrix.T
        self.row_lower, self.row_upper, self.lower, self.upper = row_lower, row_upper, lower, upper
        self.starts: Ints = np.zeros(1, dtype=np.int64)
        self.owners: Ints = np.zeros(0, dtype=np.int64)
        self.columns: Ints = np.zeros(0, dtype=np.int64)
        self.values: Floats = np.zeros(0)

    @property
    def added(self) -> int:
        return len(self.starts) - 1

    def append(self, starts: Ints, columns: Ints, values: Floats, upper: Floats) -> None:
        owners = np.repeat(np.arange(self.added, self.added + len(upper)), np.diff(starts))
        self.owners = np.concatenate([self.owners, owners])
        self.starts = np.concatenate([self.starts, starts[1:] + len(self.values)])
        self.columns = np.concatenate([self.columns, columns])
        self.values = np.concatenate([self.values, values])
        self.row_lower = np.concatenate([self.row_lower, np.full(len(upper), -np.inf)])
        self.row_upper = np.concatenate([self.row_upper, upper])

    def delete(self, added_rows: Ints) -> None:
        kept = np.ones(self.added, dtype=bool)
        kept[added_rows] = False
        entries, lengths = kept[self.owners], np.diff(self.starts)[kept]
        self.columns, self.values = self.columns[entries], self.values[entries]
        self.starts = np.concatenate([[0], np.cumsum(lengths)])
        self.owners = np.repeat(np.arange(len(lengths)), lengths)
        self.row_lower = self.row_lower[: self.loaded + len(lengths)]
        self.row_upper = np.delete(self.row_upper, self.loaded + added_rows)

    def added_levels(self, point: Floats) -> Floats:
        return np.bincount(self.owners, self.values * point[self.columns], self.added)

    def violation(self, point: Floats) -> float:
        levels = np.concatenate([self._matrix @ point, self.added_levels(point)])
        excesses = self.row_lower - levels, levels - self.row_upper, self.lower - point, point - self.upper
        return max(excess.max(initial=0.0) for excess in excesses)

    def safe_bound(
        self, cost: Floats | float, duals: Floats, point: Floats | None, priced: Floats | None = None
    ) -> tuple[float, Floats]:
        """A lower bound on the LP that holds for any multipliers, and their reduced costs.

        The formula is that of Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer
        linear programming": weak duality, with the box absorbing what the multipliers leave over.
        """
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        open_sides = np.isinf(sides)
        if duals[open_sides].any():
            duals, priced = np.where(open_sides, 0.0, duals), None
        sides[open_sides] = 0.0
        if priced is None:
            priced = self._transposed @ duals[: self.loaded]
        entries = self.values * duals[self.loaded :][self.owners]
        reduced = cost - priced - np.bincount(self.columns, entries, len(priced))
        ends = np.where(reduced > 0, self.lower, self.upper)
        sizes = np.abs(ends)
        if sizes.max(initial=0.0) > _FAR:
            far = np.flatnonzero(sizes > _FAR)
            ends[far] = self._far_ends(far, ends[far], cost, duals, entries, reduced, point)
            sizes = np.abs(ends)
        noise = np.abs(duals) @ np.abs(sides) + np.abs(reduced) @ sizes
        bound = float(duals @ sides + reduced @ ends - 0.01 * NOISE * noise)
        return (-math.inf if math.isnan(bound) else bound), reduced

    def _far_ends(
        self,
        far: Ints,
        ends: Floats,
        cost: Floats | float,
        duals: Floats,
        entries: Floats,
        reduced: Floats,
        point: Floats | None,
    ) -> Floats:
        """Where to charge the reduced costs of columns with a huge or infinite bound."""
        here = np.zeros(len(far)) if point is None else point[far]
        slopes = np.abs(reduced[far])
        if not slopes.any():
            return here
        loaded = np.abs(duals[: self.loaded])
        if isinstance(self._matrix, np.ndarray):
            summands = loaded @ np.abs(self._matrix[:, far])
        else:
            summands = (abs(self._transposed) @ loaded)[far]
        summands += (np.abs(cost) + np.bincount(self.columns, np.abs(entries), len(reduced)))[far]
        infinite = np.isinf(ends)
        cancelled = slopes <= np.where(infinite, CANCELLATION, NOISE) * summands
        cancelled |= slopes <= 0.01 * NOISE * np.abs(duals).max(initial=0.0)
        horizon = here + np.sign(ends) * HORIZON * np.maximum(1.0, 1e-3 * np.abs(here))
        # Only a reduced cost that the solver may overlook gets the benefit of a finite horizon.
        overlooked = infinite & (slopes <= CANCELLATION)
        return np.where(cancelled, here, np.where(overlooked, horizon, ends))
