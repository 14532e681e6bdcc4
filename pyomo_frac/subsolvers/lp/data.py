"""Our own copy of an LP, from which bounds are made safe."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Bounds, Floats, Ints, Sparse, sums
from pyomo_frac.core.layout import compact
from pyomo_frac.core.tolerances import LP, NOISE, ROUNDING
from pyomo_frac.subsolvers.protocol import Lp

# Beyond this multiple of its scale, a bound turns the rounding of a reduced cost into a visible loss.
_MAX_SCALED_BOUND = 1e5


class Proof(NamedTuple):
    bound: float
    duals: Floats
    reduced: Floats
    #: The size of the numbers that add up to the bound.
    summands: float


def usable_duals(duals: Floats, row_lower: Floats, row_upper: Floats) -> Floats:
    """Zero the multipliers that belong to an infinite side."""
    return np.where(np.isinf(np.where(duals > 0, row_lower, row_upper)), 0.0, duals)


def dual_bound(duals: Floats, sides: Floats, reduced: Floats, ends: Floats, rounding: float) -> Bounds:
    """Weak duality, `duals @ sides + reduced @ ends`, rounded down, and the size of its summands.

    The `sides` of the rows and the `ends` of the columns are the lower ones where their factor is positive.
    Each row of the arrays may hold one set of multipliers.
    """
    summands = np.concatenate([duals * sides, reduced * ends], axis=-1)
    size = np.abs(summands).sum(-1)
    return summands.sum(-1) - rounding * size, size


def is_plainly_infeasible(lp: Lp) -> bool:
    """Whether one column, or one row over the box, shows that the LP has no point."""
    if (lp.lower > lp.upper).any() or (lp.row_lower > lp.row_upper).any():
        return True
    least, most = (sums(lp.entry_rows, ends, len(lp.row_lower)) for ends in lp.summand_ranges())
    return bool(((least > lp.row_upper) | (most < lp.row_lower)).any())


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

    def as_lp(self, cost: Floats) -> Lp:
        """With the loaded rows and then the added ones."""
        added = sparse.csr_array((self.values, self.columns, self.starts), (self.added, len(self.lower)))
        rows = sparse.vstack([self.rows, added], format="csr") if self.added else self.rows
        return Lp(cost, rows, self.row_lower, self.row_upper, self.lower, self.upper)

    def added_levels(self, point: Floats) -> Floats:
        return sums(self.owners, self.values * point[self.columns], self.added)

    def safe_bound(
        self, cost: Floats | float, duals: Floats, point: Floats | None, priced: Floats | None = None
    ) -> Proof:
        """A lower bound on the LP from any multipliers, up to the rounding of the reduced costs.

        The formula is that of Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer
        linear programming": weak duality, with the box absorbing what the multipliers leave over.
        """
        proof = self._prove(cost, duals, priced)
        # A multiplier that is mere noise can leave a reduced cost that no bound absorbs.
        for noise in (0.1 * NOISE, 100 * NOISE):
            if proof.bound > -math.inf:
                break
            proof = self._prove(cost, duals * (np.abs(duals) > noise * np.abs(duals).max(initial=0)))
        if point is not None and -LP < proof.bound < 0:
            return self._near_zero(proof, cost, point)
        return proof

    def _near_zero(self, proof: Proof, cost: Floats | float, point: Floats) -> Proof:
        """At a pole it matters whether a bound is zero, so add all that cancels in it to its `summands`."""
        sizes = self._summands(cost, proof.duals, np.arange(len(point)))
        ends = np.where(proof.reduced > 0, self.lower, self.upper)
        is_rounding = (np.abs(proof.reduced) <= ROUNDING * sizes) & np.isfinite(ends)
        reach = np.where(is_rounding, np.abs(proof.reduced * ends) / NOISE, 0.0)
        return proof._replace(summands=proof.summands + float(sizes @ np.abs(point) + reach.sum()))

    def _prove(self, cost: Floats | float, duals: Floats, priced: Floats | None = None) -> Proof:
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        open_sides = np.isinf(sides)
        if duals[open_sides].any():
            duals, priced = np.where(open_sides, 0.0, duals), None
        sides[open_sides] = 0.0
        if priced is None:
            priced = self._transposed @ duals[: self.loaded]
        entries = self.values * duals[self.loaded :][self.owners]
        reduced = cost - priced - sums(self.columns, entries, len(priced))
        ends = np.where(reduced > 0, self.lower, self.upper)
        ends[reduced == 0] = 0.0
        far = (np.abs(ends) > _MAX_SCALED_BOUND).nonzero()[0]
        if len(far):
            summands = self._summands(cost, duals, far)
            cancelled = far[np.abs(reduced[far]) <= np.where(np.isinf(ends[far]), NOISE, ROUNDING) * summands]
            # The proof then uses neither bound of these columns, and no range may be narrowed by them.
            reduced[cancelled] = ends[cancelled] = 0.0
        bound, size = map(float, dual_bound(duals, sides, reduced, ends, ROUNDING))
        return Proof(-math.inf if math.isnan(bound) else bound, duals, reduced, size)

    def _summands(self, cost: Floats | float, duals: Floats, columns: Ints) -> Floats:
        """The size of the numbers that add up to the reduced costs of `columns`."""
        sizes, added = np.abs(duals[: self.loaded]), np.abs(self.values * duals[self.loaded :][self.owners])
        rest = (np.abs(cost) + sums(self.columns, added, len(self.lower)))[columns]
        if isinstance(self._matrix, np.ndarray):
            return sizes @ np.abs(self._matrix[:, columns]) + rest
        return (abs(self._transposed) @ sizes)[columns] + rest
