"""Chooses the counts to branch on. A count is a sum of binaries with small whole weights."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.multiples import common_step, slope_along
from pyomo_frac.core.problem import Affine, Problem, remembered
from pyomo_frac.core.terms import Power, Product, Ratio
from pyomo_frac.core.tolerances import INTEGRALITY, NOISE
from pyomo_frac.engines.binary_quadratic.algebra import NotQuadratic, Polynomial
from pyomo_frac.engines.binary_quadratic.forms import SlicedForms, Undefined, Underestimator
from pyomo_frac.search.examiner import widened_sides

_MOST_SLICES, _MOST_COUNTS = 1500, 4
# The smallest weight of a count is at most this many steps.
_MOST_PARTS = 100


class Slicing(NamedTuple):
    counts: list[Affine]
    #: The values of the counts on each slice.
    slices: list[tuple[int, ...]]
    forms: SlicedForms
    #: Each side of a nonlinear row, as `form <= limit`.
    limits: list[tuple[Affine, float]]
    #: The objective on a slice in the middle, by which to judge its structure.
    sample: Underestimator

    def on_slice(self, objective: Affine, levels: tuple[int, ...]) -> tuple[Underestimator, list[Polynomial]]:
        """The objective, and quadratics that are at most zero. Raises `NotQuadratic` or `Undefined`."""
        rows = [self.forms.underestimator(form, levels).excess_over(limit) for form, limit in self.limits]
        return self.forms.underestimator(objective, levels), rows


def _count_in(form: Affine) -> Affine | None:
    weights = form.coefficients / form.coefficients[np.abs(form.coefficients).argmin()]
    if np.abs(weights).sum() > _MOST_SLICES or not (step := common_step(np.abs(weights), _MOST_PARTS)):
        return None
    return Affine(form.columns, np.round(weights * step.denominator))


def _candidates(problem: Problem) -> list[Affine]:
    """The counts in denominators, and in the arguments of functions other than products and squares."""
    forms: list[Affine] = []
    for term in problem.terms:
        if term.function not in (Product(), Power(2.0)):
            for form in term.arguments[isinstance(term.function, Ratio) :]:
                inner = problem.lone_term(form)
                forms += inner.arguments if inner else [form]
    counts: list[Affine] = []
    for form in forms:
        is_new = all(slope_along(form, count, NOISE) is None for count in counts)
        if is_new and len(form.columns) > 2 and problem.is_affine(form) and (count := _count_in(form)):
            counts.append(count)
        if len(counts) > _MOST_COUNTS:
            return []
    return counts


def _levels(problem: Problem, count: Affine) -> range:
    """The values that the bounds and the rows on this count leave it."""
    least, most = count.interval(problem.lower, problem.upper)
    for index in np.flatnonzero(np.diff(problem.rows.indptr) == len(count.columns)):
        if factor := slope_along(problem.row(index), count):
            sides = np.array([side[index] for side in widened_sides(problem)]) / factor
            least, most = max(least, sides.min()), min(most, sides.max())
    return range(math.ceil(least - INTEGRALITY), math.floor(most + INTEGRALITY) + 1)


def _choices(problem: Problem) -> Iterator[list[Affine]]:
    # The number of ones is tried even where no denominator needs it, because fixing it tightens the bounds.
    yield [Affine.of_dense(np.ones(problem.size))]
    counts = sorted(_candidates(problem), key=lambda count: np.abs(count.coefficients).sum())
    for number in range(1, len(counts) + 1):
        yield from map(list, itertools.combinations(counts, number))


@remembered
def slicing_of(problem: Problem) -> Slicing | None:
    """The first choice of counts that leaves a quotient of quadratics, or None."""
    least, most = widened_sides(problem)
    limits = [
        (problem.row(index).scaled(sign), float(sign * side))
        for index in np.flatnonzero(problem.nonlinear_rows)
        for sign, side in ((1, most[index]), (-1, least[index]))
        if math.isfinite(side)
    ]
    rows = [form for form, _ in limits]
    for counts in _choices(problem):
        ranges = [_levels(problem, count) for count in counts]
        if math.prod(map(len, ranges)) > _MOST_SLICES:
            continue
        slices, forms = list(itertools.product(*ranges)), SlicedForms(problem, counts)
        for levels in slices[len(slices) // 2 :] + slices:
            try:
                with np.errstate(all="ignore"):
                    sample, *_ = [forms.underestimator(form, levels) for form in (problem.objective, *rows)]
            except Undefined:
                continue
            except NotQuadratic:
                break
            return Slicing(counts, slices, forms, limits, sample)
    return None
