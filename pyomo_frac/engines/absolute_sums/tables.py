"""The best that each ratio can be by itself, for every choice of the signs of its own kinks.

An open kink's ceiling is as high where the denominator is small as anywhere else, though the two seldom go
together. The tables know which do.
"""

import itertools
import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.absolute_sums.program import CellProgram, Root

_MOST_KINKS = 12
# Dinkelbach's steps end once the bound is within this share of a value.
_ACCURACY, _MOST_STEPS = 2e-3, 5
# How much a kink is preferred for each share by which its two signs lower the table.
_PREFERENCE = 5.0


def tabled_kinks(root: Root) -> dict[int, list[int]]:
    """For each ratio with few open kinks, their places among the concave ones."""
    count, gains, is_open = root.ratios.count, root.ratios.gains, root.cells.first()[0] == 0
    own = (np.flatnonzero((gains[i] + gains[count + i] > 0) & is_open).tolist() for i in range(count))
    return {index: kinks for index, kinks in enumerate(own) if 0 < len(kinks) <= _MOST_KINKS}


def _least_share(root: Root, program: CellProgram, index: int, guess: float) -> float:
    """A bound on the ratio, times the sign of its weight, in the program's cell."""
    ratios, side = root.ratios, math.copysign(1.0, root.ratios.weights[index])
    (least_bottom, most_bottom), proved = root.box[0, :, index], min(side * root.box[1, :, index])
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
        if not side * level - proved > _ACCURACY * level:
            break
    return proved


class SignTables:
    """Entry `sum(3**k * (sign[k] % 3))` of a table bounds its ratio, times the sign of the ratio's weight."""

    def __init__(self, root: Root, program: CellProgram) -> None:
        first, own = root.cells.first()[0], tabled_kinks(root)
        self._ratios, self._strides = np.array(list(own)), np.zeros((len(own), len(first)), dtype=np.int64)
        tables = []
        for strides, (index, kinks) in zip(self._strides, own.items(), strict=True):
            table, guess = np.zeros((3,) * len(kinks)), 0.0
            for signs in itertools.product((1, -1), repeat=len(kinks)):
                cell = first.copy()
                cell[kinks] = signs
                program.set_cell(cell)
                table[signs] = _least_share(root, program, index, guess)
                guess = abs(table[signs]) if math.isfinite(table[signs]) else guess
            for axis in range(len(kinks)):
                along = np.moveaxis(table, axis, 0)
                along[0] = np.minimum(along[1], along[2])
            strides[kinks] = 3 ** np.arange(len(kinks))[::-1]
            tables.append(table.ravel())
        self._starts = np.cumsum([0, *map(len, tables[:-1])])
        self._entries = np.concatenate(tables)
        self._sides = np.sign(root.ratios.weights[self._ratios])
        self._ends = (self._sides < 0).astype(int)

    def _places(self, cell: Floats) -> Ints:
        return self._starts + self._strides @ (cell.astype(np.int64) % 3)

    def narrow(self, ends: Floats, cell: Floats) -> None:
        """Move the ends of the ratios, in place."""
        shares = np.maximum(self._entries[self._places(cell)], self._sides * ends[self._ends, self._ratios])
        ends[self._ends, self._ratios] = self._sides * shares

    def preference(self, cell: Floats) -> Floats:
        """For each concave kink, a factor that grows with what the tables gain from its sign."""
        places, steps = self._places(cell)[:, None], self._strides * (cell == 0)
        own, both = self._entries[places], self._entries[places + steps] + self._entries[places + 2 * steps]
        return 1 + _PREFERENCE * np.fmin((both - 2 * own) / np.abs(own), 1.0).sum(0)
