"""Bounds on a function of one variable for all x >= start, where intervals give infinity minus infinity.

Each quantity is held as x**power times an interval, so that the fastest-growing summand decides its sign.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.terms.absolute import Absolute
from pyomo_frac.core.terms.base import Function, multiply
from pyomo_frac.core.terms.exponential import Exp, Log
from pyomo_frac.core.terms.power import Power
from pyomo_frac.core.terms.product import Product
from pyomo_frac.core.terms.ratio import Ratio
from pyomo_frac.core.tolerances import NOISE

# An exponential is bounded by a power this high, and a logarithm by one this low.
_EXP_POWER, _LOG_POWER = 12.0, 1 / 16
Range = tuple[float, float]


def _times(first: Range, second: Range) -> Range:
    least, most = multiply(*(np.array([end]) for end in (*first, *second)))
    return _outward(float(least[0]), float(most[0]))


def _outward(least: float, most: float) -> Range:
    return least * (1 - math.copysign(NOISE, least)), most * (1 + math.copysign(NOISE, most))


class Tail(NamedTuple):
    """A quantity within `x**power * factor` for every x from a start on. That start is at least 1."""

    power: float
    factor: Range

    def as_power(self, power: float, start: float) -> Range:
        """The factor that goes with another power."""
        edge = float(np.float64(start) ** (self.power - power))
        if power > self.power:
            return _times(self.factor, (0.0, edge))
        return _times(self.factor, (edge, edge if power == self.power else math.inf))


def tail_sum(parts: list[tuple[float, Tail]], constant: float, start: float) -> Tail:
    parts = [(weight, part) for weight, part in [*parts, (constant, Tail(0.0, (1.0, 1.0)))] if weight]
    power = max((part.power for _, part in parts), default=0.0)
    ends = [_times((weight, weight), part.as_power(power, start)) for weight, part in parts]
    return Tail(power, (sum(end[0] for end in ends), sum(end[1] for end in ends)))


def _interval(function: Function, *ranges: Range) -> Range:
    lower, upper = np.array(ranges).T[:, :, None]
    return _outward(*(float(end[0]) for end in function.interval(lower, upper)))


def _peak(rate: float, power: float, start: float) -> float:
    """The largest value of x**_EXP_POWER * exp(-rate * x**power) from the start on."""
    logarithm = max(math.log(start), math.log(_EXP_POWER / (rate * power)) / power)
    return max(float(np.exp(_EXP_POWER * logarithm - rate * np.exp(power * logarithm))), 1e-300) * (1 + 1e-9)


def tail_of(function: Function, arguments: list[Tail], start: float) -> Tail:
    power, (least, most) = arguments[0]
    factors = [argument.factor for argument in arguments]
    if isinstance(function, Product | Ratio):
        sign = 1 if isinstance(function, Product) else -1
        return Tail(power + sign * arguments[1].power, _interval(function, *factors))
    if isinstance(function, Power | Absolute):
        return Tail(power * getattr(function, "exponent", 1.0), _interval(function, *factors))
    if isinstance(function, Exp) and power > 0 and -math.inf < most < 0:
        return Tail(-_EXP_POWER, (0.0, _peak(-most, power, start)))
    if isinstance(function, Exp) and power > 0 and 0 < least < math.inf:
        return Tail(_EXP_POWER, (1 / _peak(least, power, start), math.inf))
    if isinstance(function, Log) and power and least > 0:
        top = max(math.log(start), 1 / _LOG_POWER)
        logarithm = Tail(_LOG_POWER, (0.0, top * math.exp(-_LOG_POWER * top)))
        return tail_sum([(power, logarithm), (1.0, Tail(0.0, _interval(function, *factors)))], 0.0, start)
    return Tail(0.0, _interval(function, *(argument.as_power(0.0, start) for argument in arguments)))
