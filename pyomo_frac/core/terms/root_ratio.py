"""A ratio of positive arguments that needs only a bound from below, and branching in one direction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Cuts, LocallyCut, lines
from pyomo_frac.core.terms.ratio import Ratio

_SPREAD = ((np.arange(5) + 0.5) / 5)[:, None]


@dataclass(frozen=True)
class RootRatio(Ratio, LocallyCut):
    """u / d = r**2 / d with r = sqrt(u). That is convex in (r, d), so only the root needs a secant.

    The relaxation is that of Tawarmalani and Sahinidis for a ratio. Its tangents are
    t >= 2 p r - p**2 d, each touching where r / d equals its position p.
    """

    positive: bool = True
    has_pole: bool = False

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        least, most = super().narrow(lower, upper, value_lower, value_upper)
        return np.maximum(least, 0.0), most

    @staticmethod
    def _secant(lower: Floats, upper: Floats) -> Bounds:
        """The slope and the intercept of the secant of the root."""
        left, right = np.sqrt(np.maximum(lower[0], 0.0)), np.sqrt(upper[0])
        return 1 / (left + right), left / (1 + left / right)

    def _rows(self, positions: Floats, lower: Floats, upper: Floats) -> Cuts:
        slope, intercept = self._secant(lower, upper)
        slopes = np.stack([2 * slope * positions, -positions * positions], 1)
        return lines(slopes, 2 * intercept * positions, 1)

    def position(self, arguments: Floats) -> Floats:
        """The position p of the tangent that touches at `arguments`."""
        return np.sqrt(arguments[0]) / arguments[1]

    def spread_tangents(self, lower: Floats, upper: Floats, tangent_range: Floats) -> Cuts:
        """A fixed number of tangents over a range of positions. They take the envelope's place."""
        return self._rows(tangent_range[0] + (tangent_range[1] - tangent_range[0]) * _SPREAD, lower, upper)

    def tangents(self, arguments: Floats, lower: Floats, upper: Floats, side: int) -> Cuts | None:
        if side < 0:
            return None
        slope, intercept = self._secant(lower, upper)
        return self._rows(np.abs((slope * arguments[0] + intercept) / arguments[1])[None], lower, upper)

    def branching(self, arity: int) -> Sequence[int]:
        return (0,)

    def split(self, lower: float, upper: float, at: float) -> float:
        return 0.8 * at + 0.1 * (lower + upper)
