"""Gathers convex functions of binaries into terms with lifted tangents."""

import math
from collections import defaultdict

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import BinarySum, Univariate
from pyomo_frac.run.state import Run

# Sums of many terms in binaries are split in about this many parts, each with rows of its own.
_PARTS_PER_SUM = 25


def with_binary_sums(problem: Problem, run: Run) -> Reduction | None:
    """Gather the convex summands of the objective that are functions of a weighted count of binaries."""
    is_binary = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    if not is_binary.any():
        return None
    groups, zeros, ones = defaultdict(list), np.zeros(problem.size), np.ones(problem.size)
    for column, weight in problem.objective.items():
        if column >= problem.size and isinstance(function := problem.term_at(column).function, Univariate):
            form = problem.term_at(column).arguments[0]
            if weight * function.curvature > 0 and problem.is_affine(form) and is_binary[form.columns].all():
                ends = np.array([form.interval(zeros, ones)])
                if np.isfinite([function.value(ends), function.gradient(ends)[0]]).all():
                    groups[function].append((column, weight, form))
    editor, cost = ProblemEditor(problem), problem.objective.dense(problem.width)
    sums = []
    for function, members in groups.items():
        step = math.ceil(len(members) / _PARTS_PER_SUM)
        for first in range(0, len(members), step):
            columns, weights, forms = zip(*members[first : first + step], strict=True)
            support = np.unique(np.concatenate([form.columns for form in forms]))
            matrix = np.array([form.dense(problem.size)[support] for form in forms])
            constants = np.array([form.constant for form in forms])
            total = BinarySum(function, np.array(weights), matrix, constants)
            arguments = [Affine.of_column(variable) for variable in support]
            sums.append((1.0, editor.add_term(total, arguments, problem.term_at(columns[0]).origin)))
            cost[list(columns)] = 0.0
            editor.released.update(columns)
    editor.objective = Affine.total([(1.0, Affine.of_dense(cost, problem.objective.constant)), *sums])
    return Reduction.of_same_variables(editor.finish().problem) if sums else None
