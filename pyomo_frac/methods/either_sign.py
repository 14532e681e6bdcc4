"""Refuses a denominator of either sign with no limit at its pole, since that is nearly always a slip."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Term
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.rewritings.signs import both_signs_error, has_both_signs
from pyomo_frac.presolve.structure import unsigned_ratios
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.run.state import Run

_AT_THE_POLE = 1e-6
_APPROACH = 10.0 ** -np.arange(3, 8)
_NO_LIMIT = "The objective has no limit where it is zero. "


def _ratio_at_the_pole(problem: Problem, run: Run) -> Term | None:
    if run.pole is None:
        return None
    evaluator = evaluator_of(problem)
    z = np.nan_to_num(evaluator.lift(run.reduce(run.pole)))
    sizes = np.abs(z) + np.append(evaluator.scales, np.ones(len(problem.terms)))
    for term in unsigned_ratios(problem):
        form = term.arguments[1]
        if abs(form.at(z)) <= _AT_THE_POLE * (np.abs(form.coefficients) @ sizes[form.columns]):
            return term
    return None


def _falls_without_limit(problem: Problem, region: LinearRegion, form: Affine) -> bool:
    """Samples on a line across the pole. They decide no verdict, only whether to refuse without a search."""
    ends = [region.least(side).point for side in (form, form.scaled(-1))]
    if ends[0] is None or ends[1] is None or not form.at(ends[0]) < 0 < form.at(ends[1]):
        return False
    pole = ends[0] + (ends[1] - ends[0]) * form.at(ends[0]) / (form.at(ends[0]) - form.at(ends[1]))
    for end in (ends[0], ends[1]):
        values = evaluator_of(problem).objective(pole[:, None] + (end - pole)[:, None] * _APPROACH)
        gains = -np.diff(values)
        if (gains[1:] > 5 * gains[:-1]).all() and gains[0] > 1e-3 * abs(values[0]):
            return True
    return False


def _refuse_plain_slips(problem: Problem, run: Run) -> None:
    terms = [term for term in unsigned_ratios(problem) if problem.is_affine(term.arguments[1])]
    if terms and (ranges := Ranges(problem, run)).is_polyhedral:
        region = LinearRegion(problem, run.resources)
        for term in terms:
            if _falls_without_limit(problem, region, term.arguments[1]):
                raise both_signs_error(ranges, term, True, _NO_LIMIT)


@contextmanager
def refusing_poles_without_limit(problem: Problem, run: Run) -> Iterator[None]:
    _refuse_plain_slips(problem, run)
    try:
        yield
    except Stop as stop:
        term = _ratio_at_the_pole(problem, run) if stop.status is Status.unbounded else None
        if term is not None and has_both_signs(ranges := Ranges(problem, run), term.arguments[1], run):
            raise both_signs_error(ranges, term, True, _NO_LIMIT) from None
        raise
