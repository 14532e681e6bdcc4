"""The logarithm of one plus a ratio, such as the rate of a link under interference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Function


@dataclass(frozen=True)
class LogRatio(Function):
    """log(1 + n / d), where the bounds keep n >= 0 and d > 0. It is concave in n and convex in d.

    Only the box search bounds it, so it has no envelope.
    """

    def value(self, arguments: Floats) -> Floats:
        return np.log1p(arguments[0] / arguments[1])

    def gradient(self, arguments: Floats) -> Floats:
        top, bottom = arguments
        return np.array([1 / (top + bottom), -top / bottom / (top + bottom)])

    def hessian(self, arguments: Floats) -> Floats:
        shared = -(arguments.sum(0) ** -2.0)
        return np.array([[shared, shared], [shared, shared + arguments[1] ** -2.0]])

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        return np.log1p(np.maximum(lower[0], 0.0) / upper[1]), np.log1p(upper[0] / np.maximum(lower[1], 0.0))

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return library.log(1 + arguments[0] / arguments[1])
