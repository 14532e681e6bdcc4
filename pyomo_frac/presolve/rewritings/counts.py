"""Uses that sums of integers move in whole steps: in denominators, and under a maximum."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Maximum, Ratio
from pyomo_frac.core.tolerances import INTEGRALITY
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.rewritings.perspectives import ConvexForms
from pyomo_frac.run.state import Run

_MOST_DENOMINATORS, _MOST_STEPS = 200, 10_000


def step_of(problem: Problem, forms: list[Affine]) -> float | None:
    """A number of which the forms are whole multiples at every integer point, if they have a plain one."""
    if not all(problem.is_affine(form) and problem.integer[form.columns].all() for form in forms):
        return None
    numbers = np.abs(np.concatenate([np.append(form.coefficients, form.constant) for form in forms]))
    if not numbers.any():
        return None
    least = float(numbers[numbers > 0].min())
    for parts in range(1, min(int(_MOST_STEPS * least / numbers.max()), 200) + 1):
        steps = numbers * (parts / least)
        if (np.abs(steps - np.round(steps)) <= 1e-15 * steps).all():
            return least / parts
    return None


def without_forced_counts(problem: Problem, run: Run) -> Reduction | None:
    """A ratio is affine if the rows leave its denominator, a count, a single value."""
    ratios = [
        (column, term.arguments[0], term.arguments[1])
        for column, term in enumerate(problem.terms, problem.size)
        if isinstance(term.function, Ratio) and problem.integer.any()
    ]
    # Without an equality, a count can nearly always move.
    if not (0 < len(ratios) <= _MOST_DENOMINATORS and (problem.row_lower == problem.row_upper).any()):
        return None
    editor, ranges = ProblemEditor(problem), Ranges(problem, run)
    for column, top, bottom in ratios:
        if (step := step_of(problem, [bottom])) is None or len(np.unique(bottom.coefficients)) > 3:
            continue
        least, most = (sign * ranges.by_linear_rows(bottom.scaled(sign)).bound / step for sign in (1, -1))
        if (
            math.isfinite(most - least)
            and math.ceil(least - INTEGRALITY) == math.floor(most + INTEGRALITY) != 0
        ):
            editor.replaced[column] = top.scaled(1 / (step * math.floor(most + INTEGRALITY)))
    return editor.result()


def with_whole_maxima(problem: Problem, run: Run) -> Reduction | None:
    """A minimized maximum of counts gets an integer of its own, so that its bound is rounded up."""
    candidates = [
        (column, term.arguments, step)
        for column, term in enumerate(problem.terms, problem.size)
        if isinstance(term.function, Maximum) and (step := step_of(problem, list(term.arguments)))
    ]
    if not candidates:
        return None
    forms, gone = ConvexForms(problem), []
    for column, pieces, step in candidates:
        if forms.side(column) > 0:
            least, most = max(map(forms.least, pieces)), -min(forms.least(p.scaled(-1)) for p in pieces)
            level = forms.editor.add_variable(np.floor(least / step), np.ceil(most / step), is_integer=True)
            for piece in pieces:
                whole = Affine(
                    piece.columns, np.round(piece.coefficients / step), round(piece.constant / step)
                )
                forms.editor.add_row(Affine.total([(1.0, whole), (-1.0, level)]), -math.inf, 0.0)
            forms.editor.replaced[column] = level.scaled(step)
            gone.append((column, step))
    if not gone:
        return None

    def reduce(x: Floats) -> Floats:
        z = evaluator_of(problem).lift(x)
        return np.append(x, [np.round(z[column] / step) for column, step in gone])

    return Reduction(forms.editor.finish().problem, lambda x: x[: problem.size], reduce)
