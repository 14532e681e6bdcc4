"""Sorts Pyomo expression nodes into kinds, and takes long linear sums apart quickly."""

import enum
import math
from collections.abc import Callable, Iterator
from itertools import compress
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr, value

from pyomo_frac.core.arrays import Floats, Ints, Mask

#: A linear sum with this many summands is worth handling as arrays.
BULK_SUMMANDS = 16
#: So is a sum of this many products.
BULK_PRODUCTS = 256
#: This many nodes of any kind are worth taking side by side.
BULK_NODES = 100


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
    elif node.is_expression_type() and not node.is_numeric_type():
        # Whether a relation has variables depends on its arguments, and kinds are remembered by class.
        kind = Kind.other
    elif not node.is_potentially_variable():
        kind = Kind.parameter
    elif node.is_variable_type():
        kind = Kind.variable
    else:
        kind = next((kind for base, kind in _BASES if isinstance(node, base)), Kind.other)
    KINDS[type(node)] = kind
    return kind


def kinds_of(nodes: list[Any]) -> set[Kind]:
    types = set(map(type, nodes))
    return set(map(KINDS.__getitem__, types) if types <= KINDS.keys() else map(classify, nodes))


def picked(nodes: list[Any], chosen: Mask) -> list[Any]:
    return nodes if chosen.all() else list(compress(nodes, chosen.tolist()))


def grouped(nodes: list[Any], key: Callable[[Any], Any]) -> Iterator[tuple[list[Any], Ints | slice]]:
    """The nodes with equal keys and their places, in the order in which the keys first occur."""
    keys = list(map(key, nodes))
    if keys and keys.count(keys[0]) == len(keys):
        yield nodes, slice(None)
        return
    numbers = {each: number for number, each in enumerate(dict.fromkeys(keys))}
    codes = np.fromiter(map(numbers.__getitem__, keys), np.int64, len(keys))
    for number in numbers.values():
        yield picked(nodes, codes == number), np.flatnonzero(codes == number)


def function_name(node: Any) -> str | None:
    """The name of a function of one argument: one of Pyomo's own, or the `cbrt` of IDAES's library."""
    if isinstance(node, numeric_expr.UnaryFunctionExpression):
        return str(node.getname())
    is_external = isinstance(node, numeric_expr.ExternalFunctionExpression) and node.nargs() == 1
    return "cbrt" if is_external and getattr(node._fcn, "_function", None) == "cbrt" else None


def applied(node: Any, arguments: list[Any]) -> Any:
    """The node's operation on numbers. The cube root is our own, since its library may be missing."""
    return math.cbrt(arguments[0]) if function_name(node) == "cbrt" else node._apply_operation(arguments)


def cancelled_size(node: Any) -> float:
    """How much larger the summands of an expression of Params are than its value, as in `p - q - r`."""
    total, pending = 0.0, [node]
    if not isinstance(node, numeric_expr.SumExpression | numeric_expr.NegationExpression):
        return total
    while pending:
        if isinstance(part := pending.pop(), numeric_expr.SumExpression | numeric_expr.NegationExpression):
            pending += part.args
        else:
            total += abs(value(part))
    return total - abs(value(node))


def _factor_getters() -> tuple[Any, Any]:
    """The fastest ways to the two factors of a monomial, or of any product, in this version of Pyomo."""
    if hasattr(numeric_expr.MonomialTermExpression, "_l_arg"):
        return attrgetter("_l_arg"), attrgetter("_r_arg")
    return methodcaller("arg", 0), methodcaller("arg", 1)


LEFT, RIGHT = _factor_getters()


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
        return np.fromiter(map(LEFT, summands), float, count), list(map(RIGHT, summands)), others
    except (TypeError, ValueError):
        return None


def split_products(summands: list[Any]) -> tuple[Floats, list[Any], list[Any], list[Any]]:
    """The coefficients and the two variables of the summands like `c * x * y`, and the other summands."""
    product, monomial = numeric_expr.ProductExpression, numeric_expr.MonomialTermExpression
    if set(map(type, summands)) == {product} and set(map(type, lefts := list(map(LEFT, summands)))) == {
        monomial
    }:
        # The usual spelling needs no loop in Python.
        factors, seconds = list(map(LEFT, lefts)), list(map(RIGHT, summands))
        if kinds_of(factors) == {Kind.number} and kinds_of(seconds) == {Kind.variable}:
            return np.fromiter(factors, float, len(factors)), list(map(RIGHT, lefts)), seconds, []
    coefficients, firsts, seconds, others = [], [], [], []
    first_of, second_of, kinds, variable = LEFT, RIGHT, KINDS, Kind.variable
    for summand in summands:
        if type(summand) is product:
            factor, left, right = 1.0, first_of(summand), second_of(summand)
            if type(left) is monomial:
                factor, left = first_of(left), second_of(left)
            elif type(right) is monomial:
                factor, right = first_of(right), second_of(right)
            elif type(left) is product or type(right) is product:
                factor, inner = (right, left) if type(left) is product else (left, right)
                left, right = first_of(inner), second_of(inner)
            is_plain = (kinds.get(type(factor)) or classify(factor)) is Kind.number
            if is_plain and (kinds.get(type(left)) or classify(left)) is variable is kinds.get(type(right)):
                coefficients.append(factor)
                firsts.append(left)
                seconds.append(right)
                continue
        others.append(summand)
    return np.array(coefficients, dtype=float), firsts, seconds, others
