"""Expressions that count only under a condition: the branches of `Expr_if`, and the rows of a disjunct."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from operator import or_
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt import interval
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr

from pyomo_frac.errors import ModelError
from pyomo_frac.reading.graph import Results, folded, rebuilt
from pyomo_frac.reading.jumps import STEP
from pyomo_frac.reading.nodes import KINDS, Kind, classify
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.ratios import is_invariable

_ABOVE_ZERO, _BELOW_ONE = 5e-324, 1 - 2**-53
#: The two ends, and a point inside.
Domain = tuple[float, float, float]
_POSITIVE, _NEGATIVE = (_ABOVE_ZERO, math.inf, 1.0), (-math.inf, -_ABOVE_ZERO, -1.0)
_NONNEGATIVE = (0.0, math.inf, 1.0)
_DOMAINS = {
    "log": _POSITIVE,
    "log10": _POSITIVE,
    "sqrt": _NONNEGATIVE,
    "acosh": (1.0, math.inf, 2.0),
    "asin": (-1.0, 1.0, 0.0),
    "acos": (-1.0, 1.0, 0.0),
    "atanh": (-_BELOW_ONE, _BELOW_ONE, 0.0),
}
#: The functions of one argument whose ranges Pyomo knows, with their names in its interval arithmetic.
_INTERVALS = {"abs": "interval_abs", **{name: name for name in ("exp", "log", "log10", "sin", "cos", "tan")}}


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


def _restriction(node: Any) -> tuple[int, Domain | None] | None:
    """The argument that a node restricts, and its domain, where None stands for all numbers but zero."""
    if isinstance(node, numeric_expr.DivisionExpression):
        return 1, None
    if isinstance(node, numeric_expr.PowExpression):
        if not is_invariable(node.arg(1)):
            return 0, _POSITIVE
        exponent = plain_value(node.arg(1), {})
        if exponent % 1:
            return 0, _POSITIVE if exponent < 0 else _NONNEGATIVE
        return (0, None) if exponent < 0 else None
    if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in _DOMAINS:
        return 0, _DOMAINS[node.getname()]
    return None


def _interval(node: Any, parts: list[tuple[float, float]]) -> tuple[float, float]:
    """The range of a node over the bounds of the variables, from the ranges of its arguments."""
    kind, ends = KINDS.get(type(node)) or classify(node), [end for part in parts for end in part]
    lower, upper = -math.inf, math.inf
    with suppress(PyomoException, ArithmeticError, ValueError):
        if kind is Kind.variable and node.is_numeric_type() and not node.fixed:
            lower, upper = lower if node.lb is None else node.lb, upper if node.ub is None else node.ub
        elif not parts:
            lower = upper = plain_value(node, {})
        elif kind in (Kind.linear, Kind.sum, Kind.named):
            lower, upper = sum(ends[::2]), sum(ends[1::2])
        elif kind is Kind.negation:
            lower, upper = -ends[1], -ends[0]
        elif kind in (Kind.product, Kind.monomial):
            is_square = node.arg(0) is node.arg(1)
            lower, upper = interval.power(*parts[0], 2, 2, 0.0) if is_square else interval.mul(*ends)
        elif kind is Kind.division or isinstance(node, numeric_expr.PowExpression):
            lower, upper = (interval.div if kind is Kind.division else interval.power)(*ends, 0.0)
        elif isinstance(node, numeric_expr.Expr_ifExpression):
            lower, upper = min(ends[2:]), max(ends[2:])
        elif isinstance(node, numeric_expr.MaxExpression | numeric_expr.MinExpression):
            pick = max if isinstance(node, numeric_expr.MaxExpression) else min
            lower, upper = pick(ends[::2]), pick(ends[1::2])
        elif isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() == "sqrt":
            lower, upper = math.sqrt(max(ends[0], 0.0)), math.sqrt(ends[1])
        elif isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in _INTERVALS:
            lower, upper = getattr(interval, _INTERVALS[node.getname()])(*ends)
    return (lower, upper) if lower <= upper else (-math.inf, math.inf)


class Guards:
    """Keeps the undefined points of a function from ruling anything out where the function does not count.

    One object serves one expression. It remembers what it learns of each node, so that a shared
    subexpression is examined once.
    """

    def __init__(self) -> None:
        self._ranges: Results = {}
        self._risks: Results = {}
        self._bits = 0
        #: The bits of the nodes that count in any case. Without a guard they need no copy, and stay shared.
        self._counting = 0

    def _domain_at_risk(self, node: Any, arguments: Sequence[Any]) -> tuple[int, Domain | None] | None:
        """The argument that may leave its domain, with that domain. None for a denominator of any sign."""
        if (found := _restriction(node)) is None:
            return None
        (place, domain), (lower, upper) = found, folded(arguments[found[0]], _interval, self._ranges)
        if domain is None and (lower >= 0 or upper <= 0):
            domain = _NEGATIVE if lower < 0 else _POSITIVE
        return None if domain is not None and domain[0] <= lower and upper <= domain[1] else (place, domain)

    def _combined_risks(self, node: Any, parts: list[int]) -> int:
        risks = reduce(or_, parts, 0)
        if isinstance(node, numeric_expr.Expr_ifExpression) and not isinstance(node, Choice):
            is_risky, risks = risks > 0, parts[0] | (parts[1] & parts[2])
        else:
            is_risky = bool(parts and self._domain_at_risk(node, node.args))
        self._bits += is_risky
        return risks | (is_risky << self._bits)

    def _risks_of(self, node: Any) -> int:
        """A bit for each node that may be undefined and is evaluated whichever branches are taken."""
        return folded(node, self._combined_risks, self._risks)

    def defined_everywhere(
        self,
        expression: Any,
        switch: Callable[[Any, float], Any],
        is_negative: Callable[[Any], bool] | None = None,
    ) -> Any:
        """The expression, with `switch(argument, inside)` for each argument that may leave its domain.

        `is_negative` tells the sign of a denominator where it counts, which its stand-in should share.
        """

        def guard(node: Any, arguments: list[Any]) -> None:
            if (found := self._domain_at_risk(node, arguments)) is not None:
                place, domain = found
                domain = domain or (_NEGATIVE if is_negative and is_negative(node.arg(place)) else _POSITIVE)
                arguments[place] = switch(arguments[place], domain[2])

        return rebuilt(expression, guard, lambda node: not self._risks_of(node) & ~self._counting)

    def as_choice(self, node: Any, where: object) -> Choice:
        """An `Expr_if` whose condition has free variables. Its enclosing ones must have come first."""
        self._counting |= self._risks_of(node)
        holds = truth(node.arg(0), where)
        then = self.defined_everywhere(node.arg(1), lambda part, inside: Choice((holds, part, inside)))
        other = self.defined_everywhere(node.arg(2), lambda part, inside: Choice((holds, inside, part)))
        return Choice((holds, then, other))
