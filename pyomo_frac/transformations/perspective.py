"""Rewrites expressions in x as expressions in y = scale * x."""

from collections.abc import Callable
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import polynomial_degree, quicksum, value
from pyomo.core.expr import identify_variables, is_constant, numeric_expr, replace_expressions
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_frac.reading.ratios import as_summands, is_invariable, split_sum

_FUNCTION_DEGREES = {"abs": 1.0, "sqrt": 0.5}


def is_linear(expression: Any) -> bool:
    return polynomial_degree(expression) in (0, 1)


class Perspective:
    """Calling it on f(x) gives scale * f(y / scale), which is linear, convex or concave if f is."""

    def __init__(self, scale: Any, make_scaled: Callable[[Any], Any]) -> None:
        self._scale = scale
        self._make_scaled = make_scaled
        #: The pairs (x, y) met so far, by the id of x.
        self.pairs: dict[int, tuple[Any, Any]] = {}

    def __call__(self, expression: Any) -> Any:
        ratios, rest = split_sum(expression)
        return quicksum(
            weight * self._of_summand(summand)
            for weight, node in rest + as_summands(ratios)
            for summand in (node.args if isinstance(node, numeric_expr.LinearExpression) else (node,))
        )

    def _of_summand(self, node: Any) -> Any:
        if is_invariable(node):
            return node * self._scale
        if node.is_variable_type():
            return self._scaled(node)
        if isinstance(node, numeric_expr.MonomialTermExpression):
            return node.arg(0) * self._scaled(node.arg(1))
        # A norm needs no division, and so stays defined where the scale is zero.
        if StreamBasedExpressionVisitor(exitNode=_degree).walk_expression(node) == 1:
            return self._replace(node, lambda scaled: scaled)
        return self._scale * self._replace(node, lambda scaled: scaled / self._scale)

    def _scaled(self, variable: Any) -> Any:
        if id(variable) not in self.pairs:
            self.pairs[id(variable)] = variable, self._make_scaled(variable)
        return self.pairs[id(variable)][1]

    def _replace(self, expression: Any, write: Callable[[Any], Any]) -> Any:
        variables = identify_variables(expression, include_fixed=False)
        return replace_expressions(expression, {id(x): write(self._scaled(x)) for x in variables})


def _degree(node: Any, degrees: list[float | None]) -> float | None:
    """The k with f(t x) = t**k f(x) for all t > 0, from those of the arguments, or None."""
    if node.__class__ in native_types or not node.is_expression_type():
        return 0.0 if is_invariable(node) else 1.0
    known = [degree for degree in degrees if degree is not None]
    if len(known) < len(degrees):
        return None
    if not any(known):
        return 0.0
    if isinstance(node, numeric_expr.ProductExpression):
        return known[0] + known[1]
    if isinstance(node, numeric_expr.DivisionExpression):
        return known[0] - known[1]
    if isinstance(node, numeric_expr.PowExpression):
        return known[0] * value(node.arg(1)) if is_constant(node.arg(1)) else None
    if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in _FUNCTION_DEGREES:
        return known[0] * _FUNCTION_DEGREES[node.getname()]
    is_sum = isinstance(node, numeric_expr.SumExpression | numeric_expr.NegationExpression)
    is_extreme = isinstance(node, numeric_expr.MaxExpression | numeric_expr.MinExpression)
    if is_sum or is_extreme or node.is_named_expression_type():
        return known[0] if len(set(known)) == 1 else None
    return None
