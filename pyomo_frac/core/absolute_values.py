"""Writes `abs(a)` and `max(a, b)` in one way: as a multiple of an absolute value plus an affine part."""

from typing import NamedTuple

from pyomo_frac.core.problem import Affine, Term
from pyomo_frac.core.terms import Absolute, Maximum


class AbsoluteTerm(NamedTuple):
    """A term as `weight * abs(form) + rest`."""

    weight: float
    form: Affine
    rest: Affine


def as_absolute(term: Term) -> AbsoluteTerm | None:
    """Uses max(a, b) = |a - b| / 2 + (a + b) / 2. None for any other function."""
    if isinstance(term.function, Absolute):
        return AbsoluteTerm(1.0, term.arguments[0], Affine.of_constant(0.0))
    if not (isinstance(term.function, Maximum) and len(term.arguments) == 2):
        return None
    a, b = term.arguments if len(term.arguments[0].columns) else term.arguments[::-1]
    if len(b.columns) == 0:
        return AbsoluteTerm(0.5, a.scaled(1.0, -b.constant), a.scaled(0.5, 0.5 * b.constant))
    return AbsoluteTerm(0.5, Affine.total([(1.0, a), (-1.0, b)]), Affine.total([(0.5, a), (0.5, b)]))
