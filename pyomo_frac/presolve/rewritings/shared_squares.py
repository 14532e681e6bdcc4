"""Lets many squares of one variable share a term."""

import math
from collections import defaultdict

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Power
from pyomo_frac.run.state import Run


def with_shared_squares(problem: Problem, run: Run) -> Reduction | None:
    """Expand (a x + b)**2 where one variable has many such squares, so that they share x**2."""
    groups = defaultdict(list)
    for column, term in problem.terms_of(Power):
        base = term.arguments[0]
        if term.function == Power(2.0) and len(base.columns) == 1 and problem.is_affine(base):
            variable = int(base.columns[0])
            lower, upper = problem.lower[variable], problem.upper[variable]
            magnitude = max(-lower, upper, abs(base.constant / base.coefficients[0]))
            # On a narrow range far from zero, the expanded summands would cancel and lose their digits.
            if magnitude <= 2 * (upper - lower) < math.inf:
                groups[variable].append(column)
    editor = ProblemEditor(problem)
    for variable, columns in groups.items():
        if len(columns) >= 3:
            x = Affine.of_column(variable)
            square = editor.add_term(Power(2.0), [x], problem.term_at(columns[0]).origin)
            for column in columns:
                base = problem.term_at(column).arguments[0]
                a, b = base.coefficients[0], base.constant
                editor.replaced[column] = Affine.total([(a * a, square), (2 * a * b, x)], b * b)
    return editor.result()
