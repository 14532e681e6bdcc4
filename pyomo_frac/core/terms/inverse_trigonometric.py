"""The arcsine and the arctangent. `acos` is read as pi/2 minus the arcsine."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Elementary
from pyomo_frac.core.terms.inflected import Sigmoid

_QUARTER = math.pi / 2


@dataclass(frozen=True)
class Asin(Elementary, Sigmoid):
    """A `Domain` has its edge at zero, so the reader states this one by roots of `1 - x` and `1 + x`."""

    ufunc = np.arcsin

    def gradient(self, arguments: Floats) -> Floats:
        return 1 / np.sqrt((1 - arguments) * (1 + arguments))

    def hessian(self, arguments: Floats) -> Floats:
        return arguments * self.gradient(arguments)[None] ** 3

    def _ends(self, lower: Floats, upper: Floats) -> Bounds:
        return np.clip(lower[0], -1.0, 1.0), np.clip(upper[0], -1.0, 1.0)

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        return super().interval(np.clip(lower, -1.0, 1.0), np.clip(upper, -1.0, 1.0))

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        least, most = super().slopes(np.clip(lower, -1.0, 1.0), np.clip(upper, -1.0, 1.0))
        return np.minimum(least, 1e7), most

    def inverse(self, values: Floats) -> Floats:
        return np.sin(np.clip(values, -_QUARTER, _QUARTER))

    def where_slope_is(self, slope: Floats) -> Floats:
        return np.sqrt(1 - slope**-2.0)


@dataclass(frozen=True)
class Atan(Elementary, Sigmoid):
    ufunc = np.arctan

    def gradient(self, arguments: Floats) -> Floats:
        return 1 / (1 + arguments**2)

    def hessian(self, arguments: Floats) -> Floats:
        return -2 * arguments * self.gradient(arguments)[None] ** 2

    def inverse(self, values: Floats) -> Floats:
        return np.where(np.abs(values) < _QUARTER, np.tan(values), np.copysign(np.inf, values))

    def where_slope_is(self, slope: Floats) -> Floats:
        return np.sqrt((1 - slope) / slope)
