"""Evaluates an expression at a point with the very operations of Pyomo's `value`.

At a jump the last digit decides, and the value that counts is the one that the user will see.
"""

import math
from collections.abc import Mapping
from typing import Any

from pyomo.core.expr import numeric_expr, value

from pyomo_frac.reading.nodes import KINDS, Kind, applied, classify


def is_rounding(node: Any) -> bool:
    return isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in ("floor", "ceil")


def plain_value(expression: Any, point: Mapping[int, Any], known: dict[int, Any] | None = None) -> Any:
    """NaN where undefined. `point` has variables by their ids. `Expr_if` looks at one branch only.

    `known` collects the values of the nodes, for further calls at the same point while those nodes live.
    """
    known = {} if known is None else known
    pending = [expression]
    try:
        while pending:
            node = pending[-1]
            kind = KINDS.get(type(node)) or classify(node)
            if kind is Kind.number or kind is Kind.parameter or kind is Kind.variable:
                known[id(pending.pop())] = point[id(node)] if id(node) in point else value(node)
                continue
            parts = node.args
            if is_choice := isinstance(node, numeric_expr.Expr_ifExpression):
                parts = [parts[1 if known[id(parts[0])] else 2] if id(parts[0]) in known else parts[0]]
            if missing := [part for part in parts if id(part) not in known]:
                pending += missing
            else:
                values = [known[id(part)] for part in parts]
                known[id(pending.pop())] = values[0] if is_choice else applied(node, values)
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
    result = known[id(expression)]
    return math.nan if isinstance(result, complex) else result
