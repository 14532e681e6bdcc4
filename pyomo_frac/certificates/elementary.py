"""The standard functions of an asymptotic series. Each raises `Undecided` where it has no such series."""

from collections.abc import Callable
from typing import Any

from pyomo_frac.certificates.series import CONSTANT, Monomial, Series, Undecided
from pyomo_frac.core.precision import precise
from pyomo_frac.core.tolerances import NOISE

exp, log, sqrt = Series.exp, Series.log, Series.sqrt


def _grows(series: Series) -> bool:
    return series.order is not None and series.order > CONSTANT


def _parts(series: Series) -> tuple[Monomial, Series]:
    """The finite limit, and the rest, which tends to zero."""
    if _grows(series) or (series.rest is not None and series.rest >= CONSTANT):
        raise Undecided
    zero = Monomial(CONSTANT, precise().zero, precise().zero)
    limit = next((monomial for monomial in series.monomials if monomial.growth == CONSTANT), zero)
    return limit, Series([m for m in series.monomials if m.growth < CONSTANT], series.rest)


def _odd(small: Series, coefficient: Callable[[int], Any]) -> Series:
    return small.expansion(lambda k: coefficient(k) if k % 2 else 0)


def _wave(series: Series, quarters: int) -> Series:
    """`sin(series + quarters * pi / 2)`. If the argument grows, that oscillates and has no series."""
    context, ((_, at, size), small) = precise(), _parts(series)
    derivatives = [context.sin(at), context.cos(at), -context.sin(at), -context.cos(at)]
    if any(0 < abs(derivative) <= NOISE * size for derivative in derivatives):
        # Only the rounding of pi keeps this from zero.
        raise Undecided
    return small.expansion(lambda k: derivatives[(k + quarters) % 4] / context.factorial(k))


def sin(series: Series) -> Series:
    return _wave(series, 0)


def cos(series: Series) -> Series:
    return _wave(series, 1)


def tan(series: Series) -> Series:
    return sin(series) / cos(series)


def atan(series: Series) -> Series:
    context = precise()
    if _grows(series):
        return Series.of(series.sign * context.pi / 2) - atan(1 / series)
    (_, at, _), small = _parts(series)
    # The addition theorem leaves an angle that tends to zero.
    angle = small / (series * at + 1)
    return _odd(angle, lambda k: context.mpf(-1) ** (k // 2) / k) + context.atan(at)


def asin(series: Series) -> Series:
    return 2 * atan(series / (1 + sqrt((1 - series) * (1 + series))))


def sinh(series: Series) -> Series:
    return (exp(series) - exp(-series)) / 2


def cosh(series: Series) -> Series:
    return (exp(series) + exp(-series)) / 2


def tanh(series: Series) -> Series:
    return sinh(series) / cosh(series)


def asinh(series: Series) -> Series:
    size = abs(series)
    return log(size + sqrt(size * size + 1)) * series.sign


def floor(series: Series) -> Series:
    """Constant for large t, unless the argument grows or tends to a jump that rounding may have moved."""
    context = precise()
    if _grows(series):
        # What is rounded away stays below 1.
        return Series(series.monomials, max(series.rest or CONSTANT, CONSTANT))
    (_, at, size), small = _parts(series)
    nearest = context.nint(at)
    if at == nearest:
        return Series.of(nearest - (small.sign < 0))
    if abs(at - nearest) <= NOISE * size:
        raise Undecided
    return Series.of(context.floor(at))
