"""Pyomo's functions of one argument, as terms."""

import math

from pyomo_frac.core import terms
from pyomo_frac.core.problem import Affine, Origin
from pyomo_frac.reading.algebra import Algebra
from pyomo_frac.reading.form import Form

_ROOT = terms.Power(0.5)
#: Each function of x as a constant and parts `weight * function(factor * x + shift)`.
#: A part without weight only states the domain.
_PARTS: dict[str, tuple[float, list[tuple[float, terms.Function, float, float]]]] = {
    "abs": (0, [(1, terms.Absolute(), 1, 0)]),
    "cbrt": (0, [(1, terms.CubeRoot(), 1, 0)]),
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
NAMES = frozenset(_PARTS)
#: The functions that are one term of their own argument, whatever its bounds.
PLAIN_FUNCTIONS = {
    name: parts[0][1]
    for name, (constant, parts) in _PARTS.items()
    if name != "cbrt" and not constant and parts == [(1, parts[0][1], 1, 0)]
}


def add_function(algebra: Algebra, into: Form, weight: float, name: str, at: Affine, origin: Origin) -> None:
    constant, parts = _PARTS[name]
    into.add_constant(weight * constant)
    for share, function, factor, shift in parts:
        argument = at if factor == 1 and not shift else at.scaled(factor, shift)
        algebra.add_term(into, weight * share, function, (argument,), origin)
