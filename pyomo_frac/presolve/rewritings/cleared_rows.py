"""Multiplies out a row that compares one ratio with a constant."""

import math

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Reduction, Term, remembered
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

# With at least this many rows that hold a ratio, they are cleared once for all objectives.
_LEAST_RATIO_ROWS = 20


def _cleared(problem: Problem) -> ProblemEditor:
    """Write `n / d <= c` as `n - c d <= 0`. A ratio that may meet a pole stays, unused, to rule it out."""
    editor, guarded = ProblemEditor(problem), set()
    for index in np.flatnonzero(problem.nonlinear_rows & (np.diff(problem.rows.indptr) == 1)).tolist():
        row = problem.row(index)
        term = problem.lone_term(row)
        if term is None or not isinstance(term.function, Ratio):
            continue
        top, bottom = term.arguments
        least = bottom.interval(problem.lower, problem.upper)[0] if problem.is_affine(bottom) else -math.inf
        if not (term.function.positive or least >= 0):
            continue
        lower, upper = problem.row_lower[index], problem.row_upper[index]
        editor.dropped_rows.add(index)
        for level in sorted({lower, upper} - {-math.inf, math.inf}):
            difference = Affine.total([(row.coefficients[0], top), (-level, bottom)])
            # The two constants stay apart, so that the editor sees how many of their digits cancel.
            side = level * bottom.constant
            form = Affine(difference.columns, difference.coefficients, row.coefficients[0] * top.constant)
            editor.add_row(form, side if level == lower else -math.inf, side if level == upper else math.inf)
        # Denominators that are zero only in one corner of the box share their pole.
        corner = bottom.key[0], (bottom.coefficients > 0).tobytes()
        if least > 0 or (least == 0 and corner in guarded):
            editor.released.add(int(row.columns[0]))
        elif least == 0:
            guarded.add(corner)
        elif term.function.restricts and problem.is_affine(bottom):
            editor.add_row(bottom, 0.0, math.inf)
    return editor


def _bound_by_rows_on_ratios(problem: Problem, run: Run) -> None:
    """A row `n / d <= 1` bounds that ratio in a sum of ratios too, which its cleared form no longer shows."""
    goal, rows = problem.objective, problem.rows
    single = np.flatnonzero(problem.nonlinear_rows & (np.diff(rows.indptr) == 1))
    columns, factors = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
    if len(goal.columns) > 1 and np.isin(columns, goal.columns).any():
        box = interval_box(evaluator_of(problem).layout)
        sides = np.array([problem.row_lower[single], problem.row_upper[single]]) / factors
        box.narrow(columns, sides.min(0), sides.max(0))
        ends = np.where(goal.coefficients > 0, box.lower[goal.columns], box.upper[goal.columns])
        summands = np.append(goal.coefficients * ends, goal.constant)
        run.raise_bound(summands.sum() - ROUNDING * np.abs(summands).sum())


def clear_denominators(problem: Problem, run: Run) -> Reduction | None:
    _bound_by_rows_on_ratios(problem, run)
    return _cleared(problem).result()


@remembered
def _linear_region(region: Problem) -> Problem | None:
    """A region whose rows all become linear, since the bounds show the signs of their denominators."""
    lengths = np.diff(region.rows.indptr)[region.nonlinear_rows]
    if len(lengths) < _LEAST_RATIO_ROWS or lengths.max() > 1:
        return None
    cleared = _cleared(region).finish().problem
    return None if cleared.nonlinear_rows.any() else cleared


def clear_the_region(problem: Problem, run: Run) -> Reduction | None:
    """Clear the denominators once for all the objectives that are solved in turn over one region."""
    if problem.region is problem or (region := _linear_region(problem.region)) is None:
        return None
    _bound_by_rows_on_ratios(problem, run)
    needed: set[int] = set()
    pending = [*problem.objective.columns.tolist(), *range(problem.region.width, problem.width)]
    while pending:
        if (column := pending.pop()) >= problem.size and column not in needed:
            needed.add(column)
            pending += [c for form in problem.term_at(column).arguments for c in form.columns.tolist()]
    places, own = np.arange(problem.width), sorted(needed)
    places[own] = region.width + np.arange(len(own))

    def moved(form: Affine) -> Affine:
        return Affine(places[form.columns], form.coefficients, form.constant)

    terms = [Term(t.function, tuple(map(moved, t.arguments)), t.origin) for t in map(problem.term_at, own)]
    cleared = region.with_objective(moved(problem.objective), (*region.terms, *terms))
    return Reduction.of_same_variables(cleared)
