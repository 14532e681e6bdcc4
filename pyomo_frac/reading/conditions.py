"""Expressions that count only under a condition: the branches of `Expr_if`, and the rows of a disjunct."""

import math
from collections.abc import Callable
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr, value
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_frac.errors import ModelError
from pyomo_frac.reading.jumps import STEP
from pyomo_frac.reading.nodes import KINDS, Kind, classify
from pyomo_frac.reading.ratios import is_invariable

_TINY, _BELOW_ONE = 5e-324, 1 - 2**-53
_POSITIVE, _NONNEGATIVE = (_TINY, math.inf, 1.0), (0.0, math.inf, 1.0)
#: The ends of each domain, and a point inside.
_DOMAINS = {
    "log": _POSITIVE,
    "log10": _POSITIVE,
    "sqrt": _NONNEGATIVE,
    "acosh": (1.0, math.inf, 2.0),
    "asin": (-1.0, 1.0, 0.0),
    "acos": (-1.0, 1.0, 0.0),
    "atanh": (-_BELOW_ONE, _BELOW_ONE, 0.0),
}


class Choice(numeric_expr.Expr_ifExpression):
    """`Expr_if` whose first argument is 1 or 0, and whose branches are defined whichever it is."""

    __slots__ = ()


def _step(argument: Any) -> Any:
    return numeric_expr.UnaryFunctionExpression((argument,), STEP, lambda number: float(number >= 0))


def _ordered(small: Any, large: Any, is_strict: bool) -> Any:
    return 1 - _step(small - large) if is_strict else _step(large - small)


def _equal(left: Any, right: Any) -> Any:
    return _step(left - right) + _step(right - left) - 1


def truth(condition: Any, where: object) -> Any:
    """An expression that is 1 where the condition holds, and 0 elsewhere."""
    if isinstance(condition, relational_expr.InequalityExpression):
        return _ordered(condition.arg(0), condition.arg(1), condition.strict)
    if isinstance(condition, relational_expr.RangedExpression):
        (lower, body, upper), strict = condition.args, condition.strict
        return _ordered(lower, body, strict[0]) * _ordered(body, upper, strict[1])
    if isinstance(condition, relational_expr.EqualityExpression):
        return _equal(*condition.args)
    if isinstance(condition, relational_expr.NotEqualExpression):
        return 1 - _equal(*condition.args)
    if isinstance(condition, logical_expr.NotExpression):
        return 1 - truth(condition.arg(0), where)
    if isinstance(condition, logical_expr.AndExpression):
        return math.prod(truth(part, where) for part in condition.args)
    if isinstance(condition, logical_expr.OrExpression):
        return 1 - math.prod(1 - truth(part, where) for part in condition.args)
    if classify(condition) is Kind.number:
        return float(bool(condition))
    if condition.is_numeric_type():
        return 1 - _equal(condition, 0)
    raise ModelError(
        f"{where} has a condition that is not made of comparisons. State it on a binary variable, "
        "or write a Disjunction."
    )


def _restriction(node: Any) -> tuple[int, tuple[float, float, float] | None] | None:
    """The argument that a node restricts, and its domain, which is None for all but zero."""
    if isinstance(node, numeric_expr.DivisionExpression):
        return 1, None
    if isinstance(node, numeric_expr.PowExpression):
        if not is_invariable(node.arg(1)):
            return 0, _POSITIVE
        exponent = value(node.arg(1))
        if exponent % 1:
            return 0, _POSITIVE if exponent < 0 else _NONNEGATIVE
        return (0, None) if exponent < 0 else None
    if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in _DOMAINS:
        return 0, _DOMAINS[node.getname()]
    return None


def _range(expression: Any) -> tuple[float, float]:
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr  # most models never need it

    try:
        lower, upper = compute_bounds_on_expr(expression)
    except (PyomoException, ArithmeticError, ValueError, KeyError):
        # Pyomo has no intervals for some of its functions.
        lower = upper = None
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def rebuilt(
    expression: Any, replace: Callable[[Any, list[Any]], Any], note: Callable[[Any], None] | None = None
) -> Any:
    """A new expression, made from the leaves up, that shares what is unchanged.

    `replace(node, arguments)` returns another node, or None, and may change the list of arguments.
    `note` is told each variable and named expression.
    """
    done: dict[int, Any] = {}

    def enter(parent: Any, node: Any, place: int) -> tuple[bool, Any]:
        kind = KINDS.get(type(node)) or classify(node)
        if note is not None and (kind is Kind.variable or kind is Kind.named):
            note(node)
        is_leaf = kind in (Kind.number, Kind.parameter, Kind.variable)
        return not (is_leaf or id(node) in done), done.get(id(node), node)

    def leave(node: Any, arguments: list[Any]) -> Any:
        if (result := replace(node, arguments)) is None:
            if all(new is old for new, old in zip(arguments, node.args, strict=True)):
                result = node
            elif node.is_named_expression_type():
                result = arguments[0]
            else:
                result = node.create_node_with_local_data(tuple(arguments))
        done[id(node)] = result
        return result

    visitor = StreamBasedExpressionVisitor(
        initializeWalker=lambda root: enter(None, root, 0), beforeChild=enter, exitNode=leave
    )
    return visitor.walk_expression(expression)


def defined_everywhere(
    expression: Any,
    switch: Callable[[Any, float], Any],
    note: Callable[[Any], None] | None = None,
    is_negative: Callable[[Any], bool] | None = None,
) -> Any:
    """The expression, with each argument that may leave its domain replaced by `switch(argument, inside)`.

    An undefined term rules a point out, which it must not do where the expression does not count.
    `is_negative` tells the sign of a denominator where it counts, which its stand-in should share.
    """

    def guard(node: Any, arguments: list[Any]) -> None:
        if (found := _restriction(node)) is not None:
            (place, domain), (lower, upper) = found, _range(arguments[found[0]])
            if domain is None:
                is_below = lower < 0 and (upper <= 0 or (is_negative and is_negative(node.arg(place))))
                domain = (-math.inf, -_TINY, -1.0) if is_below else _POSITIVE
            least, most, inside = domain
            if not (least <= lower and upper <= most):
                arguments[place] = switch(arguments[place], inside)

    return rebuilt(expression, guard, note)


def as_choice(node: Any, where: object, note: Callable[[Any], None]) -> Choice:
    """An `Expr_if` whose condition has free variables."""
    holds = truth(node.arg(0), where)
    then = defined_everywhere(node.arg(1), lambda argument, inside: Choice((holds, argument, inside)), note)
    other = defined_everywhere(node.arg(2), lambda argument, inside: Choice((holds, inside, argument)), note)
    return Choice((holds, then, other))
