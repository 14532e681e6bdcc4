"""Chooses the shift k of each ratio, and proves a positive range for its numerator n + k d."""

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.engines.lp_tree.root_ratios import SHIFT_ATTEMPTS, good_shift
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.relaxation.dense.simplex import Budgets
from pyomo_frac.relaxation.enclosing_simplex import FLAT

# A denominator below this, on scaled data, is at a pole or a ray as far as an LP can tell.
_VANISHED = 1e-7
# See `good_shift`.
_BALANCE = 0.6
# The simplex gives the upper end of a range if that is within this multiple of the largest value seen.
_NEAR_ENOUGH = 30.0
# The error of a value at a vertex as a share of its summands, and the most that still leaves it useful.
_SIMPLEX_ERROR, _MOST_NOISE = 1e-9, 1e-4


def are_flat(bottoms: Floats) -> Mask:
    """Whether each row of values of a denominator hardly varies."""
    return bottoms.max(1) < FLAT * bottoms.min(1)


class Shifts:
    """Finds each shift from the vertices of the simplex if the denominator is flat, and else by LPs."""

    def __init__(self, tops: Floats, bottoms: Floats, region: Region, budgets: Budgets | None) -> None:
        self._tops, self._bottoms, self._region = tops, bottoms, region
        count = len(tops)
        self.shifts, self.ranges = np.zeros(count), np.zeros((2, count))
        self.positions = np.zeros((2, count))
        self._corners, self._is_flat = None, np.zeros(count, dtype=bool)
        if budgets is not None:
            load, forms = budgets.usual_load, np.vstack([tops, bottoms])
            self._corners = budgets.at_vertices(forms, load).reshape(2, count, -1)
            # Rounding in the simplex is relative to the largest summand that a vertex can meet.
            self._noise = _SIMPLEX_ERROR * budgets.at_vertices(np.ones((1, tops.shape[1])), load).max()
            self._is_flat = are_flat(self._corners[1]) & (self._noise < _MOST_NOISE)

    def find(self) -> bool:
        steep = np.flatnonzero(~self._is_flat).tolist()
        if steep and not self._region.vertices:
            self._region.least(self._tops[steep[0]], 1.0)
        for index in steep:
            if (seen := self._seen(index)) is None:
                return False
            self._least(index, -(seen[0] / seen[1]).min(), 1)
        return all(map(self._shift, range(len(self.shifts))))

    def _seen(self, index: int) -> Floats | None:
        """The numerator and the denominator at the vertices so far."""
        if self._corners is not None and self._is_flat[index]:
            return self._corners[:, index]
        if not self._region.vertices:
            return None
        seen = np.array([self._tops[index], self._bottoms[index]]) @ np.array(self._region.vertices).T
        return seen if seen[1].min() > _VANISHED else None

    def _least(self, index: int, shift: float, side: int) -> float:
        return self._region.least(side * (self._tops[index] + shift * self._bottoms[index]), 1 + abs(shift))

    def _least_at_corners(self, index: int, shift: float, side: int) -> float:
        if self._corners is None:
            return -np.inf
        tops, bottoms = self._corners[:, index]
        return (side * (tops + shift * bottoms)).min() - self._noise * (1 + abs(shift))

    def _shift(self, index: int) -> bool:
        for _ in range(SHIFT_ATTEMPTS):
            if (seen := self._seen(index)) is None:
                break
            shift = good_shift(seen[0] / seen[1], seen[1], _BALANCE)
            values = seen[0] + shift * seen[1]
            lower = (self._least_at_corners if self._is_flat[index] else self._least)(index, shift, 1)
            if lower > 0:
                upper = -self._least_at_corners(index, shift, -1)
                if not upper < _NEAR_ENOUGH * values.max():
                    upper = -self._least(index, shift, -1)
                positions = np.sqrt(values) / seen[1]
                self.shifts[index], self.ranges[:, index] = shift, (lower, upper)
                self.positions[:, index] = positions.min(), positions.max()
                return bool(lower <= upper < np.inf)
        return False
