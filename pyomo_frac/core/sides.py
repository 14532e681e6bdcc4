"""Moves the constant of a row to its sides, without letting rounding cut off a point that meets it."""

import math

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.tolerances import EPSILON

# Each number was rounded when it was typed, and again in the few operations that followed.
_RELATIVE_ERROR = 3 * EPSILON
# A side is left as computed unless its summands are this many times larger.
_CANCELLATION = 8.0
# An equality stays one if its two readings differ by less than this share of its side.
_SAME_SIDE = 1e-11


def shortest_decimal(number: float, error: float) -> float:
    """The decimal with the fewest digits within `error` of `number`."""
    if abs(number) <= error:
        return 0.0
    rounded = round(number, -math.ceil(math.log10(2 * error)))
    return rounded if abs(rounded - number) <= error else number


def shifted_sides(lower: Floats, upper: Floats, constants: Floats, sizes: Floats) -> Bounds:
    """The sides of `lower <= row + constants <= upper` as sides of `row`.

    `sizes` are the summed magnitudes of what was added up to each constant. In floats, 5.8 - (1.1 + 4.7) is
    -9e-16 and not the 0 that the modeller means. So where digits cancel, a side also covers the shortest
    decimal within the rounding error, and one that is no larger than that error is zero.
    """
    written = np.array([lower, upper])
    sides, summands = written - constants, np.abs(written) + sizes
    has_cancelled = (sizes > 0) & (summands > _CANCELLATION * np.abs(sides)) & (sides != 0)
    is_equality = lower == upper
    for is_upper, row in np.argwhere(has_cancelled).tolist():
        computed = float(sides[is_upper, row])
        meant = shortest_decimal(computed, _RELATIVE_ERROR * float(summands[is_upper, row]))
        is_looser = meant > computed if is_upper else meant < computed
        is_same = is_equality[row] and abs(meant - computed) <= _SAME_SIDE * abs(meant)
        if is_looser or is_same or meant == 0:
            sides[is_upper, row] = meant
    return sides[0], sides[1]
