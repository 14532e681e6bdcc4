"""Multiplies out a row that holds one ratio against a constant."""

import math

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Ratio
from pyomo_frac.run.state import Run


def clear_denominators(problem: Problem, run: Run) -> Reduction | None:
    """Write `n / d <= c` as `n - c d <= 0`. A ratio that may meet a pole stays, unused, to rule it out."""
    editor = ProblemEditor(problem)
    for index in np.flatnonzero(problem.nonlinear_rows & (np.diff(problem.rows.indptr) == 1)).tolist():
        row = problem.row(index)
        if len(row.columns) == 0:
            continue
        term, weight = problem.term_at(row.columns[0]), row.coefficients[0]
        if not isinstance(term.function, Ratio):
            continue
        top, bottom = term.arguments
        lower, upper = problem.row_lower[index], problem.row_upper[index]
        editor.dropped_rows.add(index)
        for level in sorted({lower, upper} - {-math.inf, math.inf}):
            difference = Affine.total([(weight, top), (-level, bottom)])
            editor.add_row(
                difference, 0.0 if level == lower else -math.inf, 0.0 if level == upper else math.inf
            )
        if term.function.restricts and problem.is_affine(bottom):
            editor.add_row(bottom, 0.0, math.inf)
    return editor.result()
