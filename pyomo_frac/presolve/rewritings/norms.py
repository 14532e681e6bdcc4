"""Finds the norms that helper variables hide: `sqrt(variance)`, or `risk**2 >= w @ S @ w`."""

import math

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.expansion import expanded
from pyomo_frac.core.norms import norm_of
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Power
from pyomo_frac.run.state import Run

_SQUARE, _ROOT = Power(2.0), Power(0.5)


def _squares(problem: Problem, form: Affine) -> list[tuple[float, Affine]] | None:
    """The weights and bases of a form that is a constant plus squares."""
    if len(form.columns) == 0 or form.columns[0] < problem.size:
        return None
    if any(problem.term_at(column).function != _SQUARE for column in form.columns.tolist()):
        return None
    return [(weight, problem.term_at(column).arguments[0]) for column, weight in form.items()]


def with_norms(problem: Problem, run: Run) -> Reduction | None:
    """The root of a positive sum of squares is a norm."""
    editor = ProblemEditor(problem)
    for column, term in problem.terms_of(Power):
        radicand = term.arguments[0]
        squares = _squares(problem, radicand) if term.function == _ROOT and radicand.constant >= 0 else None
        if squares and all(weight > 0 for weight, _ in squares):
            roots = [base.scaled(math.sqrt(weight)) for weight, base in squares]
            function, arguments = norm_of(roots, radicand.constant, problem.size)
            editor.replaced[column] = editor.add_term(function, arguments, term.origin)
    return editor.result()


def with_cone_rows(problem: Problem, run: Run) -> Reduction | None:
    """Write `sum(u**2) <= t**2` as `norm(u) <= abs(t)`, if the affine t keeps one sign."""
    if sum(term.function == _SQUARE for term in problem.terms) < 2:
        return None
    editor = ProblemEditor(problem)
    for index in np.flatnonzero(problem.nonlinear_rows).tolist():
        lower, upper, row = problem.row_lower[index], problem.row_upper[index], problem.row(index)
        if len(row.columns) < 2 or not (lower == upper or (lower == -math.inf) != (upper == math.inf)):
            continue
        for sign, side in ((1, upper), (-1, -lower)):
            squares = _squares(problem, row.scaled(sign)) if side <= 0 else None
            negative = [base.scaled(math.sqrt(-weight)) for weight, base in squares or () if weight < 0]
            if squares is None or len(negative) != 1 or not problem.is_affine(negative[0]):
                continue
            least, most = negative[0].interval(problem.lower, problem.upper)
            if least < 0 < most:
                continue
            roots = [base.scaled(math.sqrt(weight)) for weight, base in squares if weight > 0]
            origin = problem.term_at(row.columns[0]).origin
            norm = editor.add_term(*norm_of(roots, -side, problem.size), origin)
            editor.dropped_rows.add(index)
            excess = norm - negative[0] if least >= 0 else norm + negative[0]
            editor.add_row(excess, 0.0 if lower == upper else -math.inf, 0.0)
            break
    return editor.result()


def without_norms(problem: Problem, run: Run) -> Reduction | None:
    """A norm as the root of its squares, whose enclosures are of second order on both sides."""
    return expanded(problem)
