"""A constant power of one argument."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Curvature, Domain, Univariate


@dataclass(frozen=True)
class Power(Univariate):
    """x ** exponent. Unless the exponent is positive and even, the domain is x >= 0."""

    exponent: float

    @property
    def curvature(self) -> Curvature:
        return Curvature.concave if 0 < self.exponent < 1 else Curvature.convex

    @property
    def domain(self) -> Domain:
        if self.exponent < 0:
            return Domain.positive
        return Domain.nonnegative if self.exponent % 2 else Domain.everywhere

    def value(self, arguments: Floats) -> Floats:
        return np.where(arguments[0] >= self.start, arguments[0] ** self.exponent, np.nan)

    def gradient(self, arguments: Floats) -> Floats:
        return self.exponent * arguments ** (self.exponent - 1)

    def hessian(self, arguments: Floats) -> Floats:
        return self.exponent * (self.exponent - 1) * arguments[None] ** (self.exponent - 2)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        roots = (np.maximum([value_lower, value_upper], 0.0) + 0.0) ** (1 / self.exponent)
        near, far = roots.min(0), roots.max(0)
        return (near[None], far[None]) if self.restricts else symmetric_preimage(lower, upper, near, far)

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return arguments[0] ** self.exponent


def symmetric_preimage(lower: Floats, upper: Floats, near: Floats, far: Floats) -> Bounds:
    """The hull of the points of an interval with near <= |x| <= far."""
    return np.where(lower > -near, near, -far), np.where(upper < near, -near, far)
