"""Asymptotic series in a parameter t that grows without end: sums of c * exp(...) * t**p * log(t)**q."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import total_ordering
from typing import Any, NamedTuple

from pyomo_frac.core.precision import VANISHING, precise
from pyomo_frac.core.tolerances import NOISE, ROUNDING

_MOST_MONOMIALS = 6
#: (p, q) stands for t**p * log(t)**q. The constant has no growth, so its pair stands for log(log(t)).
Basis = tuple[Fraction, Fraction]
_LOG: Basis = (Fraction(0), Fraction(1))
_LOG_LOG: Basis = (Fraction(0), Fraction(0))


class Undecided(ArithmeticError):
    """The expression is undefined for large t, or these series cannot tell how it behaves."""


@total_ordering
class Growth:
    """An order of growth, held as its logarithm: a weight for each basis function."""

    def __init__(self, weights: dict[Basis, Fraction] | None = None) -> None:
        self.weights = {basis: weight for basis, weight in (weights or {}).items() if weight}

    def __mul__(self, other: Growth) -> Growth:
        mine, theirs = self.weights, other.weights
        return Growth({basis: mine.get(basis, 0) + theirs.get(basis, Fraction(0)) for basis in mine | theirs})

    def __pow__(self, exponent: Fraction | int) -> Growth:
        return Growth({basis: weight * exponent for basis, weight in self.weights.items()})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Growth) and self.weights == other.weights

    def __hash__(self) -> int:
        return hash(frozenset(self.weights.items()))

    def __lt__(self, other: Growth) -> bool:
        quotient = (self * other**-1).weights
        return bool(quotient) and quotient[max(quotient)] < 0


CONSTANT = Growth()


def _fraction(number: Any) -> Fraction:
    """Rates that agree to 40 digits come from the same numbers, and must be recognized as equal."""
    return Fraction(precise().nstr(number, 40))


class Monomial(NamedTuple):
    growth: Growth
    coefficient: Any
    #: The size of the summands of the coefficient.
    size: Any

    def times(self, other: Monomial) -> Monomial:
        size = max(self.size * abs(other.coefficient), other.size * abs(self.coefficient))
        return Monomial(self.growth * other.growth, self.coefficient * other.coefficient, size)


class Series:
    """Monomials by falling growth, and a remainder that grows no faster than `rest`, if there is one."""

    def __init__(self, monomials: Iterable[Monomial] = (), rest: Growth | None = None) -> None:
        totals: dict[Growth, Monomial] = {}
        for growth, coefficient, size in monomials:
            if rest is None or growth > rest:
                _, before, earlier = totals.get(growth, (growth, 0, 0))
                totals[growth] = Monomial(growth, before + coefficient, earlier + size)
        kept = (m for m in totals.values() if abs(m.coefficient) > VANISHING * m.size)
        ordered = sorted(kept, key=lambda monomial: monomial.growth, reverse=True)
        self.monomials = ordered[:_MOST_MONOMIALS]
        self.rest = ordered[_MOST_MONOMIALS].growth if len(ordered) > _MOST_MONOMIALS else rest

    @staticmethod
    def of(number: Any, power: int = 0) -> Series:
        """`number * t**power`."""
        if isinstance(number, Series):
            return number
        number = precise().mpf(number)
        return Series([Monomial(Growth({_LOG: Fraction(power)}), number, abs(number))])

    @property
    def is_zero(self) -> bool:
        return not self.monomials and self.rest is None

    @property
    def lead(self) -> Monomial:
        """The monomial that decides the behaviour, unless it is mere rounding of the data."""
        if not self.monomials or abs(self.monomials[0].coefficient) <= NOISE * self.monomials[0].size:
            raise Undecided
        return self.monomials[0]

    @property
    def sign(self) -> int:
        """The sign for all large t."""
        return 0 if self.is_zero else 1 if self.lead.coefficient > 0 else -1

    @property
    def order(self) -> Growth | None:
        return self.monomials[0].growth if self.monomials else self.rest

    @property
    def limit(self) -> float:
        if self.order is None or self.order < CONSTANT:
            return 0.0
        return float(self.lead.coefficient) if self.lead.growth == CONSTANT else self.sign * float("inf")

    @property
    def falls_to_its_limit(self) -> bool:
        """Whether the series is above its finite limit for all large t."""
        return next((bool(m.coefficient > 0) for m in self.monomials if m.growth < CONSTANT), False)

    def without_rounding(self) -> Series:
        """The series without the growing monomials that only the rounding of the model's numbers leaves."""

        def is_real(m: Monomial) -> bool:
            # On a path that starts far out, a true limit is a tiny share of its summands.
            share = NOISE if m.growth > CONSTANT else ROUNDING
            return m.growth < CONSTANT or abs(m.coefficient) > share * m.size

        return Series(filter(is_real, self.monomials), self.rest)

    @staticmethod
    def total(parts: Iterable[Series]) -> Series:
        parts = list(parts)
        rests = [part.rest for part in parts if part.rest is not None]
        return Series((m for part in parts for m in part.monomials), max(rests, default=None))

    def __add__(self, other: Any) -> Series:
        return Series.total([self, Series.of(other)])

    def __mul__(self, other: Any) -> Series:
        other = Series.of(other)
        pairs = (self.rest, other.order), (other.rest, self.order)
        rests = [rest * order for rest, order in pairs if rest is not None and order is not None]
        products = (a.times(b) for a, b in itertools.product(self.monomials, other.monomials))
        return Series(products, max(rests, default=None))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Series:
        return self * -1

    def __sub__(self, other: Any) -> Series:
        return self + Series.of(other) * -1

    def __rsub__(self, other: Any) -> Series:
        return -self + other

    def __truediv__(self, other: Any) -> Series:
        return self * Series.of(other) ** -1

    def __rtruediv__(self, other: Any) -> Series:
        return self**-1 * other

    def __abs__(self) -> Series:
        return self * self.sign if self.monomials else self

    def expansion(self, coefficient: Callable[[int], Any]) -> Series:
        """`sum(coefficient(k) * self**k)`, for a series that tends to zero."""
        parts, power = [], Series.of(1)
        for k in range(_MOST_MONOMIALS):
            parts.append(power * coefficient(k))
            power = power * self
        return Series.total([*parts, Series((), power.order)])

    def _relative_tail(self) -> Series:
        """The u in `self = lead * (1 + u)`."""
        growth, coefficient, _ = self.lead
        inverse = Series([Monomial(growth**-1, 1 / coefficient, 1 / abs(coefficient))])
        return Series(self.monomials[1:], self.rest) * inverse

    def __pow__(self, exponent: float) -> Series:
        if self.is_zero and exponent > 0:
            return self
        if exponent == 2:
            return self * self
        context, (growth, coefficient, size) = precise(), self.lead
        if coefficient < 0 and exponent % 1:
            raise Undecided
        factor = coefficient ** context.mpf(exponent)
        head = Series([Monomial(growth ** Fraction(exponent), factor, abs(factor) * size / abs(coefficient))])
        return head * self._relative_tail().expansion(lambda k: context.binomial(exponent, k))

    def sqrt(self) -> Series:
        return self**0.5

    def log(self) -> Series:
        growth, coefficient, _ = self.lead
        if coefficient < 0 or _LOG_LOG in growth.weights:
            raise Undecided
        context = precise()
        weights = {basis: context.mpf(w.numerator) / w.denominator for basis, w in growth.weights.items()}
        head = [Monomial(Growth({_LOG: p, _LOG_LOG: q}), w, abs(w)) for (p, q), w in weights.items()]
        logarithm = context.log(coefficient)
        head.append(Monomial(CONSTANT, logarithm, abs(logarithm) + 1))
        return Series(head) + self._relative_tail().expansion(lambda k: k and -(context.mpf(-1) ** k) / k)

    def exp(self) -> Series:
        if self.rest is not None and self.rest >= CONSTANT:
            raise Undecided
        context, rates, factor = precise(), {}, precise().one
        for monomial in self.monomials:
            weights = monomial.growth.weights
            if monomial.growth == CONSTANT:
                factor = context.exp(monomial.coefficient)
            elif monomial.growth > CONSTANT:
                if weights.keys() - {_LOG, _LOG_LOG}:
                    raise Undecided
                basis = weights.get(_LOG, Fraction(0)), weights.get(_LOG_LOG, Fraction(0))
                rates[basis] = _fraction(Series([monomial]).lead.coefficient)
        vanishing = Series([m for m in self.monomials if m.growth < CONSTANT], self.rest)
        head = Series([Monomial(Growth(rates), factor, factor)])
        return head * vanishing.expansion(lambda k: 1 / context.factorial(k))
