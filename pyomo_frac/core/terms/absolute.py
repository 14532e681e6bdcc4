"""The absolute value of one argument."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Curvature, Univariate
from pyomo_frac.core.terms.power import symmetric_preimage


@dataclass(frozen=True)
class Absolute(Univariate):
    curvature = Curvature.convex
    is_piecewise_linear = True

    def value(self, arguments: Floats) -> Floats:
        return np.abs(arguments[0])

    def gradient(self, arguments: Floats) -> Floats:
        return np.where(arguments < 0, -1.0, 1.0)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        return symmetric_preimage(lower, upper, np.maximum(value_lower, 0.0), value_upper)

    def first_tangents(self, lower: Floats, upper: Floats) -> list[Floats]:
        return [-np.ones_like(lower), np.ones_like(lower)]

    def split(self, lower: float, upper: float, at: float) -> float:
        return 0.0 if lower < 0 < upper else super().split(lower, upper, at)

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return abs(arguments[0])
