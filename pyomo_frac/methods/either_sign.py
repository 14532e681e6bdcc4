"""Refuses a denominator of either sign with no limit at its pole, since that is nearly always a slip."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, Term
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.rewritings.signs import both_signs_error, has_both_signs
from pyomo_frac.presolve.structure import unsigned_ratios
from pyomo_frac.run.state import Run

_AT_THE_POLE = 1e-6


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


@contextmanager
def refusing_poles_without_limit(problem: Problem, run: Run) -> Iterator[None]:
    try:
        yield
    except Stop as stop:
        term = _ratio_at_the_pole(problem, run) if stop.status is Status.unbounded else None
        if term is not None and has_both_signs(ranges := Ranges(problem, run), term.arguments[1], run):
            raise both_signs_error(
                ranges, term, True, "The objective has no limit where it is zero. "
            ) from None
        raise
