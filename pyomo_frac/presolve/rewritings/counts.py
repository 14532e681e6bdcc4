"""Exploits that a count, an affine form of integer variables, only takes multiples of some step."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.multiples import common_step
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Maximum, Ratio
from pyomo_frac.core.tolerances import INTEGRALITY
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.rewritings.perspectives import ConvexForms
from pyomo_frac.run.state import Run

_MOST_DENOMINATORS = 200
# The largest and the smallest coefficient of a count are at most this many steps.
_MOST_STEPS_IN_LARGEST, _MOST_STEPS_IN_SMALLEST = 10_000, 200


def _step_of(problem: Problem, forms: list[Affine]) -> float | None:
    """A number of which the forms are integer multiples at every integer point, or None."""
    if not all(problem.is_affine(form) and problem.integer[form.columns].all() for form in forms):
        return None
    numbers = np.abs(np.concatenate([form.numbers for form in forms]))
    if not numbers.any():
        return None
    least = float(numbers[numbers > 0].min())
    most_parts = min(int(_MOST_STEPS_IN_LARGEST * least / numbers.max()), _MOST_STEPS_IN_SMALLEST)
    step = common_step(numbers / least, most_parts) if most_parts else None
    return least / step.denominator if step else None


def without_forced_counts(problem: Problem, run: Run) -> Reduction | None:
    """A ratio is affine if the rows leave its denominator, a count, a single value."""
    ratios = problem.terms_of(Ratio) if problem.integer.any() else []
    # Without an equality, a count can nearly always move.
    if not (0 < len(ratios) <= _MOST_DENOMINATORS and (problem.row_lower == problem.row_upper).any()):
        return None
    editor, ranges = ProblemEditor(problem), Ranges(problem, run)
    for column, term in ratios:
        top, bottom = term.arguments
        if len(np.unique(bottom.coefficients)) > 3 or (step := _step_of(problem, [bottom])) is None:
            continue
        least, most = (sign * ranges.by_linear_rows(bottom.scaled(sign)).bound / step for sign in (1, -1))
        count = float(np.floor(most + INTEGRALITY))
        if count == np.ceil(least - INTEGRALITY) and 0 < abs(count) < math.inf:
            editor.replaced[column] = top.scaled(1 / (step * count))
    return editor.result()


def with_integer_maxima(problem: Problem, run: Run) -> Reduction | None:
    """A minimized maximum of counts gets an integer of its own, so that its bound is rounded up."""
    maxima = [(column, list(term.arguments)) for column, term in problem.terms_of(Maximum)]
    candidates = [(column, pieces, step) for column, pieces in maxima if (step := _step_of(problem, pieces))]
    if not candidates:
        return None
    forms, gone = ConvexForms(problem), []
    for column, pieces, step in candidates:
        if forms.side(column) > 0:
            least, most = max(map(forms.least, pieces)), -min(forms.least(p.scaled(-1)) for p in pieces)
            level = forms.editor.add_variable(np.floor(least / step), np.ceil(most / step), is_integer=True)
            for piece in pieces:
                steps = np.round(piece.numbers / step)
                forms.editor.add_row(Affine(piece.columns, steps[:-1], steps[-1]) - level, -math.inf, 0.0)
            forms.editor.replaced[column] = level.scaled(step)
            gone.append((column, step))
    if not gone:
        return None

    def reduce(x: Floats) -> Floats:
        z = evaluator_of(problem).lift(x)
        return np.append(x, [np.round(z[column] / step) for column, step in gone])

    return Reduction(forms.editor.finish().problem, lambda x: x[: problem.size], reduce)
