"""Drops the inequalities and domain guards that the other rows imply, and with them the terms they alone use.

A flowsheet reports many quantities that nothing else depends on, each with wide bounds. Dropping a row can
never make a bound invalid, and points are still checked on the user's model.
"""

from dataclasses import replace

import numpy as np

from pyomo_frac.core.arrays import Mask, image_range
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Problem, Reduction
from pyomo_frac.core.terms import Domain
from pyomo_frac.presolve.ranges import propagated_box
from pyomo_frac.run.state import Run

# A row that propagation has used ends exactly at its side. One that stays this share inside was not used.
_MARGIN = 1e-6


def _slack_rows(problem: Problem, box: Box) -> Mask:
    least, most = image_range(problem.rows, box.lower[: problem.width], box.upper[: problem.width])
    lower, upper = problem.row_lower, problem.row_upper
    is_above = (lower == -np.inf) | (least > lower + _MARGIN * np.abs(lower))
    return is_above & ((upper == np.inf) | (most < upper - _MARGIN * np.abs(upper)))


def without_redundant_rows(problem: Problem, run: Run) -> Reduction | None:
    if (box := propagated_box(problem)) is None:
        return None
    if (is_slack := _slack_rows(problem, box)).any():
        # A row may have started the very deductions that now leave it slack, so propagate without it.
        lower, upper = np.where(is_slack, [[-np.inf], [np.inf]], [problem.row_lower, problem.row_upper])
        if (box := propagated_box(replace(problem, row_lower=lower, row_upper=upper))) is None:
            return None
        is_slack &= _slack_rows(problem, box)
    editor, is_used = ProblemEditor(problem), problem.used_columns()
    editor.dropped_rows.update(np.flatnonzero(is_slack).tolist())
    for column, term in enumerate(problem.terms, problem.size):
        if term.function.domain is Domain.nonzero:
            least, most = term.arguments[-1].interval(box.lower, box.upper)
            editor.released.update([column] if least > 0 or most < 0 else [])
    if is_slack.any() or not is_used[list(editor.released)].all():
        return Reduction.of_same_variables(editor.finish().problem)
    return None
