"""Normalizes a scale-free model, whose ratios are all 0/0 at the origin, where no relaxation bounds them."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of, scales_of
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Absolute
from pyomo_frac.presolve.homogeneity import Homogeneity
from pyomo_frac.run.state import Run


def with_normalization(problem: Problem, run: Run, most_signed: int = 0) -> Reduction | None:
    """Fix the 1-norm, and drop nonzero sides, which a small enough multiple of any point meets.

    A variable of either sign makes that row nonconvex, so only `most_signed` of them are taken.
    """
    is_nested = any(len(t.arguments) > 1 and not problem.has_affine_arguments(t) for t in problem.terms)
    lowers, uppers = np.append(problem.row_lower, problem.lower), np.append(problem.row_upper, problem.upper)
    if not is_nested or problem.integer.any() or (lowers > 0).any() or (uppers < 0).any():
        return None
    is_signed = (problem.lower < 0) & (problem.upper > 0)
    if is_signed.sum() > most_signed:
        return None
    degrees = Homogeneity(problem, np.arange(problem.size), np.zeros(problem.size))
    has_pole = any(map(degrees.vanishes, range(problem.size, problem.width)))
    is_homogeneous = not np.isnan(degrees.of_columns).any()
    if not (has_pole and is_homogeneous) or degrees.of_columns[problem.objective.columns].any():
        return None
    editor, scales = ProblemEditor(problem), scales_of(problem)
    limits = []
    for index, (lower, upper) in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
        row = problem.row(index)
        if math.isnan(degree := degrees.of_form(row)) or degree < 0:
            return None
        if 0 < degree < math.inf and (-math.inf < lower < 0 or 0 < upper < math.inf):
            editor.dropped_rows.add(index)
            limits.append((row, degree, lower, upper))
            if lower == 0 or upper == 0:
                editor.add_row(row, 0.0 if lower == 0 else -math.inf, 0.0 if upper == 0 else math.inf)
    origin = problem.terms[-1].origin
    sizes = [Affine.of_column(j).scaled(1 if problem.upper[j] > 0 else -1) for j in range(problem.size)]
    for j in np.flatnonzero(is_signed):
        sizes[j] = editor.add_term(Absolute(), [sizes[j]], origin)
    editor.add_row(Affine.total(list(zip((1 / scales).tolist(), sizes, strict=True))), 1.0, 1.0)
    editor.lower = np.where(problem.lower < 0, -scales, 0.0)
    editor.upper = np.where(problem.upper > 0, scales, 0.0)

    def restore(x: Floats) -> Floats:
        from_bounds = np.where(x > 0, problem.upper, problem.lower)[x != 0] / x[x != 0]
        factor, columns = float(from_bounds.min(initial=math.inf)), evaluator_of(problem).lift(x)
        for row, degree, lower, upper in limits:
            if (level := row.at(columns)) and (side := upper if level > 0 else lower):
                factor = min(factor, (side / level) ** (1 / degree))
        return x * (factor if factor < math.inf else 1.0)

    return Reduction(editor.finish().problem, restore, lambda x: x / (np.abs(x / scales).sum() or 1.0))
