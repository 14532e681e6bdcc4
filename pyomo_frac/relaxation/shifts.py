"""Shifts a ratio so that its numerator is positive, as the root relaxation needs.

n / d = (n + k d) / d - k. The relaxation is tightest where the ratio t plus k equals the spread of n - t d
over the spread of d. docs/how_it_works/theory.md derives this.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats

_MOST_ATTEMPTS = 6
# The least shifted ratio stays above zero by at least this share of the ratio's spread.
_LEAST_SLACK = 0.03


class Shift(NamedTuple):
    """The shift k, and a proved positive range of the numerator n + k d."""

    amount: float
    lower: float
    upper: float


def find_shift(
    sample: Callable[[], Floats | None], least: Callable[[float, int], float], damping: float
) -> Shift | None:
    """Choose k from the values of n and d at some vertices, which `sample` gives as two rows.

    `least(k, side)` proves a lower bound on side * (n + k d), and may add a vertex to the next sample.
    The least shifted ratio is put at the share `damping` of its value by the rule above.
    """
    for _ in range(_MOST_ATTEMPTS):
        if (seen := sample()) is None:
            break
        values, bottoms = seen[0] / seen[1], seen[1]
        median, minimum = float(np.median(values)), float(values.min())
        ideal = np.std((values - median) * bottoms) / max(np.std(bottoms), 1e-3 * bottoms.mean())
        slack = max(_LEAST_SLACK * (median - minimum), 1e-3 * abs(minimum))
        amount = (max(damping * (ideal - median + minimum), slack) or 1.0) - minimum
        if (lower := least(amount, 1)) > 0:
            upper = -least(amount, -1)
            return Shift(amount, lower, upper) if lower <= upper < math.inf else None
        if lower == -math.inf:
            break
    return None
