"""Recognizes the two classes whose trees work in dense arrays, and starts those trees.

They need HiGHS in this process. Whatever they leave open, the general tree takes up from their best point.
"""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.kinks import kink_of
from pyomo_frac.core.problem import Affine, Problem, Term
from pyomo_frac.core.terms import Ratio
from pyomo_frac.presolve.rewritings.reciprocals import with_reciprocals
from pyomo_frac.presolve.structure import AffineRatios, split
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run
from pyomo_frac.search.absolute_sums.driver import search_absolute_sum
from pyomo_frac.search.absolute_sums.ratios import AbsoluteRatios
from pyomo_frac.search.affine_sums.driver import search_affine_sum

# A dense LP grows with the square of the number of ratios.
_MOST_RATIOS, _MOST_KINKS = 100, 1000


def _is_kink(problem: Problem, term: Term) -> bool:
    return all(map(problem.is_affine, term.arguments)) and kink_of(term) is not None


def _may_be_dense(problem: Problem, run: Run) -> bool:
    count = sum(isinstance(term.function, Ratio) for term in problem.terms)
    is_small = 0 < count <= _MOST_RATIOS and len(problem.terms) - count <= _MOST_KINKS
    is_polytope = not (problem.integer.any() or problem.nonlinear_rows.any())
    return is_small and is_polytope and run.settings.has_own_highs


def has_only_kinks(problem: Problem, run: Run) -> bool:
    """Whether the terms beside the ratios are absolute values of affine forms, and there are some."""
    others = [
        term for term in problem.terms if not (isinstance(term.function, Ratio) and term.function.positive)
    ]
    return _may_be_dense(problem, run) and bool(others) and all(_is_kink(problem, term) for term in others)


def search_densely(problem: Problem, run: Run) -> None:
    if has_only_kinks(problem, run):
        if (absolute := absolute_ratios(problem, run)) is not None:
            search_absolute_sum(problem, absolute, run)
    elif _may_be_dense(problem, run) and not isinstance(affine := AffineRatios.of(problem), str):
        pairs = list(zip(affine.tops, affine.bottoms, strict=True))
        # The general tree has exact envelopes for a reciprocal, and for arguments in separate variables.
        shared = sum(top.dense(problem.size)[bottom.columns].any() for top, bottom in pairs)
        is_regular = 2 * shared > len(pairs) and not evaluator_of(problem).has_poles
        if is_regular and with_reciprocals(problem, run) is None:
            search_affine_sum(problem, pairs, affine.linear, run)


def absolute_ratios(problem: Problem, run: Run) -> AbsoluteRatios | None:
    """The objective of a problem that `has_only_kinks`, unless its ratios are nested."""
    found = ((column, kink_of(term)) for column, term in enumerate(problem.terms, problem.size))
    kinks = {column: kink for column, kink in found if kink is not None}
    objective, places = problem.objective, {column: place for place, column in enumerate(kinks)}
    is_ratio = np.array(
        [column >= problem.size and column not in kinks for column in objective.columns.tolist()], dtype=bool
    )
    tops_and_bottoms = [problem.term_at(column).arguments for column in objective.columns[is_ratio]]
    rest = Affine(objective.columns[~is_ratio], objective.coefficients[~is_ratio], objective.constant)
    forms = [*(top for top, _ in tops_and_bottoms), *(bottom for _, bottom in tops_and_bottoms), rest]
    affine, factors = [], np.zeros((len(forms), len(kinks)))
    for form, row in zip(forms, factors, strict=True):
        parts = [(1.0, linear := split(problem, form)[0])]
        for column, weight in zip(
            form.columns[len(linear.columns) :].tolist(),
            form.coefficients[len(linear.columns) :].tolist(),
            strict=True,
        ):
            if column not in kinks:
                return None
            row[places[column]] = weight * kinks[column].weight
            parts.append((weight, kinks[column].rest))
        affine.append(Affine.total(parts))
    if not tops_and_bottoms:
        return None
    least = _least_values(problem, [bottom for _, bottom in tops_and_bottoms], run)
    weights = objective.coefficients[is_ratio]
    for index, (top, row) in enumerate(zip(affine[: len(weights)], factors, strict=False)):
        # The search wants numerators that are not negative.
        if row.sum() < 0 or (not row.any() and top.interval(problem.lower, problem.upper)[1] <= 0):
            affine[index], factors[index], weights[index] = top.scaled(-1), -row, -weights[index]
    return AbsoluteRatios(weights, affine, factors, [kink.form for kink in kinks.values()], least)


def _least_values(problem: Problem, forms: list[Affine], run: Run) -> Floats:
    relaxation = Relaxation(problem, run.resources, forms)
    width = len(relaxation.cost)
    return np.array([relaxation.minimize(form.dense(width)).plus(form.constant).bound for form in forms])
