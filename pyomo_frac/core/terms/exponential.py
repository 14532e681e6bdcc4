"""The exponential and the natural logarithm."""

from dataclasses import dataclass

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Curvature, Domain, Elementary, Univariate


@dataclass(frozen=True)
class Exp(Elementary, Univariate):
    curvature = Curvature.convex
    ufunc = np.exp

    def gradient(self, arguments: Floats) -> Floats:
        return np.exp(arguments)

    def hessian(self, arguments: Floats) -> Floats:
        return np.exp(arguments)[None]

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        # Underflow must not make a positive value zero, nor overflow a finite one infinite.
        return np.minimum(np.exp(lower[0]), 1e300), np.maximum(np.exp(upper[0]), 1e-300)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        return np.log(np.maximum(value_lower, 0.0))[None], np.log(np.maximum(value_upper, 0.0))[None]

    def natural_size(self, scales: Floats) -> Floats:
        return np.ones(scales.shape[1])


@dataclass(frozen=True)
class Log(Elementary, Univariate):
    curvature = Curvature.concave
    domain = Domain.positive
    ufunc = np.log

    def gradient(self, arguments: Floats) -> Floats:
        return 1 / arguments

    def hessian(self, arguments: Floats) -> Floats:
        return -(arguments[None] ** -2.0)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        return np.exp(value_lower)[None], np.exp(value_upper)[None]

    def natural_size(self, scales: Floats) -> Floats:
        return np.ones(scales.shape[1])
