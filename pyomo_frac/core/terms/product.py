"""The product of two arguments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Cuts, Function, invert, multiply

_SIDES = np.array([1.0, 1.0, -1.0, -1.0])[:, None]


def mccormick(a_lower: Floats, a_upper: Floats, b_lower: Floats, b_upper: Floats) -> Cuts:
    """The four rows in (a, b, a b) that describe the convex hull of a product on a box."""
    a = np.array([a_lower, a_upper, a_lower, a_upper])
    b = np.array([b_lower, b_upper, b_upper, b_lower])
    coefficients = np.empty((4, 3, len(a_lower)))
    coefficients[:, 0], coefficients[:, 1], coefficients[:, 2] = _SIDES * b, _SIDES * a, -_SIDES
    return Cuts(coefficients, _SIDES * a * b, (1, 1, -1, -1))


@dataclass(frozen=True)
class Product(Function):
    def value(self, arguments: Floats) -> Floats:
        return arguments[0] * arguments[1]

    def gradient(self, arguments: Floats) -> Floats:
        return arguments[::-1]

    def hessian(self, arguments: Floats) -> Floats:
        return (1 - np.eye(2))[:, :, None] * np.ones(arguments.shape[1])

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        return multiply(lower[0], upper[0], lower[1], upper[1])

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        return lower[::-1], upper[::-1]

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        other_lower, other_upper = lower[::-1], upper[::-1]
        least, most = multiply(value_lower, value_upper, *invert(other_lower, other_upper))
        # If the product and one factor may be zero, the other factor may be anything.
        is_free = (other_lower <= 0) & (other_upper >= 0) & (value_lower <= 0) & (value_upper >= 0)
        return np.where(is_free, -np.inf, least), np.where(is_free, np.inf, most)

    def envelope(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Cuts:
        return mccormick(lower[0], upper[0], lower[1], upper[1])

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return arguments[0] * arguments[1]
