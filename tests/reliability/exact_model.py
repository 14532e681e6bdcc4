"""Evaluates the model that Pyomo holds without rounding.

The text of a case is not that model: Pyomo folds `3*(0.1*x)` and `x/3` into one rounded coefficient. So this
walks Pyomo's own trees. Arithmetic is in fractions, and only roots, logarithms and exponentials use mpmath.
"""

import math
import operator
from fractions import Fraction
from typing import NamedTuple

import mpmath
import pyomo.environ as pyo
from cases import build


def rational(number):
    """Whole numbers become `int`, whose arithmetic is much faster."""
    if not isinstance(number, int | Fraction):
        number = Fraction(float(number))
    return number.numerator if number.denominator == 1 else number


def _precisely(function, *arguments):
    # Twice the digits of the argument, so that log(1 + x)/x is right however small x is.
    size = max(arguments[0].numerator.bit_length(), arguments[0].denominator.bit_length())
    with mpmath.workprec(160 + 2 * min(size, 1200)):
        result = function(*(mpmath.mpf(each.numerator) / each.denominator for each in arguments))
        if not (isinstance(result, mpmath.mpf) and mpmath.isfinite(result)):
            raise ArithmeticError("undefined")
        # Far below the smallest float, as exp(-1e10) is, the exact fraction would fill the memory.
        exponent = max(int(result.exp), -20_000)
        return int(mpmath.sign(result)) * abs(int(result.man)) * Fraction(2) ** exponent


def _power(base, exponent):
    return (
        Fraction(base) ** exponent if exponent.denominator == 1 else _precisely(mpmath.power, base, exponent)
    )


def _product(left, right):
    return left if right == 1 else right and left * right


_OPERATIONS = {
    "sum": lambda *parts: sum(filter(None, parts)),
    "prod": _product,
    "mon": _product,
    "div": lambda top, bottom: Fraction(top) / bottom,
    "pow": _power,
    "neg": operator.neg,
    "abs": abs,
    "sqrt": lambda x: _precisely(mpmath.sqrt, x),
    "exp": lambda x: _precisely(mpmath.exp, x),
    "log": lambda x: _precisely(mpmath.log, x),
}


class Row(NamedTuple):
    """`lower <= body(point) <= upper`, where a missing side is None."""

    body: object
    lower: Fraction | None
    upper: Fraction | None
    linear: bool

    def holds(self, point, slack=0):
        value = self.body(point)
        return all(
            side is None or sign * (value - side) <= (slack and slack * max(1, abs(side)))
            for sign, side in ((-1, self.lower), (1, self.upper))
        )


class ExactModel:
    """A point is a list of fractions in the order of `case["vars"]`. Lower values are better."""

    def __init__(self, case):
        self.case, self.names, self._model = case, list(case["vars"]), build(case)
        self.sign = 1 if "minimize" in case else -1
        self.bounds = [
            [rational(end) if math.isfinite(end) else end for end in spec[:2]]
            for spec in case["vars"].values()
        ]
        self.integer = ["int" in spec for spec in case["vars"].values()]
        #: The variables that the equalities define, in the order of those rows.
        self.defined = [self.names.index(name) for name in case.get("defined", ())]
        self.linear_denominators = []

        self._variables = {name: self._model.component(name) for name in self.names}
        goal = case["minimize" if self.sign > 0 else "maximize"]
        scope = {"sqrt": pyo.sqrt, "exp": pyo.exp, "log": pyo.log, **self._variables}
        self._trees = (
            [eval(text, scope) for text in goal] if isinstance(goal, list) else [self._model.goal.expr]
        )
        self._goals = [self._compiled(tree) for tree in self._trees]
        self.rows = [
            Row(
                self._compiled(row.body),
                *(None if side is None else rational(side) for side in (row.lb, row.ub)),
                row.body.polynomial_degree() in (0, 1),
            )
            for row in list(self._model.rows.values())[: len(case.get("constraints", ()))]
        ]

    def _compiled(self, node):
        if isinstance(node, int | float):
            constant = rational(node)
            return lambda point: constant
        if node.is_variable_type():
            return operator.itemgetter(self.names.index(node.name))
        operation, parts = _OPERATIONS[node.getname()], [self._compiled(part) for part in node.args]
        if node.getname() == "div" and pyo.polynomial_degree(node.args[1]) == 1:
            self.linear_denominators.append(parts[1])
        if len(parts) == 2:
            left, right = parts
            return lambda point: operation(left(point), right(point))
        return lambda point: operation(*[part(point) for part in parts])

    def coefficients(self, linear):
        """The slopes and the constant of a linear function."""
        size = len(self.names)
        constant = linear([0] * size)
        return [linear([int(i == j) for i in range(size)]) - constant for j in range(size)], constant

    def objective(self, point):
        return max(self.sign * goal(point) for goal in self._goals)

    def flaw(self, point, slack=0):
        """Why the point is infeasible, or None. Only rows have `slack`."""
        for name, x, (lower, upper), integer in zip(
            self.names, point, self.bounds, self.integer, strict=True
        ):
            if not lower <= x <= upper or (integer and x.denominator != 1):
                return f"{name} = {float(x)!r} is outside its domain"
        for number, row in enumerate(self.rows, 1):
            if not row.holds(point, slack):
                return f"row {number} is violated"
        return None

    def _on_equalities(self, point):
        """Meet each equality exactly, by moving a continuous variable in which it is linear."""
        point = list(point)
        for number, row in enumerate(row for row in self.rows if row.lower == row.upper):
            if excess := row.body(point) - row.lower:
                inner = [
                    j for j, x in enumerate(point) if not self.integer[j] and x not in self.bounds[j]
                ] or range(len(point))
                slopes = {
                    j: row.body([*point[:j], point[j] + 1, *point[j + 1 :]]) - row.lower - excess
                    for j in (self.defined[number : number + 1] or inner)
                }
                steepest = max(slopes, key=lambda j: abs(slopes[j]))
                point[steepest] -= Fraction(excess) / slopes[steepest]
        return point

    def value(self, point):
        """The objective at the point, moved onto the equalities. Infinity unless that is exactly feasible."""
        try:
            point = self._on_equalities(map(rational, point))
            return math.inf if self.flaw(point) else self.objective(point)
        except ArithmeticError:
            return math.inf

    def rounded_objective(self, point):
        """What a user sees who asks Pyomo for the objective, or NaN if that fails."""
        for variable, x in zip(self._variables.values(), point, strict=True):
            variable.set_value(float(x), skip_validation=True)
        try:
            return max(self.sign * float(tree()) for tree in self._trees)
        except (ArithmeticError, ValueError, TypeError):
            return math.nan
