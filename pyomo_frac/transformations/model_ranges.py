"""Ranges, signs and curvature of expressions over a model's feasible region.

This is the transformations' only use of the numerical core. `PendingBlock.ranges` imports it on demand.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.tolerances import FEASIBILITY, FEASIBILITY_CAP
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.errors import DenominatorError
from pyomo_frac.presolve.ranges import Ranges, exact_range
from pyomo_frac.presolve.rewritings.projective import cone_rows, homogeneous
from pyomo_frac.presolve.structure import curvature
from pyomo_frac.reading import read_expressions
from pyomo_frac.reading.origin import shortened

Range = tuple[float, float]


def _noise(size: float) -> float:
    """How far from zero a proved bound can fall when an expression of this size touches zero."""
    return min(FEASIBILITY, FEASIBILITY_CAP * size)


class ModelRanges:
    """Answers questions about the expressions that it was made with."""

    def __init__(self, model: Any, expressions: Sequence[Any], refusal: Callable[..., Exception]) -> None:
        self._refusal = refusal
        # The answers are keyed by id, so the expressions must stay alive.
        self._expressions = list(expressions)
        self._reading, forms = read_expressions(model, self._expressions)
        self._problem = self._reading.problem
        self._forms = dict(zip(map(id, self._expressions), forms, strict=True))
        self._ranges: dict[Any, Range] = {}

    @property
    def has_integers(self) -> bool:
        return bool(self._problem.integer.any())

    def is_affine(self, expression: Any) -> bool:
        return bool(self._problem.is_affine(self._forms[id(expression)]))

    def is_convex(self, expression: Any, sign: float = 1) -> bool:
        """Whether `sign * expression` is provably convex."""
        return self.is_affine(expression) or curvature(self._problem, self._forms[id(expression)])[sign < 0]

    def nonlinear_constraints(self) -> list[Any]:
        return [self._reading.constraints[row] for row in np.flatnonzero(self._problem.nonlinear_rows)]

    def nonconvex_constraints(self) -> list[Any]:
        problem, found = self._problem, []
        for row in np.flatnonzero(problem.nonlinear_rows).tolist():
            convex, concave = curvature(problem, problem.row(row))
            has_lower, has_upper = problem.row_lower[row] > -math.inf, problem.row_upper[row] < math.inf
            if (has_upper and not convex) or (has_lower and not concave):
                found.append(self._reading.constraints[row])
        return found

    def range(self, expression: Any) -> Range:
        return self._range(self._forms[id(expression)])

    def variable_range(self, variable: Any) -> Range:
        column = next((j for j, known in enumerate(self._reading.variables) if known is variable), None)
        return (-math.inf, math.inf) if column is None else self._range(Affine.of_column(column))

    def _range(self, form: Affine) -> Range:
        if form.key not in self._ranges:
            lower, upper = map(float, exact_range(new_run(self._problem), form))
            if lower == math.inf or upper == -math.inf:
                raise self._refusal("it has no feasible point. Correct its constraints and bounds.")
            if self._problem.is_affine(form):
                # A proved bound is rounded outward, which must not hide a sign that the bounds show.
                least, most = form.interval(self._problem.lower, self._problem.upper)
                lower, upper = max(lower, least), min(upper, most)
            self._ranges[form.key] = min(lower, upper), max(lower, upper)
        return self._ranges[form.key]

    def plain_range(self, expression: Any) -> Range:
        """A range from the bounds of the variables alone, which costs no solve."""
        if not self.is_affine(expression):
            return -math.inf, math.inf
        return self._forms[id(expression)].interval(self._problem.lower, self._problem.upper)

    def sign(self, expression: Any) -> int:
        """1 if an expression is never negative, -1 if it is never positive, and 0 otherwise."""
        lower, upper = self.range(expression)
        if lower >= 0 or upper <= 0:
            return 1 if lower >= 0 else -1
        # A proved bound falls a little short where an expression touches zero, so that case is looked into.
        sign, form = 1 if upper > -lower else -1, self._forms[id(expression)]
        if min(-lower, upper) > _noise(max(-lower, upper)):
            return 0
        ranges, form = Ranges(self._problem, new_run(self._problem)), form.scaled(sign)
        with np.errstate(all="ignore"):
            return sign if ranges.is_nonnegative(form) or ranges.can_be_negative(form) is False else 0

    def can_be_negative(self, expression: Any, sign: int) -> bool:
        """Whether a point with `sign * expression < 0` was found. A range may be too wide to tell."""
        ranges = Ranges(self._problem, new_run(self._problem))
        with np.errstate(all="ignore"):
            return bool(ranges.can_be_negative(self._forms[id(expression)].scaled(sign)))

    def signed_range(self, denominator: Any, owner: Any) -> tuple[int, float, float]:
        """The sign of a denominator in component `owner`, and the range of its absolute value."""
        lower, upper = self.range(denominator)
        sign = self.sign(denominator)
        least, most = sorted((sign * lower, sign * upper))
        if not sign or most <= 0:
            raise self._refusal(
                f"the denominator `{shortened(denominator)}` in '{owner.name}' ranges over "
                f"[{lower:.6g}, {upper:.6g}]. Add a bound or constraint that keeps it on one side of zero.",
                DenominatorError,
            )
        return sign, least if least > _noise(most) else 0.0, most

    def largest_coefficient(self, expression: Any) -> float:
        return float(abs(self._forms[id(expression)].coefficients).max(initial=0.0))

    def least_step(self, denominator: Any, sign: int) -> float:
        """A lower bound on the nonzero absolute values of a denominator that touches zero, or 0."""
        form = self._forms[id(denominator)]
        if not self.is_affine(denominator) or not self._problem.integer[form.columns].all():
            return 0.0
        if self.plain_range(denominator)[sign < 0] == 0:
            return float(abs(form.coefficients).min())
        return 0.0 if (form.numbers % 1).any() else 1.0

    def ratio_range(self, numerator: Any, denominator: Any, sign: int, level: float) -> Range:
        """The range of an affine ratio over the linear rows, by two Charnes-Cooper LPs.

        `sign` is the denominator's, and `level` one of its absolute values.
        """
        if not (self.is_affine(numerator) and self.is_affine(denominator)):
            return -math.inf, math.inf
        size, forms = self._problem.size, (self._forms[id(numerator)], self._forms[id(denominator)])
        top, bottom = (homogeneous(form, size).scaled(sign / level) for form in forms)
        cone, row_lower, row_upper, lower, upper = cone_rows(self._problem)
        rows = sparse.vstack([stack([bottom], size + 1)[0], cone], format="csr")
        sides = np.append(1.0, row_lower), np.append(1.0, row_upper)
        scaled = Problem(lower, upper, np.zeros(size + 1, bool), (), Affine.of_constant(0.0), rows, *sides)
        least, most = map(float, exact_range(new_run(scaled), top))
        return (least, most) if least <= most else (-math.inf, math.inf)
