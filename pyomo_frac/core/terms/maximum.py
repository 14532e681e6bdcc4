"""The largest of several arguments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Curvature, Cuts, Function, lines

# Only this many arguments get a row at once. The others get theirs when an LP point violates it.
_MAX_FIRST_ROWS = 64


@dataclass(frozen=True)
class Maximum(Function):
    curvature = Curvature.convex
    is_piecewise_linear = True

    def value(self, arguments: Floats) -> Floats:
        return arguments.max(0)

    def gradient(self, arguments: Floats) -> Floats:
        return (np.arange(len(arguments))[:, None] == arguments.argmax(0)).astype(float)

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        return lower.max(0), upper.max(0)

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        return np.zeros_like(lower), np.ones_like(lower)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        reaches = upper >= value_lower
        only_one = reaches & (reaches.sum(0) == 1)
        return np.where(only_one, value_lower, -np.inf), np.broadcast_to(value_upper, upper.shape)

    def envelope(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Cuts:
        """The maximum is at most least + sum(max(0, argument - least)); take the secant of each summand."""
        least = lower.max(0)
        slopes = np.where(upper > least, (upper - least) / (upper - lower), 0.0)
        intercept = least + np.where(upper > least, upper - least - slopes * upper, 0.0).sum(0)
        return lines(slopes[None], intercept[None], -1)

    def first_tangents(self, lower: Floats, upper: Floats) -> list[Floats]:
        units = np.eye(min(len(lower), _MAX_FIRST_ROWS), len(lower))
        return [np.broadcast_to(unit[:, None], lower.shape) for unit in units]

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        if len(arguments) == 1:
            return arguments[0]
        half = len(arguments) // 2
        left, right = self.express(arguments[:half], library), self.express(arguments[half:], library)
        return (left + right + abs(left - right)) / 2
