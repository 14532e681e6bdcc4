"""Finds `log(1 + n/d)`, also as `log((n + d)/d)` or `log(n + d) - log(d)`, and makes it one term."""

import math

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction
from pyomo_frac.core.terms import Log, LogRatio, Ratio
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.run.state import Run

# Pairs of logarithms are sought among at most this many.
_MOST_PAIRED = 200


def with_log_ratios(problem: Problem, run: Run) -> Reduction | None:
    logarithms = {column: term.arguments[0] for column, term in problem.terms_of(Log)}
    if not logarithms:
        return None
    editor, ranges = ProblemEditor(problem), Ranges(problem, run)

    def fused(top: Affine, bottom: Affine, origin: Origin) -> Affine | None:
        if ranges.by_intervals(bottom) > 0 and ranges.by_intervals(top) >= 0:
            return editor.add_term(LogRatio(), [top, bottom], origin)
        return None

    for column, argument in logarithms.items():
        ratio, constant = problem.lone_term(argument), argument.constant
        if ratio and isinstance(ratio.function, Ratio) and constant >= 0:
            (top, bottom), weight = ratio.arguments, argument.coefficients[0]
            top = top.scaled(weight / constant) if constant else top.scaled(weight) - bottom
            if (term := fused(top, bottom, problem.term_at(column).origin)) is not None:
                editor.replaced[column] = term.scaled(1.0, math.log(constant or 1.0))
                editor.released.add(int(argument.columns[0]))
    single = [c for c, argument in logarithms.items() if problem.is_affine(argument)]
    for column, partner in _pairs(problem, single) if len(single) <= _MOST_PAIRED else ():
        top = logarithms[column] - logarithms[partner]
        if (term := fused(top, logarithms[partner], problem.term_at(column).origin)) is not None:
            # The partner's column cancels wherever the two stood as a difference.
            editor.replaced[column] = term + Affine.of_column(partner)
            editor.released.add(partner)
    if not editor.is_changed:
        return None
    return Reduction.of_same_variables(ProblemEditor(editor.finish().problem).finish().problem)


def _pairs(problem: Problem, logarithms: list[int]) -> list[tuple[int, int]]:
    """Logarithms with opposite weights in one sum, whose arguments differ in a single variable."""
    arguments = {c: problem.term_at(c).arguments[0] for c in logarithms}
    dense = {c: np.append(a.dense(problem.size), a.constant) for c, a in arguments.items()}
    sums = [problem.objective, *map(problem.row, np.flatnonzero(problem.nonlinear_rows))]
    sums += [form for term in problem.terms for form in term.arguments if not problem.is_affine(form)]
    pairs, free = [], set(logarithms)
    for form in sums:
        weights = {c: w for c, w in form.items() if c in free}
        for column, weight in weights.items():
            for partner in (c for c, w in weights.items() if w == -weight):
                difference = dense[column] - dense[partner]
                if {column, partner} <= free and np.count_nonzero(difference) == 1 and difference.sum() > 0:
                    pairs.append((column, partner))
                    free -= {column, partner}
    return pairs


def with_log_differences(problem: Problem, run: Run) -> Reduction | None:
    """For the tree, `log(c + n/d)` is `log(n + c d) - log(d)`, of which only one part needs branching."""
    editor, ranges = ProblemEditor(problem), Ranges(problem, run)
    logarithms: dict[object, Affine] = {}

    def logarithm(form: Affine, origin: Origin) -> Affine:
        if form.key not in logarithms:
            logarithms[form.key] = editor.add_term(Log(), [form], origin)
        return logarithms[form.key]

    for column, term in problem.terms_of(Log):
        argument = term.arguments[0]
        ratio = problem.lone_term(argument)
        if not (ratio and isinstance(ratio.function, Ratio) and problem.has_affine_arguments(ratio)):
            continue
        top, bottom = ratio.arguments
        top = Affine.total([(argument.coefficients[0], top), (argument.constant, bottom)])
        if ratio.function.positive and len(top.columns) == 0 and top.constant > 0:
            editor.replaced[column] = logarithm(bottom, term.origin).scaled(-1.0, math.log(top.constant))
            editor.released.add(int(argument.columns[0]))
        elif len(problem.variables_in(argument)) > 1 and ranges.by_intervals(bottom) > 0:
            editor.replaced[column] = logarithm(top, term.origin) - logarithm(bottom, term.origin)
    return editor.result()
