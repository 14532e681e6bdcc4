"""Gives a ratio the limit that a row `n <= c d` puts on it. Near a 0/0, nothing else would bound it."""

import math
from collections import defaultdict

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.run.state import Run

# The limit is moved outward by this share, which covers the noise that is allowed in matching the row.
_MARGIN = 100 * NOISE


def _has_no_cancellation(problem: Problem, form: Affine) -> bool:
    is_signed = form.numbers.min() >= 0 or form.numbers.max() <= 0
    return problem.is_affine(form) and bool(is_signed and (problem.lower[form.columns] >= 0).all())


def with_ratio_limits(problem: Problem, run: Run) -> Reduction | None:
    ratios = [
        (column, term.arguments)
        for column, term in problem.terms_of(Ratio)
        if term.function == Ratio(positive=True)
        and all(len(form.columns) and _has_no_cancellation(problem, form) for form in term.arguments)
    ]
    if not ratios:
        return None
    # The inequalities `numbers @ (x, 1) <= 0`, by the variables that they use.
    inequalities = defaultdict(list)
    for index in np.flatnonzero(~problem.nonlinear_rows).tolist():
        row = problem.row(index)
        for sign, side in ((1, problem.row_upper[index]), (-1, problem.row_lower[index])):
            if math.isfinite(side):
                inequalities[row.columns.tobytes()].append(sign * np.append(row.coefficients, -side))
    editor = ProblemEditor(problem)
    for column, (top, bottom) in ratios:
        used = np.union1d(top.columns, bottom.columns)
        if not len(rows := np.array(inequalities.get(used.tobytes(), ()))):
            continue
        pair = np.array([np.append(form.dense(problem.size)[used], form.constant) for form in (top, bottom)])
        sizes = np.abs(pair).max(1, keepdims=True)
        weights = rows @ np.linalg.pinv(pair / sizes) / sizes.T
        is_match = (np.abs(weights @ pair - rows) <= NOISE * (np.abs(weights) @ np.abs(pair))).all(1)
        for of_top, of_bottom in weights[is_match & weights.all(1)].tolist():
            limit = -of_bottom / abs(of_top)
            ratio = Affine.of_column(column).scaled(math.copysign(1, of_top))
            editor.add_row(ratio, -math.inf, limit + _MARGIN * abs(limit))
    return editor.result()
