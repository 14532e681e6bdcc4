"""Sorts Pyomo expression nodes into kinds, and takes long linear sums apart quickly."""

import enum
from itertools import compress
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr

from pyomo_frac.core.arrays import Floats

#: A linear sum with this many summands is worth handling as arrays.
LONG = 16


class Kind(enum.Enum):
    number = enum.auto()
    parameter = enum.auto()
    variable = enum.auto()
    monomial = enum.auto()
    linear = enum.auto()
    sum = enum.auto()
    negation = enum.auto()
    named = enum.auto()
    product = enum.auto()
    division = enum.auto()
    other = enum.auto()


_BASES = (
    (numeric_expr.MonomialTermExpression, Kind.monomial),
    (numeric_expr.LinearExpression, Kind.linear),
    (numeric_expr.SumExpression, Kind.sum),
    (numeric_expr.NegationExpression, Kind.negation),
    (numeric_expr.ProductExpression, Kind.product),
    (numeric_expr.DivisionExpression, Kind.division),
)
#: The kind of each class seen so far. Look here first, then call `classify`.
KINDS: dict[type, Kind] = {}


def classify(node: Any) -> Kind:
    if type(node) in native_types or not hasattr(node, "is_expression_type"):
        kind = Kind.number
    elif node.is_named_expression_type():
        kind = Kind.named
    elif not node.is_potentially_variable():
        kind = Kind.parameter
    elif node.is_variable_type():
        kind = Kind.variable
    else:
        kind = next((kind for base, kind in _BASES if isinstance(node, base)), Kind.other)
    KINDS[type(node)] = kind
    return kind


def _factor_getters() -> tuple[Any, Any]:
    """The fastest ways to a monomial's coefficient and variable in this version of Pyomo."""
    if hasattr(numeric_expr.MonomialTermExpression, "_l_arg"):
        return attrgetter("_l_arg"), attrgetter("_r_arg")
    return methodcaller("arg", 0), methodcaller("arg", 1)


_COEFFICIENT, _VARIABLE = _factor_getters()


def split_monomials(summands: list[Any]) -> tuple[Floats, list[Any], list[Any]] | None:
    """The coefficients and variables of the monomials, and the other summands.

    None if a coefficient is not a plain number. Reading is dominated by this loop, so it runs in C.
    """
    monomial = numeric_expr.MonomialTermExpression
    types = list(map(type, summands))
    others: list[Any] = []
    count = types.count(monomial)
    if count == len(types) - 1 and types[-1] is not monomial:
        summands, others = summands[:-1], summands[-1:]
    elif count < len(types):
        others = [summand for summand in summands if type(summand) is not monomial]
        summands = list(compress(summands, (kind is monomial for kind in types)))
    try:
        return np.fromiter(map(_COEFFICIENT, summands), float, count), list(map(_VARIABLE, summands)), others
    except (TypeError, ValueError):
        return None
