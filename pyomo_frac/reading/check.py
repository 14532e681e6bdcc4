"""Checks a point on the user's own expressions, independently of how they were read."""

import math
from typing import Any

import numpy as np
from pyomo.core.expr import value
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression, PowExpression

from pyomo_frac.arrays import Floats
from pyomo_frac.evaluation import evaluator
from pyomo_frac.reading.nodes import KINDS, LONG, Kind, classify, split_monomials
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.reading import Reading

# The two evaluations round differently, so this one allows a little more than the search did.
_LENIENCE = 1.9
# These can give a number although an argument is NaN.
_HIDING = (MaxExpression, MinExpression, PowExpression)


class Values:
    """Evaluates Pyomo expressions at a point without loading it. An undefined value is NaN."""

    def __init__(self, reading: Reading, point: Floats) -> None:
        self._known: dict[int, Any] = dict(zip(map(id, reading.variables), point.tolist(), strict=True))
        self._roots: list[Any] = []
        self._last_members: tuple[list[int], Floats] = ([], np.zeros(0))

    def __call__(self, expression: Any) -> float:
        if id(expression) in self._known:
            return float(self._known[id(expression)])
        self._roots.append(expression)
        known, pending = self._known, [expression]
        while pending:
            node = pending[-1]
            kind = KINDS.get(type(node)) or classify(node)
            if id(node) in known or kind is Kind.number:
                pending.pop()
            elif kind is Kind.linear:
                known[id(pending.pop())] = self._linear(node.args)
            elif kind is Kind.variable or kind is Kind.parameter or kind is Kind.monomial:
                known[id(pending.pop())] = self._simple(node)
            elif missing := [
                a for a in node.args if id(a) not in known and KINDS.get(type(a)) is not Kind.number
            ]:
                pending += missing
            else:
                known[id(pending.pop())] = _apply(node, [known.get(id(a), a) for a in node.args])
        return float(known.get(id(expression), expression))

    def _simple(self, node: Any) -> float:
        kind = KINDS.get(type(node)) or classify(node)
        if kind is Kind.monomial:
            coefficient, variable = node.args
            return (coefficient if type(coefficient) is float else value(coefficient)) * self._simple(
                variable
            )
        result = self._known.get(id(node))
        if result is None:
            result = value(node, exception=False)
        return math.nan if result is None else result

    def _linear(self, summands: list[Any]) -> float:
        parts = split_monomials(summands) if len(summands) >= LONG else None
        if parts is None:
            return sum(map(self._simple, summands))
        coefficients, members, others = parts
        ids = list(map(id, members))
        if ids != self._last_members[0]:
            found = list(map(self._known.get, ids))
            self._last_members = ids, np.array(list(map(self._simple, members)) if None in found else found)
        return float(coefficients @ self._last_members[1]) + sum(map(self._simple, others))


def _apply(node: Any, arguments: list[Any]) -> Any:
    try:
        result = node._apply_operation(arguments)
    except (ArithmeticError, ValueError):
        return math.nan
    hides = isinstance(node, _HIDING) and any(map(math.isnan, arguments))
    return math.nan if hides or isinstance(result, complex) else result


def verify(reading: Reading, point: Floats, values: Values | None = None) -> tuple[float, str | None]:
    """The user's objective at `point`, and what is wrong with the point, if anything."""
    problem, values = reading.problem, values or Values(reading, point)
    objective = 0.0 if reading.objective is None else values(reading.objective.expr)
    if not math.isfinite(objective):
        return objective, f"{name_of(reading.objective)} is undefined at the point"
    outside = ~((problem.lower <= point) & (point <= problem.upper)) | (problem.integer & (point % 1 != 0))
    for column in np.flatnonzero(outside):
        return objective, f"variable '{reading.variables[column].name}' is outside its domain"
    judge = evaluator(problem)
    allowed = None
    for row, constraint in enumerate(reading.constraints):
        lower, body, upper = reading.sides[row]
        level = values(body)
        excess = max(lower - level, level - upper)
        if math.isnan(level):
            return objective, f"{name_of(constraint)} is undefined at the point"
        if excess > 0:
            if allowed is None:
                allowed = _LENIENCE * judge.row_tolerances(judge.extend(point))
            if excess > allowed[row] + 4 * math.ulp(level):
                return objective, f"{name_of(constraint)} is violated by {excess:.3g}"
    return objective, None
