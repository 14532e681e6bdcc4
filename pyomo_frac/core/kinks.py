"""An absolute value, or a maximum of two forms, as a kink and a linear part."""

from typing import NamedTuple

from pyomo_frac.core.problem import Affine, Term
from pyomo_frac.core.terms import Absolute, Maximum


class Kink(NamedTuple):
    """A term as `weight * abs(form) + rest`."""

    weight: float
    form: Affine
    rest: Affine


def kink_of(term: Term) -> Kink | None:
    if isinstance(term.function, Absolute):
        return Kink(1.0, term.arguments[0], Affine.of_constant(0.0))
    if not (isinstance(term.function, Maximum) and len(term.arguments) == 2):
        return None
    first, second = term.arguments if len(term.arguments[0].columns) else term.arguments[::-1]
    if len(second.columns) == 0:
        return Kink(
            0.5,
            Affine(first.columns, first.coefficients, first.constant - second.constant),
            first.scaled(0.5, 0.5 * second.constant),
        )
    return Kink(
        0.5, Affine.total([(1.0, first), (-1.0, second)]), Affine.total([(0.5, first), (0.5, second)])
    )
