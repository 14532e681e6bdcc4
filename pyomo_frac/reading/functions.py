"""Pyomo's functions of one argument, as terms."""

import math
from fractions import Fraction

from pyomo_frac.core import terms
from pyomo_frac.core.problem import Affine, Origin
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.reading.algebra import Algebra
from pyomo_frac.reading.form import Form
from pyomo_frac.reading.variables import Variables

_ROOT = terms.Power(0.5)
#: Each function of x as a constant and parts `weight * function(factor * x + shift)`.
#: A part without weight only states the domain.
_PARTS: dict[str, tuple[float, list[tuple[float, terms.Function, float, float]]]] = {
    "abs": (0, [(1, terms.Absolute(), 1, 0)]),
    "exp": (0, [(1, terms.Exp(), 1, 0)]),
    "log": (0, [(1, terms.Log(), 1, 0)]),
    "log10": (0, [(1 / math.log(10), terms.Log(), 1, 0)]),
    "sin": (0, [(1, terms.Sin(), 1, 0)]),
    "cos": (0, [(1, terms.Cos(), 1, 0)]),
    "tan": (0, [(1, terms.Tan(), 1, 0)]),
    "asin": (0, [(1, terms.Asin(), 1, 0), (0, _ROOT, 1, 1), (0, _ROOT, -1, 1)]),
    "acos": (math.pi / 2, [(-1, terms.Asin(), 1, 0), (0, _ROOT, 1, 1), (0, _ROOT, -1, 1)]),
    "atan": (0, [(1, terms.Atan(), 1, 0)]),
    "sinh": (0, [(1, terms.Sinh(), 1, 0)]),
    "cosh": (0, [(1, terms.Cosh(), 1, 0)]),
    "tanh": (0, [(1, terms.Tanh(), 1, 0)]),
    "asinh": (0, [(1, terms.Asinh(), 1, 0)]),
    "acosh": (0, [(1, terms.ShiftedAcosh(), 1, -1)]),
    "atanh": (0, [(0.5, terms.Log(), 1, 1), (-0.5, terms.Log(), -1, 1)]),
}
#: The name of the function that is 1 where its argument is at least zero, and 0 elsewhere.
STEP = "step"
NAMES = frozenset([*_PARTS, "floor", "ceil", STEP])
_FINEST_GRID = 10_000


def add_function(
    algebra: Algebra, variables: Variables, into: Form, weight: float, name: str, at: Affine, origin: Origin
) -> None:
    if name in _PARTS:
        constant, parts = _PARTS[name]
        into.constant += weight * constant
        for share, function, factor, shift in parts:
            argument = at if factor == 1 and not shift else at.scaled(factor, shift)
            algebra.add_term(into, weight * share, function, (argument,), origin)
        return
    if name == "ceil":
        weight, at = -weight, at.scaled(-1)
    if spacing := _spacing(variables, at):
        # Half a spacing on, the values are the same and no rounding can cross a jump.
        at = at.scaled(1, spacing / 2)
    # Bounds that end at a jump would be rounded over it in the search.
    least, most = (side * variables.least(at.scaled(side)) for side in (1, -1))
    least, most = (float(math.floor(end)) if math.isfinite(end) else end for end in (least, most))
    if name == STEP:
        into.constant += weight
        least, most = (min(max(end, -1.0), 0.0) for end in (least, most))
        at = at if spacing else at.scaled(1 / max(abs(at.constant), 1.0))
    algebra.add_term(into, weight, terms.Floor(least, most), (at,), origin)


def _spacing(variables: Variables, form: Affine) -> float:
    """The 1/n of which a form of integer variables takes only multiples, or 0."""
    if not variables.are_integer(form.columns):
        return 0.0
    count = 1
    for number in {*form.coefficients.tolist(), form.constant}:
        fraction = Fraction(number).limit_denominator(_FINEST_GRID)
        count = math.lcm(count, fraction.denominator)
        if abs(fraction - number) > ROUNDING * abs(number) or count > _FINEST_GRID:
            return 0.0
    return 1 / count
