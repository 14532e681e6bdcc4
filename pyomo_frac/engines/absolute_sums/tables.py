"""Bounds on each ratio by itself, for every choice of signs for the arguments of its absolute values.

While a sign is open, the overestimator lets the numerator be large where the denominator is small, though the
two seldom go together. The tables rule that out.
"""

import itertools
import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.absolute_sums.program import AbsoluteSumProgram, SearchSpace

_MOST_SIGNS = 12
# Dinkelbach's steps end once the bound is within this share of a value.
_RELATIVE_ACCURACY, _MOST_STEPS = 2e-3, 5
# Branching prefers a sign by this factor times the relative gain that the tables show for fixing it.
_PREFERENCE = 5.0


def open_signs(space: SearchSpace) -> dict[int, list[int]]:
    """For each ratio with few open signs, their places among the concave absolute values."""
    count, gains, is_open = space.ratios.count, space.ratios.gains, space.partition.first()[0] == 0
    own = (np.flatnonzero((gains[i] + gains[count + i] > 0) & is_open).tolist() for i in range(count))
    return {index: places for index, places in enumerate(own) if 0 < len(places) <= _MOST_SIGNS}


def _signed_bound(space: SearchSpace, program: AbsoluteSumProgram, index: int, guess: float) -> float:
    """A lower bound on the ratio times the sign of its weight on the program's element, by Dinkelbach."""
    ratios, side = space.ratios, math.copysign(1.0, space.ratios.weights[index])
    (least_bottom, most_bottom), proved = space.box[0, :, index], min(side * space.box[1, :, index])
    prices, level = np.zeros(len(ratios.affine)), guess
    for _ in range(_MOST_STEPS):
        prices[index], prices[ratios.count + index] = 1.0, level
        bound, point, _ = program.least_sum(prices)
        if point is None:
            return max(proved, bound)
        step = bound / (least_bottom if bound < 0 else most_bottom)
        proved = max(proved, side * level + step - NOISE * (level + abs(step)))
        forms = ratios.forms_at(point[: ratios.polytope.width])
        level = max(forms[index] / forms[ratios.count + index], 0.0)
        if not side * level - proved > _RELATIVE_ACCURACY * level:
            break
    return proved


class SignTables:
    """Entry `sum(3**k * (sign[k] % 3))` of a table bounds its ratio, times the sign of the ratio's weight."""

    def __init__(self, space: SearchSpace, program: AbsoluteSumProgram) -> None:
        first, own = space.partition.first()[0], open_signs(space)
        self._ratios, self._strides = np.array(list(own)), np.zeros((len(own), len(first)), dtype=np.int64)
        tables = []
        for strides, (index, places) in zip(self._strides, own.items(), strict=True):
            table, guess = np.zeros((3,) * len(places)), 0.0
            for signs in itertools.product((1, -1), repeat=len(places)):
                element = first.copy()
                element[places] = signs
                program.set_element(element)
                table[signs] = _signed_bound(space, program, index, guess)
                guess = abs(table[signs]) if math.isfinite(table[signs]) else guess
            for axis in range(len(places)):
                along = np.moveaxis(table, axis, 0)
                along[0] = np.minimum(along[1], along[2])
            strides[places] = 3 ** np.arange(len(places))[::-1]
            tables.append(table.ravel())
        self._starts = np.cumsum([0, *map(len, tables[:-1])])
        self._entries = np.concatenate(tables)
        self._sides = np.sign(space.ratios.weights[self._ratios])
        self._ends = (self._sides < 0).astype(int)

    def _places(self, element: Floats) -> Ints:
        return self._starts + self._strides @ (element.astype(np.int64) % 3)

    def narrow(self, ends: Floats, element: Floats) -> None:
        """Move the ends of the ratios, in place."""
        known = self._sides * ends[self._ends, self._ratios]
        ends[self._ends, self._ratios] = self._sides * np.maximum(self._entries[self._places(element)], known)

    def preference(self, element: Floats) -> Floats:
        """For each concave absolute value, a factor that grows with what the tables gain from its sign."""
        places, steps = self._places(element)[:, None], self._strides * (element == 0)
        own, both = self._entries[places], self._entries[places + steps] + self._entries[places + 2 * steps]
        return 1 + _PREFERENCE * np.fmin((both - 2 * own) / np.abs(own), 1.0).sum(0)
