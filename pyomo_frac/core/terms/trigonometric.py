"""The sine, the cosine and the tangent."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats, Mask
from pyomo_frac.core.terms.base import Elementary
from pyomo_frac.core.terms.inflected import Inflected
from pyomo_frac.core.tolerances import ROUNDING

_TURN, _QUARTER = 2 * math.pi, math.pi / 2
# Further out, the rounding of a multiple of pi moves a stationary point too far for a valid line.
_MAX_RADIANS = 1e6


def _slack(at: Floats) -> Floats:
    """More than the error of a point that is found by adding periods."""
    return 2 * ROUNDING * (np.abs(at) + _TURN)


def _first(phase: Floats | float, period: float, start: Floats) -> Floats:
    """The first point `phase + k * period` at or after `start`, or short of it only by rounding."""
    return phase + period * np.ceil((start - _slack(start) - phase) / period)


def _entry(start: Floats, opens: Floats, closes: Floats, period: float) -> Floats:
    """A lower bound on the first point from `start` on in any `[opens, closes] + k * period`."""
    found = _first(closes, period, start) - (closes - opens)
    return np.fmax(start, found - _slack(found))


def _wave_range(ends: Floats, lower: Floats, upper: Floats, crest: float) -> Bounds:
    """The range of a wave of height 1, given its values at both ends."""
    reach = upper + _slack(upper)
    has_trough, has_crest = (~(_first(phase, _TURN, lower) > reach) for phase in (crest + math.pi, crest))
    return np.where(has_trough, -1.0, ends.min(0)), np.where(has_crest, 1.0, ends.max(0))


class _Periodic(Inflected):
    def _ends(self, lower: Floats, upper: Floats) -> Bounds:
        is_near = np.maximum(-lower[0], upper[0]) < _MAX_RADIANS
        return np.where(is_near, lower[0], np.nan), np.where(is_near, upper[0], np.nan)


class _Wave(_Periodic):
    """cos(x - crest)."""

    crest: ClassVar[float]

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        return _wave_range(np.array([self.value(lower), self.value(upper)]), lower[0], upper[0], self.crest)

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        ends = np.array([self.gradient(lower), self.gradient(upper)])
        return _wave_range(ends, lower, upper, self.crest - _QUARTER)

    def stationary(self, slope: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        # From one period to the next the extremes change by the same amount, so the outermost decide.
        angle = np.arcsin(slope)
        phases = self.crest - angle, self.crest + math.pi + angle
        return [_first(phase, _TURN, start) for phase in phases for start in (lower, upper - _TURN)]

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        near, far = np.arccos(np.clip([value_upper + ROUNDING, value_lower - ROUNDING], -1.0, 1.0))

        def entry(start: Floats, crest: float) -> Floats:
            rising = _entry(start, crest - far, crest - near, _TURN)
            return np.minimum(rising, _entry(start, crest + near, crest + far, _TURN))

        return entry(lower, self.crest), -entry(-upper, -self.crest)


@dataclass(frozen=True)
class Sin(Elementary, _Wave):
    crest = _QUARTER
    ufunc = np.sin

    def gradient(self, arguments: Floats) -> Floats:
        return np.cos(arguments)

    def hessian(self, arguments: Floats) -> Floats:
        return -np.sin(arguments)[None]


@dataclass(frozen=True)
class Cos(Elementary, _Wave):
    crest = 0.0
    ufunc = np.cos

    def gradient(self, arguments: Floats) -> Floats:
        return -np.sin(arguments)

    def hessian(self, arguments: Floats) -> Floats:
        return -np.cos(arguments)[None]

    def natural_size(self, scales: Floats) -> Floats:
        return np.ones(scales.shape[1])


def _has_pole(lower: Floats, upper: Floats) -> Mask:
    return ~((upper - lower < math.pi) & (np.cos(lower) * np.cos(upper) > 0))


@dataclass(frozen=True)
class Tan(Elementary, _Periodic):
    """No floating-point number is a pole, so every point has a value."""

    ufunc = np.tan

    def gradient(self, arguments: Floats) -> Floats:
        return 1 + np.tan(arguments) ** 2

    def hessian(self, arguments: Floats) -> Floats:
        return 2 * np.tan(arguments) * self.gradient(arguments)[None]

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        has_pole = _has_pole(lower[0], upper[0])
        return np.where(has_pole, -np.inf, self.value(lower)), np.where(has_pole, np.inf, self.value(upper))

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        least, most = self.interval(lower, upper)
        gentlest = np.where(np.isinf(least), -np.inf, 1 + np.clip(0.0, least, most) ** 2)
        return gentlest[None], (1 + np.maximum(-least, most) ** 2)[None]

    def _ends(self, lower: Floats, upper: Floats) -> Bounds:
        return super()._ends(np.where(_has_pole(lower, upper), np.nan, lower), upper)

    def stationary(self, slope: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        zero, angle = math.pi * np.round((lower + upper) / _TURN), np.arctan(np.sqrt(slope - 1))
        return [zero - angle, zero + angle]

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        opens, closes = np.arctan(value_lower), np.arctan(value_upper)
        return _entry(lower, opens, closes, math.pi), -_entry(-upper, -closes, -opens, math.pi)
