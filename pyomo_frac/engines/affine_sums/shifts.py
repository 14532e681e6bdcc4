"""Finds the shift of each ratio: from the simplex if its denominator is flat, and otherwise by LPs."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.relaxation.dense.simplex import Simplex
from pyomo_frac.relaxation.enclosing_simplex import is_flat
from pyomo_frac.relaxation.shifts import find_shift

# An LP cannot tell a scaled denominator below this from a pole or a ray.
_LEAST_DENOMINATOR = 1e-7
# See `find_shift`.
_DAMPING = 0.6
# The simplex gives the upper end of a range if that is within this multiple of the largest value seen.
_MOST_OVERSHOOT = 30.0
# The error of a value at a vertex as a share of its summands, and the most that still leaves it useful.
_SIMPLEX_ERROR, _MOST_NOISE = 1e-9, 1e-4


class _Ratio:
    def __init__(self, forms: Floats, region: Region, corners: Floats | None, noise: float) -> None:
        """`forms` are the numerator and the denominator, and `corners` their values on the simplex."""
        self._forms, self._region, self._corners, self._noise = forms, region, corners, noise
        self.is_flat = corners is not None and is_flat(corners[1]) and noise < _MOST_NOISE

    def sample(self) -> Floats | None:
        if self.is_flat and self._corners is not None:
            self.seen = self._corners
        elif self._region.vertices:
            self.seen = self._forms @ np.array(self._region.vertices).T
        else:
            return None
        return self.seen if self.is_flat or self.seen[1].min() > _LEAST_DENOMINATOR else None

    def least(self, shift: float, side: int) -> float:
        if self._corners is not None:
            tops, bottoms = self._corners
            bound = (side * (tops + shift * bottoms)).min() - self._noise * (1 + abs(shift))
            largest = (self.seen[0] + shift * self.seen[1]).max()
            if self.is_flat if side > 0 else -bound < _MOST_OVERSHOOT * largest:
                return bound
        return self._region.least(side * (self._forms[0] + shift * self._forms[1]), 1 + abs(shift))


def shifts_of(tops: Floats, bottoms: Floats, region: Region, simplex: Simplex | None) -> Floats | None:
    """Five rows: the shifts k, the ends of u = n + k d, and the ends of sqrt(u) / d at some vertices."""
    pairs, noise = np.stack([tops, bottoms], axis=1), 0.0
    corners: list[Floats | None] = [None] * len(pairs)
    if simplex is not None:
        corners = list(simplex.at_vertices(pairs.reshape(2 * len(pairs), -1)).reshape(len(pairs), 2, -1))
        # Rounding in the simplex is relative to the largest summand that a vertex can meet.
        noise = _SIMPLEX_ERROR * simplex.at_vertices(np.ones((1, tops.shape[1]))).max()
    ratios = [_Ratio(pair, region, values, noise) for pair, values in zip(pairs, corners, strict=True)]
    # One Dinkelbach step on each ratio gives the vertices from which the first shifts are chosen.
    for top, ratio in zip(tops, ratios, strict=True):
        if not ratio.is_flat:
            if not region.vertices:
                region.least(top, 1.0)
            if (seen := ratio.sample()) is None:
                return None
            ratio.least(-(seen[0] / seen[1]).min(), 1)
    found = []
    for ratio in ratios:
        if (shift := find_shift(ratio.sample, ratio.least, _DAMPING)) is None:
            return None
        positions = np.sqrt(ratio.seen[0] + shift.amount * ratio.seen[1]) / ratio.seen[1]
        found.append([*shift, positions.min(), positions.max()])
    return np.array(found).T
