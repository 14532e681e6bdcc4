"""Linear underestimators of ratios on a box."""

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.tolerances import NOISE

# Where in the range of the denominator its reciprocal gets tangents.
_TOUCHES = np.array([0.0, 0.5, 1.0])[:, None]


class Planes:
    """LP rows that keep a column above y / z, for each ratio.

    Adjiman's two underestimators are c / z + y / e - c / e, at the corners (c, e) = (yL, zU) and (yU, zL).
    For c >= 0 the part c / z is convex, and tangents stand in for it. For c < 0 its secant does, and
    the two rows are then Benson's concave envelope of -y / z, turned over.
    """

    def __init__(self, tops: Ints, bottoms: Ints, ratios: Ints, signs: Floats | float = 1.0) -> None:
        """The arguments are columns. The numerator y is `signs` times its column."""
        self._tops, self._bottoms, self._signs = tops, bottoms, signs
        self.columns = np.tile(np.column_stack([tops, bottoms, ratios]).ravel(), 2 * len(_TOUCHES))
        self.starts = np.arange(0, len(self.columns) + 1, 3)

    def on(self, box: Floats) -> tuple[Floats, Floats]:
        """The entries and the upper sides of the rows, given the lower and upper ends of all columns."""
        corners = np.sort(self._signs * box[:, self._tops], axis=0)[:, None]
        least, most = box[:, self._bottoms]
        ends = np.array([most, least])[:, None]
        touches = least + _TOUCHES * (most - least)
        # The line meets 1 / z at a and b.
        a, b = np.where(corners >= 0, touches, least), np.where(corners >= 0, touches, most)
        entries = np.stack(np.broadcast_arrays(self._signs / ends, -corners / (a * b), -1.0), axis=-1)
        limits = corners * (1 / ends - 1 / a - 1 / b) + 0.1 * NOISE * np.abs(corners) / least
        is_repeat = (corners < 0) & (_TOUCHES > 0)
        return entries.ravel(), np.where(is_repeat, np.inf, limits).ravel()


def ratio_ranges(tops: Floats, bottoms: Floats) -> Floats:
    """The lower and upper ends of ratios, from those of their numerators and positive denominators."""
    return np.array([(tops[0] / bottoms).min(0), (tops[1] / bottoms).max(0)])
