"""The degree of each column: the k with f(c + t (x - c)) = t**k f(x) for all t > 0, around a centre c."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.problem import Affine, Problem, Term
from pyomo_frac.core.terms import Absolute, Maximum, Norm, Power, Product, Ratio
from pyomo_frac.core.tolerances import ROUNDING


class Homogeneity:
    """Only `variables` are scaled, and the others have degree 0. NaN stands for no degree."""

    def __init__(self, problem: Problem, variables: Ints, centre: Floats) -> None:
        self._problem = problem
        self.of_columns, self._centre = np.zeros((2, problem.width))
        self.of_columns[variables], self._centre[variables] = 1.0, centre
        for column, term in enumerate(problem.terms, problem.size):
            degree = self._of_term(term)
            self.of_columns[column] = degree if math.isfinite(degree) else math.nan

    def of_form(self, form: Affine) -> float:
        """Zero has every degree, and gives infinity."""
        summands = np.append(form.coefficients * self._centre[form.columns], form.constant)
        has_constant = abs(summands.sum()) > ROUNDING * np.abs(summands).sum()
        found = set(self.of_columns[form.columns].tolist()) | ({0.0} if has_constant else set())
        return math.inf if not found else found.pop() if len(found) == 1 else math.nan

    def vanishes(self, column: int) -> bool:
        """Whether a column is a ratio whose denominator is zero at the centre."""
        term = self._problem.term_at(column)
        return isinstance(term.function, Ratio) and self.of_form(term.arguments[1]) > 0

    def _of_term(self, term: Term) -> float:
        function, inner = term.function, list(map(self.of_form, term.arguments))
        kinds = set(inner) - {math.inf}
        if isinstance(function, Product | Ratio):
            return inner[0] + (inner[1] if isinstance(function, Product) else -inner[1])
        if isinstance(function, Power):
            return inner[0] * function.exponent
        if isinstance(function, Absolute | Maximum) or (
            isinstance(function, Norm) and not function.shift.any()
        ):
            return kinds.pop() if len(kinds) == 1 else math.nan
        return 0.0 if kinds == {0.0} else math.nan
