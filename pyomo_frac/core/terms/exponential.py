"""The exponential and the natural logarithm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Curvature, Domain, Univariate


@dataclass(frozen=True)
class Exp(Univariate):
    curvature = Curvature.convex

    def value(self, arguments: Floats) -> Floats:
        return np.exp(arguments[0])

    def gradient(self, arguments: Floats) -> Floats:
        return np.exp(arguments)

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        # Underflow must not make a positive value zero, nor overflow a finite one infinite.
        return np.minimum(np.exp(lower[0]), 1e300), np.maximum(np.exp(upper[0]), 1e-300)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        return np.log(np.maximum(value_lower, 0.0))[None], np.log(np.maximum(value_upper, 0.0))[None]

    def natural_size(self, scales: Floats) -> Floats:
        return np.ones(scales.shape[1])

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return library.exp(arguments[0])


@dataclass(frozen=True)
class Log(Univariate):
    curvature = Curvature.concave
    domain = Domain.positive

    def value(self, arguments: Floats) -> Floats:
        return np.log(arguments[0])

    def gradient(self, arguments: Floats) -> Floats:
        return 1 / arguments

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        return np.exp(value_lower)[None], np.exp(value_upper)[None]

    def natural_size(self, scales: Floats) -> Floats:
        return np.ones(scales.shape[1])

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return library.log(arguments[0])
