"""Evaluates Pyomo expressions at a point without loading it, in high precision."""

import math
from collections.abc import Sequence
from typing import Any

from pyomo.core.expr import numeric_expr, value

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.precision import precise
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.reading.graph import Results, folded
from pyomo_frac.reading.nodes import KINDS, Kind, classify, function_name
from pyomo_frac.reading.plain import is_rounding, plain_value
from pyomo_frac.reading.reading import Reading

# These can give a number although an argument is NaN.
_MAY_HIDE_NAN = (numeric_expr.MaxExpression, numeric_expr.MinExpression, numeric_expr.PowExpression)
_DOMAINS = {"asin": (-1, 1), "acos": (-1, 1), "acosh": (1, math.inf)}
_AFFINE = (Kind.number, Kind.variable, Kind.parameter, Kind.monomial, Kind.linear)


def values_by_id(reading: Reading, point: Floats) -> dict[int, float]:
    """The point by the ids of the variables in the reading's expressions."""
    return dict(zip(map(id, (reading.copied or reading).variables), point.tolist(), strict=True))


class PreciseValues:
    """Arithmetic with so many digits that the result is as good as exact. An undefined value is NaN."""

    def __init__(self, reading: Reading, point: Floats) -> None:
        self.by_id = values_by_id(reading, point)
        #: For each node, its value and the size of its summands.
        self._known: Results = {}
        self._plain: dict[int, Any] = {}

    def __call__(self, expression: Any) -> Any:
        return folded(expression, self._combined, self._known, self._parts)[0]

    def size(self, expression: Any) -> float:
        """The summed magnitudes of the summands of an expression."""
        return folded(expression, self._combined, self._known, self._parts)[1]

    def _parts(self, node: Any) -> Sequence[Any]:
        """The nodes whose values `node` needs. At a jump, Pyomo's own arithmetic decides."""
        if isinstance(node, numeric_expr.Expr_ifExpression):
            holds = plain_value(node.args[0], self.by_id, self._plain)
            return [math.nan if math.isnan(holds) else node.args[1 if holds else 2]]
        return () if (KINDS.get(type(node)) or classify(node)) in _AFFINE or is_rounding(node) else node.args

    def _combined(self, node: Any, parts: list[tuple[Any, float]]) -> tuple[Any, float]:
        if (kind := KINDS.get(type(node)) or classify(node)) in _AFFINE:
            return self._linear(node.args if kind is Kind.linear else [node])
        if is_rounding(node):
            level = plain_value(node, self.by_id, self._plain)
            return precise().mpf(level), abs(level)
        return parts[0] if isinstance(node, numeric_expr.Expr_ifExpression) else _apply(node, kind, parts)

    def _number(self, node: Any) -> float:
        found = self.by_id[id(node)] if id(node) in self.by_id else value(node, exception=False)
        return math.nan if found is None else float(found)

    def _linear(self, summands: list[Any]) -> tuple[Any, float]:
        pairs = (s.args if isinstance(s, numeric_expr.MonomialTermExpression) else (1.0, s) for s in summands)
        factors = [(self._number(coefficient), self._number(member)) for coefficient, member in pairs]
        return precise().fdot(factors), sum(abs(a * b) for a, b in factors)


def _apply(node: Any, kind: Kind, arguments: list[tuple[Any, float]]) -> tuple[Any, float]:
    """The result, and the size of its summands."""
    context, values = precise(), [argument[0] for argument in arguments]
    if kind in (Kind.sum, Kind.named, Kind.negation):
        return node._apply_operation(values), sum(argument[1] for argument in arguments)
    name = function_name(node)
    is_root = name == "sqrt" or (isinstance(node, numeric_expr.PowExpression) and values[1] % 1)
    if is_root and -NOISE * arguments[0][1] <= values[0] < 0:
        # The nearest float to a point on the edge of the domain may lie just outside it.
        values[0] = context.zero
    if name is not None and name in _DOMAINS:
        inside = min(max(values[0], _DOMAINS[name][0]), _DOMAINS[name][1])
        values[0] = inside if abs(inside - values[0]) <= NOISE * arguments[0][1] else values[0]
    try:
        if name == "cbrt":
            # mpmath gives the complex root of a negative number.
            result = context.sign(values[0]) * context.cbrt(abs(values[0]))
        elif name is not None and hasattr(context, name):
            result = getattr(context, name)(values[0])
        else:
            result = context.convert(node._apply_operation(values))
    except (ArithmeticError, ValueError):
        result = context.nan
    is_hidden = isinstance(node, _MAY_HIDE_NAN) and any(map(context.isnan, values))
    if is_hidden or not (isinstance(result, context.mpf) and context.isfinite(result)):
        result = context.nan
    return result, abs(float(result))
