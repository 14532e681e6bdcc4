"""Evaluates Pyomo expressions at a point without loading it: in floating point, or precisely."""

import math
from typing import Any

from pyomo.core.expr import numeric_expr, value

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.precision import precise
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.reading.nodes import KINDS, Kind, classify
from pyomo_frac.reading.plain import is_rounding, plain_value
from pyomo_frac.reading.reading import Reading
from pyomo_frac.reading.tape import Tape

# These can give a number although an argument is NaN.
_HIDING = (numeric_expr.MaxExpression, numeric_expr.MinExpression, numeric_expr.PowExpression)
_DOMAINS = {"asin": (-1, 1), "acos": (-1, 1), "acosh": (1, math.inf)}
_LEAVES = (Kind.number, Kind.variable, Kind.parameter, Kind.monomial)


class Values:
    """Floating point, as Pyomo's `value` would do it. An undefined value is NaN."""

    def __init__(self, reading: Reading, point: Floats) -> None:
        self.by_id = dict(zip(map(id, (reading.copied or reading).variables), point.tolist(), strict=True))

    def __call__(self, expression: Any) -> float:
        return float(Tape([expression]).at(self.by_id)[0][0])


class PreciseValues(Values):
    """Arithmetic with so many digits that the result is as good as exact."""

    def __init__(self, reading: Reading, point: Floats) -> None:
        super().__init__(reading, point)
        #: The value of each node and the size of its summands, and the node itself to keep its id in use.
        self._known: dict[int, tuple[Any, float, Any]] = {}
        self._plain: dict[int, Any] = {}

    def __call__(self, expression: Any) -> Any:
        known, pending = self._known, [expression]
        while pending:
            node = pending[-1]
            kind = KINDS.get(type(node)) or classify(node)
            if id(node) in known:
                pending.pop()
            elif kind in _LEAVES or kind is Kind.linear:
                known[id(pending.pop())] = *self._linear(node.args if kind is Kind.linear else [node]), node
            elif is_rounding(node):
                level = plain_value(node, self.by_id, self._plain)
                known[id(pending.pop())] = precise().mpf(level), abs(level), node
            elif isinstance(node, numeric_expr.Expr_ifExpression):
                holds = plain_value(node.args[0], self.by_id, self._plain)
                branch = math.nan if math.isnan(holds) else node.args[1 if holds else 2]
                if id(branch) in known:
                    known[id(pending.pop())] = *known[id(branch)][:2], node
                else:
                    pending.append(branch)
            elif missing := [a for a in node.args if id(a) not in known]:
                pending += missing
            else:
                known[id(pending.pop())] = *_apply(node, kind, [known[id(a)] for a in node.args]), node
        return known[id(expression)][0]

    def size(self, expression: Any) -> float:
        """The size of the summands of an expression that was evaluated."""
        return self._known[id(expression)][1]

    def _number(self, node: Any) -> float:
        found = self.by_id[id(node)] if id(node) in self.by_id else value(node, exception=False)
        return math.nan if found is None else float(found)

    def _linear(self, summands: list[Any]) -> tuple[Any, float]:
        pairs = (s.args if isinstance(s, numeric_expr.MonomialTermExpression) else (1.0, s) for s in summands)
        factors = [(self._number(coefficient), self._number(member)) for coefficient, member in pairs]
        return precise().fdot(factors), sum(abs(a * b) for a, b in factors)


def _apply(node: Any, kind: Kind, arguments: list[tuple[Any, float, Any]]) -> tuple[Any, float]:
    """The result, and the size of its summands."""
    context, values = precise(), [argument[0] for argument in arguments]
    if kind in (Kind.sum, Kind.named, Kind.negation):
        return node._apply_operation(values), sum(argument[1] for argument in arguments)
    is_root = node.getname() == "sqrt" or (isinstance(node, numeric_expr.PowExpression) and values[1] % 1)
    if is_root and -NOISE * arguments[0][1] <= values[0] < 0:
        # No float may lie exactly on the edge of the domain.
        values[0] = context.zero
    if node.getname() in _DOMAINS:
        inside = min(max(values[0], _DOMAINS[node.getname()][0]), _DOMAINS[node.getname()][1])
        values[0] = inside if abs(inside - values[0]) <= NOISE * arguments[0][1] else values[0]
    try:
        if isinstance(node, numeric_expr.UnaryFunctionExpression) and hasattr(context, node.getname()):
            result = getattr(context, node.getname())(values[0])
        else:
            result = context.convert(node._apply_operation(values))
    except (ArithmeticError, ValueError):
        result = context.nan
    is_hidden = isinstance(node, _HIDING) and any(map(context.isnan, values))
    if is_hidden or not (isinstance(result, context.mpf) and context.isfinite(result)):
        result = context.nan
    return result, abs(float(result))
