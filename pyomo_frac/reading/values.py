"""Evaluates Pyomo expressions at a point without loading it: with a bound on rounding, or precisely."""

import math
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr, value

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.precision import precise
from pyomo_frac.core.tolerances import EPSILON, NOISE
from pyomo_frac.reading.nodes import KINDS, LONG, Kind, classify, split_monomials
from pyomo_frac.reading.reading import Reading

# These can give a number although an argument is NaN.
_HIDING = (numeric_expr.MaxExpression, numeric_expr.MinExpression, numeric_expr.PowExpression)
_LEAVES = (Kind.variable, Kind.parameter, Kind.monomial)
#: A value, and a bound on its rounding error.
Rounded = tuple[float, float]


class _Evaluation:
    """Walks expressions without recursion, and remembers the result of each node."""

    def __init__(self, reading: Reading, point: Floats) -> None:
        self._point: dict[int, float] = dict(zip(map(id, reading.variables), point.tolist(), strict=True))
        self._known: dict[int, Any] = {}
        # Nodes are known by their ids, so those that Pyomo made on the fly must stay alive.
        self._roots: list[Any] = []

    def _evaluate(self, root: Any) -> Any:
        self._roots.append(root)
        known, pending = self._known, [root]
        while pending:
            node = pending[-1]
            kind = KINDS.get(type(node)) or classify(node)
            if id(node) in known:
                pending.pop()
            elif kind is Kind.number or kind in _LEAVES:
                known[id(pending.pop())] = self._linear([node])
            elif kind is Kind.linear:
                known[id(pending.pop())] = self._linear(node.args)
            elif missing := [a for a in node.args if id(a) not in known]:
                pending += missing
            else:
                known[id(pending.pop())] = self._apply(node, kind, [known[id(a)] for a in node.args])
        return known[id(root)]

    def _factors(self, node: Any) -> tuple[float, float]:
        """The coefficient and the value of the variable of a summand."""
        coefficient, member = node.args if type(node) is numeric_expr.MonomialTermExpression else (1.0, node)
        found = self._point.get(id(member))
        if found is None:
            found = value(member, exception=False)
        return coefficient if type(coefficient) is float else value(
            coefficient
        ), math.nan if found is None else found

    def _linear(self, summands: list[Any]) -> Any:
        raise NotImplementedError

    def _apply(self, node: Any, kind: Kind, arguments: list[Any]) -> Any:
        raise NotImplementedError


def _applied(node: Any, arguments: list[Any]) -> Any:
    try:
        result = node._apply_operation(arguments)
    except (ArithmeticError, ValueError):
        return math.nan
    hides = isinstance(node, _HIDING) and any(map(math.isnan, arguments))
    return math.nan if hides or isinstance(result, complex) else result


class Values(_Evaluation):
    """Floating point, as Pyomo's `value` would do it. An undefined value is NaN."""

    _last_members: tuple[list[int], Floats] = ([], np.zeros(0))

    def __call__(self, expression: Any) -> float:
        return float(self._evaluate(expression)[0])

    def rounded(self, expression: Any) -> Rounded:
        """The value, and how far from the true one it may be."""
        found, error = self._evaluate(expression)
        return float(found), math.inf if math.isnan(error) else error

    def _linear(self, summands: list[Any]) -> Rounded:
        if len(summands) == 1:
            coefficient, member = self._factors(summands[0])
            return coefficient * member, 0.0 if coefficient == 1 else EPSILON * abs(coefficient * member)
        total = size = 0.0
        count, parts = len(summands), split_monomials(summands) if len(summands) >= LONG else None
        if parts is not None:
            coefficients, members, summands = parts
            ids = list(map(id, members))
            if ids != self._last_members[0]:
                found = list(map(self._point.get, ids))
                self._last_members = (
                    ids,
                    np.array([self._factors(x)[1] for x in members] if None in found else found),
                )
            products = coefficients * self._last_members[1]
            total, size = float(products.sum()), float(np.abs(products).sum())
        for coefficient, member in map(self._factors, summands):
            total, size = total + coefficient * member, size + abs(coefficient * member)
        return total, 0.5 * EPSILON * count * size

    def _apply(self, node: Any, kind: Kind, arguments: list[Rounded]) -> Rounded:
        values, errors = zip(*arguments, strict=True)
        if kind is Kind.sum:
            return sum(values), sum(errors) + 0.5 * EPSILON * len(values) * sum(map(abs, values))
        if kind is Kind.product:
            (a, b), (a_error, b_error) = values, errors
            return a * b, abs(a) * b_error + (abs(b) + b_error) * a_error + EPSILON * abs(a * b)
        result = _applied(node, list(values))
        if kind is Kind.named or kind is Kind.negation:
            return result, errors[0]
        error = EPSILON * abs(result)
        if isinstance(node, numeric_expr.MaxExpression | numeric_expr.MinExpression):
            return result, max(errors)
        for place, step in enumerate(errors):
            # Twice the step, so that the rounding of the moved argument cannot shorten it.
            for sign in (2, -2) if step else ():
                moved = [*values[:place], values[place] + sign * step, *values[place + 1 :]]
                error += 0.5 * abs(_applied(node, moved) - result)
        return result, error


class PreciseValues(_Evaluation):
    """Arithmetic with so many digits that the result is as good as exact."""

    def __call__(self, expression: Any) -> Any:
        return self._evaluate(expression)[0]

    def _linear(self, summands: list[Any]) -> tuple[Any, float]:
        factors = [(float(a), float(b)) for a, b in map(self._factors, summands)]
        return precise().fdot(factors), sum(abs(a * b) for a, b in factors)

    def _apply(self, node: Any, kind: Kind, arguments: list[tuple[Any, float]]) -> tuple[Any, float]:
        """The result, and the size of its summands."""
        context, values = precise(), [found for found, _ in arguments]
        if kind in (Kind.sum, Kind.named, Kind.negation):
            return node._apply_operation(values), sum(size for _, size in arguments)
        is_function = isinstance(node, numeric_expr.UnaryFunctionExpression)
        is_root = node.getname() == "sqrt" or (isinstance(node, numeric_expr.PowExpression) and values[1] % 1)
        if is_root and -NOISE * arguments[0][1] <= values[0] < 0:
            # No float may lie exactly on the edge of the domain.
            values[0] = context.zero
        if is_function and hasattr(context, node.getname()):
            result = getattr(context, node.getname())(values[0])
        else:
            result = _applied(node, values)
        result = context.convert(result)
        result = result if isinstance(result, context.mpf) and context.isfinite(result) else context.nan
        return result, abs(float(result))
