"""Recognizes multiples among rounded numbers: parallel forms, and the common step of decimals."""

import math
from fractions import Fraction

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine
from pyomo_frac.core.tolerances import ROUNDING


def slope_along(form: Affine, base: Affine, tolerance: float = ROUNDING) -> float | None:
    """The k with `form = k * base + b` for some b, up to a relative `tolerance` in each coefficient."""
    if len(form.columns) == 0:
        return 0.0
    if form.columns.tobytes() != base.columns.tobytes():
        return None
    slope = form.coefficients.item(0) / base.coefficients.item(0)
    if (scaled := slope * base.coefficients).tobytes() == form.coefficients.tobytes():
        return slope
    return (
        slope if (np.abs(form.coefficients - scaled) <= tolerance * np.abs(form.coefficients)).all() else None
    )


def multiple(form: Affine, base: Affine, tolerance: float = ROUNDING) -> float | None:
    """The nonzero k with `form = k * base`, constants included."""
    k = slope_along(form, base, tolerance)
    return k if k and abs(form.constant - k * base.constant) <= tolerance * abs(form.constant) else None


def common_step(numbers: Floats, largest_denominator: int) -> Fraction | None:
    """The largest fraction of which all numbers are integer multiples, up to rounding."""
    numerator, denominator = 0, 1
    for number in set(numbers.tolist()):
        fraction = Fraction(number).limit_denominator(largest_denominator)
        numerator = math.gcd(numerator, fraction.numerator)
        denominator = math.lcm(denominator, fraction.denominator)
        if abs(fraction - number) > ROUNDING * abs(number) or denominator > largest_denominator:
            return None
    return Fraction(numerator, denominator)
