"""Arithmetic on quotients of polynomials of degree at most two, with a bound on the rounding in each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import ROUNDING


class NotQuadratic(Exception):
    """The result is no quotient of two quadratics."""


@dataclass(frozen=True, eq=False)
class Polynomial:
    #: A number, a vector a for a'(x, 1), or a matrix Q for (x, 1)' Q (x, 1).
    entries: Any
    #: The size of the summands behind its values on the unit cube. Rounding errors are a small share of it.
    size: float

    @staticmethod
    def of(entries: Any) -> Polynomial:
        return Polynomial(np.asarray(entries, dtype=float), float(np.abs(entries).sum()))

    @property
    def degree(self) -> int:
        return np.ndim(self.entries)

    @property
    def sign(self) -> int:
        """1 or -1 if a polynomial of degree at most one keeps its sign on the unit cube, and otherwise 0."""
        if self.degree == 2:
            return 0
        *slopes, constant = np.atleast_1d(self.entries)
        least, most = constant + np.minimum(slopes, 0).sum(), constant + np.maximum(slopes, 0).sum()
        return 1 if least >= 0 else -1 if most <= 0 else 0

    def padded(self, shape: tuple[int, ...]) -> Floats:
        """The entries as those of a polynomial of a higher degree."""
        entries = np.zeros(shape)
        entries[(-1,) * (len(shape) - self.degree)] = self.entries
        return entries

    def __add__(self, other: Polynomial) -> Polynomial:
        low, high = (self, other) if self.degree < other.degree else (other, self)
        entries = high.entries + low.padded(high.entries.shape)
        is_constant = high.degree == 1 and not entries[:-1].any()
        return Polynomial(entries[-1] if is_constant else entries, self.size + other.size)

    def __mul__(self, other: Polynomial) -> Polynomial:
        if self.degree + other.degree > 2:
            raise NotQuadratic
        return Polynomial(np.multiply.outer(self.entries, other.entries), self.size * other.size)

    def scaled(self, factor: float) -> Polynomial:
        return Polynomial(factor * self.entries, abs(factor) * self.size)

    def multiple_of(self, other: Polynomial) -> float | None:
        """The factor by which this is a multiple of the other up to rounding, or None."""
        if self.degree != other.degree or not other.entries.any():
            return None
        place = np.abs(other.entries).argmax()
        factor = float(self.entries.flat[place] / other.entries.flat[place])
        return factor if np.abs(self.entries - factor * other.entries).sum() <= ROUNDING * self.size else None


ONE = Polynomial.of(1.0)


@dataclass(frozen=True, eq=False)
class Quotient:
    """`top / bottom`, where `bottom` is positive at every point at which the model is defined."""

    top: Polynomial
    bottom: Polynomial = ONE

    @property
    def is_constant(self) -> bool:
        return self.top.degree == 0 and self.bottom is ONE

    def __add__(self, other: Quotient) -> Quotient:
        if self.bottom is other.bottom or np.array_equal(self.bottom.entries, other.bottom.entries):
            return Quotient(self.top + other.top, self.bottom)
        bottom = self.bottom * other.bottom
        if (factor := other.top.multiple_of(self.top)) is not None:
            # n/d + n/(c - d) is c n / (d (c - d)), whose degree is lower than it seems.
            top = Polynomial(self.top.entries, max(self.top.size, other.top.size / (abs(factor) or 1.0)))
            return Quotient(top * (other.bottom + self.bottom.scaled(factor)), bottom)
        return Quotient(self.top * other.bottom + other.top * self.bottom, bottom)

    def __mul__(self, other: Quotient) -> Quotient:
        is_whole = self.bottom is ONE and other.bottom is ONE
        return Quotient(self.top * other.top, ONE if is_whole else self.bottom * other.bottom)

    def scaled(self, factor: float) -> Quotient:
        return Quotient(self.top.scaled(factor), self.bottom)

    def reciprocal(self) -> Quotient:
        """Of a constant other than zero, or of a quotient that is known to be positive."""
        if not self.is_constant:
            return Quotient(self.bottom, self.top)
        return Quotient(Polynomial(1 / self.top.entries, float(self.top.size / self.top.entries**2)))
