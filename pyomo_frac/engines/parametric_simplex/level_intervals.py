"""What two LP solutions say about the best objective z at each level t of the denominator between them.

Mixing their points gives an upper estimate of t z(t), and mixing their duals a lower one. Both are
quadratic in t, and they coincide on a stability interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import LP, NOISE
from pyomo_frac.engines.parametric_simplex.linear_plus_ratio import LinearPlusRatio


class Support(NamedTuple):
    """The solved slice at `level`: `level * linear + top >= height + slope * (bottom - level)` everywhere.

    At an infinite level it says `linear >= height + slope * bottom`, and `point` is the ray that the best
    points follow for each unit of the level. That ray is zero until it is known.
    """

    level: float
    height: float
    slope: float
    point: Floats


class Arc(NamedTuple):
    """The function `(height + slope * step + bend * step**2) / (start + step)`, for steps up to `length`."""

    start: float
    length: float
    height: float
    slope: float
    bend: float

    def at(self, step: float) -> float:
        """The value, or the limit where the level is zero or infinite."""
        if step == math.inf:
            return math.copysign(math.inf, self.bend) if self.bend else self.slope
        if self.start + step == 0:
            return math.copysign(math.inf, self.height) if self.height else self.slope
        return (self.height + (self.slope + self.bend * step) * step) / (self.start + step)

    @property
    def best_step(self) -> float:
        steps = [0.0, self.length]
        if self.bend > 0 and (room := (self.height - self.slope * self.start) / self.bend) > 0:
            steps.append(min(room / (self.start + math.sqrt(self.start**2 + room)), self.length))
        return min(steps, key=self.at)


def denoised(number: float, size: float) -> float:
    """Zero if it is only the rounding of a sum of this size, since at a limit its sign decides."""
    return 0.0 if abs(number) <= NOISE * size else number


@dataclass(frozen=True, eq=False)
class LevelInterval:
    """The levels between two supports."""

    objective: LinearPlusRatio
    left: Support
    right: Support

    @property
    def length(self) -> float:
        return self.right.level - self.left.level

    def _arc(self, left: float, right: float, rise: float) -> Arc:
        """The arc between two heights. The linear part grows by `rise` on the way."""
        length = self.length
        if length == 0:
            return Arc(self.left.level, 0.0, min(left, right), 0.0, 0.0)
        return Arc(self.left.level, length, left, (right - left) / length - rise, rise / length)

    @cached_property
    def below(self) -> Arc:
        left, right = self.left, self.right
        if self.length < math.inf:
            return self._arc(left.height, right.height, right.slope - left.slope)
        slope = left.slope + right.height + right.slope * left.level
        return Arc(left.level, math.inf, left.height, slope, right.slope)

    @cached_property
    def bound(self) -> float:
        bound = self.below.at(self.below.best_step)
        return bound if all(map(math.isfinite, self.below[2:])) else -math.inf

    @cached_property
    def above(self) -> Arc:
        """The objective at `point(step)`."""
        objective, left, right = self.objective, self.left, self.right
        linear, top = objective.linear, objective.top
        height = objective.scaled_value(left.level, left.point)
        if left.level == 0 and left.height == 0:
            height = 0.0
        if self.length < math.inf:
            rise = linear.at(right.point) - linear.at(left.point)
            return self._arc(height, objective.scaled_value(right.level, right.point), rise)
        summands = linear.coefficients * right.point[linear.columns]
        bend = denoised(float(summands.sum()), float(np.abs(summands).sum())) if right.slope else 0.0
        slope = linear.at(left.point) + left.level * bend + top.at(right.point) - top.constant
        return Arc(left.level, math.inf, height, slope, bend)

    def point(self, step: float) -> Floats:
        if self.length == math.inf:
            return self.left.point + step * self.right.point
        share = step / self.length if self.length else 0.0
        return (1 - share) * self.left.point + share * self.right.point

    @property
    def is_stable(self) -> bool:
        """Whether the points that move along a line from one end to the other are all optimal."""
        if self.length == math.inf:
            return bool(self.right.point.any())
        if self.length <= LP * self.right.level:
            return True
        size = max(
            abs(end.level * self.objective.linear.at(end.point)) + abs(self.objective.top.at(end.point))
            for end in (self.left, self.right)
        )
        size = min(size, (abs(self.above.at(self.length / 2)) or math.inf) * self.right.level)
        return abs(self.below.bend - self.above.bend) * self.length**2 <= LP * size
