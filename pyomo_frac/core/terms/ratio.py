"""The quotient of two arguments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Cuts, Domain, Function, invert, multiply
from pyomo_frac.core.terms.product import mccormick


@dataclass(frozen=True)
class Ratio(Function):
    """t = n / d, relaxed as the product n = t d. Presolve proves each denominator `positive`."""

    positive: bool = False
    #: False once the rest of the problem is known to keep the denominator away from zero.
    has_pole: bool = True
    #: A denominator of either sign that moves in steps, as integers do, is at least this far from zero.
    least_size: float = 0.0

    @property
    def domain(self) -> Domain:
        if not self.has_pole:
            return Domain.everywhere
        return Domain.positive if self.positive else Domain.nonzero

    def value(self, arguments: Floats) -> Floats:
        top, bottom = arguments
        return np.where(bottom > 0 if self.positive else bottom != 0, top / bottom, np.nan)

    def gradient(self, arguments: Floats) -> Floats:
        top, bottom = arguments
        return np.array([1 / bottom, -top / bottom / bottom])

    def hessian(self, arguments: Floats) -> Floats:
        top, bottom = arguments
        mixed = -1 / bottom / bottom
        return np.array([[np.zeros_like(top), mixed], [mixed, -2 * mixed * top / bottom]])

    def _inverse(self, lower: Floats, upper: Floats) -> Bounds:
        if self.least_size:
            least, most = invert(*self._off_zero(lower[1], upper[1]))
            return np.maximum(least, -1 / self.least_size), np.minimum(most, 1 / self.least_size)
        return invert(np.maximum(lower[1], 0.0) if self.positive else lower[1], upper[1])

    def _off_zero(self, lower: Floats, upper: Floats) -> Bounds:
        """The range of a denominator without the ends that are nearer to zero than `least_size`."""
        size = self.least_size
        return np.where(np.abs(lower) < size, size, lower), np.where(np.abs(upper) < size, -size, upper)

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        return multiply(lower[0], upper[0], *self._inverse(lower, upper))

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        # The mean value theorem fails across the pole, even if the denominator jumps over it.
        inverse = (Ratio() if self.least_size else self)._inverse(lower, upper)
        least, most = multiply(*multiply(lower[0], upper[0], *inverse), *inverse)
        return np.array([inverse[0], -most]), np.array([inverse[1], -least])

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        top = multiply(value_lower, value_upper, lower[1], upper[1])
        least, most = multiply(lower[0], upper[0], *invert(value_lower, value_upper))
        # A ratio of zero says nothing about its denominator.
        is_free = (value_lower <= 0) & (value_upper >= 0) & (lower[0] <= 0) & (upper[0] >= 0)
        least, most = np.where(is_free, -np.inf, least), np.where(is_free, np.inf, most)
        if self.least_size:
            least, most = self._off_zero(np.fmax(least, lower[1]), np.fmin(most, upper[1]))
        least = np.maximum(least, 0.0) if self.positive else least
        return np.array([top[0], least]), np.array([top[1], most])

    def envelope(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Cuts:
        rows = mccormick(lower[1], upper[1], value_lower, value_upper)
        # With a denominator of unknown sign, any of the rows may bound either side.
        sides = (-1, -1, 1, 1) if self.positive else (0, 0, 0, 0)
        return Cuts(rows.coefficients[:, [2, 0, 1]], rows.limits, sides)

    def branching(self, arity: int) -> Sequence[int]:
        return (1, 2)

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return arguments[0] / arguments[1]
