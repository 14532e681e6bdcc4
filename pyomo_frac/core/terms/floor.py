"""Rounding down, which also gives `ceil` and the truth of a condition."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Cuts, Function, lines
from pyomo_frac.core.tolerances import JUMP, ROUNDING

_WIDEST_MARGIN = 1e-3
_SIDES = np.array([1.0, 1.0, -1.0, -1.0])[:, None]


@dataclass(frozen=True)
class Floor(Function):
    """floor(x), held between `least` and `most`.

    Just below a jump the value is NaN, so that no point is taken there: a violation within a row's
    tolerance would gain a full step. Every bound covers those arguments all the same.
    """

    is_piecewise_linear = True

    least: float = -math.inf
    most: float = math.inf
    #: How far rounding may leave the argument short of a jump that the model, as written, reaches.
    rounding: float = 0.0
    #: Up to this argument the value is `least`, even beside a jump. The bounds end there, and they are exact.
    start: float = -math.inf

    def _level(self, at: Floats) -> Floats:
        return np.clip(np.floor(at), self.least, self.most)

    @staticmethod
    def margin(at: Floats) -> Floats:
        """How far below a jump the value is NaN."""
        return np.minimum(JUMP * np.maximum(np.abs(at), 1.0), _WIDEST_MARGIN)

    def value(self, arguments: Floats) -> Floats:
        at = arguments[0]
        level = self._level(at + self.rounding)
        level = np.where(self._level(at + self.margin(at)) == level, level, np.nan)
        return np.where(at <= self.start, self.least, level)

    def gradient(self, arguments: Floats) -> Floats:
        """Infinite within rounding of a jump, so that the user's own expression decides the value there."""
        error = self.rounding + 8 * ROUNDING * np.maximum(np.abs(arguments), 1.0)
        return np.where(self._level(arguments - error) < self._level(arguments + error), np.inf, 0.0)

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        least = np.where(lower[0] <= self.start, self.least, self._level(lower[0]))
        return least, self._level(upper[0] + self.rounding)

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        steepest = np.where(np.equal(*self.interval(lower, upper)), 0.0, np.inf)[None]
        return 0.0 - steepest, steepest

    @staticmethod
    def _integers(value_lower: Floats, value_upper: Floats) -> Bounds:
        """The integers in a range that may come from an LP."""
        return np.ceil(value_lower - _WIDEST_MARGIN), np.floor(value_upper + _WIDEST_MARGIN)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        least, most = self._integers(value_lower, value_upper)
        start = np.where(least > self.least, least, -np.inf)
        end = np.where(most < self.most, np.maximum(most + 1, self.start), np.inf)
        return start[None] - self.rounding, end[None]

    def envelope(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Cuts:
        """On each side a level, and the edge of the convex hull that rises to the last or first step."""
        left, right = lower[0], upper[0]
        (first, last), (least, most) = self.interval(lower, upper), self._integers(value_lower, value_upper)
        # A line steeper than 1 would cut the steps between, if there are any.
        jumps, steepest = last - first, np.where(last - first > 1, 1.0, 1 / _WIDEST_MARGIN)
        below = np.where(jumps > 0, np.fmin(jumps / (right - (first + 1)), steepest), 0.0)
        above = np.where(jumps > 0, np.fmin(jumps / (last - left), steepest), 0.0)
        flat = np.zeros_like(left)
        slopes = np.array([flat, below, flat, above])
        lowest, highest = np.fmax(first, least), np.fmin(last, most)
        intercepts = np.array([lowest, first - below * (first + 1), highest, last - above * last])
        rows = lines(slopes[:, None], intercepts, 1)
        return Cuts(_SIDES[:, None] * rows.coefficients, _SIDES * rows.limits, (1, 1, -1, -1))

    def branching(self, arity: int) -> Sequence[int]:
        """First the value, as an integer. Then the argument, which leads to points beside a jump."""
        return (1, 0)

    def split(self, lower: float, upper: float, at: float) -> float:
        """At a jump, or just before one at the end, since a closed range holds the value there."""
        first, last = max(np.floor(lower), self.least) + 1, min(np.floor(upper), self.most)
        if first <= last:
            jump = float(min(max(round(at), first), last))
            margin = 1.5 * float(self.margin(np.array(jump)))
            cut = jump if jump < upper - margin else jump - margin
            if lower < cut:
                return cut
        return super().split(lower, upper, at)

    def natural_size(self, scales: Floats) -> Floats:
        return np.clip(scales[0], 1.0, max(-self.least, self.most, 1.0))

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        level = library.floor(arguments[0])
        if self.least > -math.inf:
            level = (level + self.least + abs(level - self.least)) / 2
        return (level + self.most - abs(level - self.most)) / 2 if self.most < math.inf else level
