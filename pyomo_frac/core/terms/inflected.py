"""Smooth functions of one argument that are convex in some places and concave in others."""

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Cuts, LocallyCut, lines
from pyomo_frac.core.tolerances import ROUNDING

# Halvings of the range of slopes in the search for a tangent of the envelope.
_BISECTIONS = 14


class Inflected(LocallyCut):
    """For any slope, the extremes of `f(x) - slope * x` on a box give lines below and above the function.

    These lie at the ends or at stationary points, which have closed forms. So the choice of a slope can
    cost tightness, but never validity.
    """

    def stationary(self, slope: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        """Points among which are the inner extremes of `f(x) - slope * x`. They may be NaN or outside."""
        raise NotImplementedError

    def _ends(self, lower: Floats, upper: Floats) -> Bounds:
        """The range of each argument within the domain, or NaN where no line supports the function."""
        is_finite = np.isfinite(upper[0] - lower[0])
        return np.where(is_finite, lower[0], np.nan), np.where(is_finite, upper[0], np.nan)

    def _support(self, slope: Floats, lower: Floats, upper: Floats, side: int) -> tuple[Floats, Floats]:
        """The intercept of the supporting line on one side, and a point at which it touches."""
        inner = [np.fmin(np.fmax(at, lower), upper) for at in self.stationary(slope, lower, upper)]
        points = np.array([lower, upper, *inner])
        values, rises = self.value(points[None]), slope * points
        heights = side * (values - rises) - 4 * ROUNDING * (np.abs(values) + np.abs(rises))
        touching = np.take_along_axis(points, heights.argmin(0)[None], 0)[0]
        return np.where(np.isnan(lower), np.nan, side * heights.min(0)), touching

    def envelope(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Cuts:
        """On each side, the supporting lines with the slopes of the secant and of both ends."""
        left, right = self._ends(lower, upper)
        ends = np.array([[left, right]])
        values, gradients = self.value(ends), self.gradient(ends)[0]
        secant = np.where(right > left, (values[1] - values[0]) / (right - left), 0.0)
        slopes = np.array([secant, *gradients])
        left, right = np.broadcast_to(left, slopes.shape), np.broadcast_to(right, slopes.shape)
        below, above = (lines(slopes[:, None], self._support(slopes, left, right, s)[0], s) for s in (1, -1))
        coefficients = np.concatenate([below.coefficients, above.coefficients])
        return Cuts(coefficients, np.concatenate([below.limits, above.limits]), below.sides + above.sides)

    def tangents(self, arguments: Floats, lower: Floats, upper: Floats, side: int) -> Cuts | None:
        """The function's own tangent where that supports it, and otherwise one of the envelope."""
        left, right = self._ends(lower, upper)
        at = np.clip(arguments[0], left, right)
        slope = self.gradient(at[None])[0]
        intercept, touching = self._support(slope, left, right, side)
        if (np.abs(touching - at) > 1e-6 * (right - left)).any():
            # The point of contact moves one way with the slope. Angles keep infinite slopes in reach.
            least, most = (np.arctan(end[0]) for end in self.slopes(left[None], right[None]))
            for _ in range(_BISECTIONS):
                angle = 0.5 * (least + most)
                trial = np.tan(angle)
                height, touching = self._support(trial, left, right, side)
                is_better = ~(side * (trial * at + height) <= side * (slope * at + intercept))
                slope, intercept = np.where(is_better, trial, slope), np.where(is_better, height, intercept)
                is_low = side * (at - touching) > 0
                least, most = np.where(is_low, angle, least), np.where(is_low, most, angle)
        return lines(slope[None, None], intercept[None], side)

    def natural_size(self, scales: Floats) -> Floats:
        return np.minimum(scales[0], 1.0)


class Sigmoid(Inflected):
    """An odd, rising function whose only inflection is at zero."""

    def inverse(self, values: Floats) -> Floats:
        """The argument with each value. Beyond the function's range, that end of its domain."""
        raise NotImplementedError

    def where_slope_is(self, slope: Floats) -> Floats:
        """The nonnegative argument with each slope, or NaN if there is none."""
        raise NotImplementedError

    def stationary(self, slope: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        at = self.where_slope_is(slope)
        return [at, -at]

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        return self.value(lower), self.value(upper)

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        near = self.gradient(np.clip(0.0, lower, upper))
        far = self.gradient(np.maximum(-lower, upper))
        return np.minimum(near, far), np.maximum(near, far)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        # Where the function is flat, the last digit of a value stands for a long range of arguments.
        least = self.inverse(value_lower - ROUNDING * np.abs(value_lower))
        most = self.inverse(value_upper + ROUNDING * np.abs(value_upper))
        return least[None], most[None]

    def split(self, lower: float, upper: float, at: float) -> float:
        return 0.0 if min(-lower, upper) > 0.1 * (upper - lower) else super().split(lower, upper, at)
