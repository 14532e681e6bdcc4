"""Any function of a single binary variable is affine: `x*x` is `x`."""

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.run.state import Run

# A line through values that differ by a larger factor would lose the smaller one to rounding.
_LARGEST_VALUE_RATIO = 1e7


def without_functions_of_one_binary(problem: Problem, run: Run) -> Reduction | None:
    is_binary = problem.free_binaries
    if not is_binary.any():
        return None
    owners = np.append(np.where(is_binary, np.arange(problem.size), -1), np.full(len(problem.terms), -1))
    for column, term in enumerate(problem.terms, problem.size):
        inputs = owners[np.concatenate([argument.columns for argument in term.arguments])]
        if len(inputs) and (inputs == inputs[0]).all():
            owners[column] = inputs[0]
    columns = problem.size + np.flatnonzero(owners[problem.size :] >= 0)
    if len(columns) == 0:
        return None
    editor, ends = ProblemEditor(problem), evaluator_of(problem).lift(np.tile([0.0, 1.0], (problem.size, 1)))
    for column, (off, on) in zip(columns.tolist(), ends[columns].tolist(), strict=True):
        if abs(off) + abs(on) < np.inf and (on == 0 or abs(off) <= _LARGEST_VALUE_RATIO * abs(on)):
            editor.replaced[column] = Affine.of_column(owners[column]).scaled(on - off, off)
    return editor.result()
