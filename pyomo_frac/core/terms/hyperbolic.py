"""The hyperbolic functions and their inverses. `atanh` is read as two logarithms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Curvature, Domain, Elementary, Univariate
from pyomo_frac.core.terms.inflected import Sigmoid
from pyomo_frac.core.terms.power import symmetric_preimage
from pyomo_frac.core.tolerances import ROUNDING

# Overflow must not make a finite value infinite.
_MAX_FINITE = 1e300


@dataclass(frozen=True)
class Sinh(Elementary, Sigmoid):
    ufunc = np.sinh

    def gradient(self, arguments: Floats) -> Floats:
        return np.cosh(arguments)

    def hessian(self, arguments: Floats) -> Floats:
        return np.sinh(arguments)[None]

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        return np.minimum(self.value(lower), _MAX_FINITE), np.maximum(self.value(upper), -_MAX_FINITE)

    def inverse(self, values: Floats) -> Floats:
        return np.arcsinh(values)

    def where_slope_is(self, slope: Floats) -> Floats:
        return np.arccosh(slope)


@dataclass(frozen=True)
class Cosh(Elementary, Univariate):
    curvature = Curvature.convex
    ufunc = np.cosh

    def gradient(self, arguments: Floats) -> Floats:
        return np.sinh(arguments)

    def hessian(self, arguments: Floats) -> Floats:
        return np.cosh(arguments)[None]

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        least, most = super().interval(lower, upper)
        return np.minimum(least, _MAX_FINITE), most

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        ends = np.maximum([value_lower * (1 - ROUNDING), value_upper * (1 + ROUNDING)], 1.0)
        return symmetric_preimage(lower, upper, *np.arccosh(ends))

    def natural_size(self, scales: Floats) -> Floats:
        return np.ones(scales.shape[1])


@dataclass(frozen=True)
class Tanh(Elementary, Sigmoid):
    ufunc = np.tanh

    def gradient(self, arguments: Floats) -> Floats:
        return np.cosh(arguments) ** -2.0

    def hessian(self, arguments: Floats) -> Floats:
        return -2 * np.tanh(arguments) * self.gradient(arguments)[None]

    def inverse(self, values: Floats) -> Floats:
        return np.arctanh(np.clip(values, -1.0, 1.0))

    def where_slope_is(self, slope: Floats) -> Floats:
        return np.arccosh(slope**-0.5)


@dataclass(frozen=True)
class Asinh(Elementary, Sigmoid):
    ufunc = np.arcsinh

    def gradient(self, arguments: Floats) -> Floats:
        return 1 / np.hypot(1.0, arguments)

    def hessian(self, arguments: Floats) -> Floats:
        return -arguments * self.gradient(arguments)[None] ** 3

    def inverse(self, values: Floats) -> Floats:
        return np.sinh(values)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        least, most = super().narrow(lower, upper, value_lower, value_upper)
        return np.minimum(least, _MAX_FINITE), np.maximum(most, -_MAX_FINITE)

    def where_slope_is(self, slope: Floats) -> Floats:
        return np.sqrt((1 - slope) * (1 + slope)) / slope


@dataclass(frozen=True)
class ShiftedAcosh(Univariate):
    """acosh(1 + x), whose domain starts at zero as those of the other functions do."""

    curvature = Curvature.concave
    domain = Domain.nonnegative

    def value(self, arguments: Floats) -> Floats:
        return 2 * np.arcsinh(np.sqrt(0.5 * arguments[0]))

    def gradient(self, arguments: Floats) -> Floats:
        return 1 / (np.sqrt(arguments) * np.sqrt(arguments + 2))

    def hessian(self, arguments: Floats) -> Floats:
        return -(1 + arguments) * self.gradient(arguments)[None] ** 3

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        ends = np.maximum([value_lower * (1 - ROUNDING), value_upper * (1 + ROUNDING)], 0.0)
        least, most = 2 * np.sinh(0.5 * ends) ** 2
        return np.minimum(least, _MAX_FINITE)[None], most[None]

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return 2 * library.asinh(library.sqrt(0.5 * arguments[0]))
