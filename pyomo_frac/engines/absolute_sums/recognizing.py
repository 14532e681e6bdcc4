"""Reads an objective as ratios of sums of absolute values."""

import numpy as np

from pyomo_frac.core.absolute_values import as_absolute
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.engines.absolute_sums.ratios import AbsoluteRatios
from pyomo_frac.presolve.structure import split
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run


def absolute_ratios(problem: Problem, run: Run) -> AbsoluteRatios | None:
    """The objective of a problem with no other terms than these. None if its ratios are nested."""
    found = ((column, as_absolute(term)) for column, term in enumerate(problem.terms, problem.size))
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
