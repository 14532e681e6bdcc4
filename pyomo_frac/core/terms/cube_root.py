"""The real cube root, which unlike the power 1/3 is defined for negative arguments too."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.terms.inflected import Sigmoid


@dataclass(frozen=True)
class CubeRoot(Sigmoid):
    def value(self, arguments: Floats) -> Floats:
        return np.cbrt(arguments[0])

    def gradient(self, arguments: Floats) -> Floats:
        return np.cbrt(arguments) ** -2.0 / 3

    def hessian(self, arguments: Floats) -> Floats:
        return -2 / 9 * np.cbrt(arguments)[None] ** -5.0

    def inverse(self, values: Floats) -> Floats:
        return values**3

    def where_slope_is(self, slope: Floats) -> Floats:
        return (3 * slope) ** -1.5

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return arguments[0] / abs(arguments[0]) ** (2 / 3)
