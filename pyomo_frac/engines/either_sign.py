"""Refuses a denominator of either sign with no limit at its pole, since that is nearly always a slip."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Term
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.rewritings.signs import both_signs_error, has_both_signs
from pyomo_frac.presolve.structure import unsigned_ratios
from pyomo_frac.run.state import Run

_POLE_DISTANCE_SHARE = 1e-6
_DISTANCES_TO_POLE = 10.0 ** -np.arange(1, 5)
_BISECTIONS, _NODES_FOR_A_SIDE, _MOST_COLUMNS_TO_SEARCH = 70, 300, 40
_NO_LIMIT = "The objective has no limit where it is zero. "


def _ratio_at_the_pole(problem: Problem, run: Run) -> Term | None:
    if run.pole is None:
        return None
    evaluator = evaluator_of(problem)
    z = np.nan_to_num(evaluator.lift(run.reduce(run.pole)))
    sizes = np.abs(z) + np.append(evaluator.scales, np.ones(len(problem.terms)))
    for term in unsigned_ratios(problem):
        form = term.arguments[1]
        if abs(form.at(z)) <= _POLE_DISTANCE_SHARE * (np.abs(form.coefficients) @ sizes[form.columns]):
            return term
    return None


def _falls_without_limit(problem: Problem, form: Affine, start: Floats, end: Floats) -> bool:
    """Samples on a line across the pole. They decide no verdict, only whether to refuse without a search."""
    evaluator, end = evaluator_of(problem), np.where(problem.integer, start, end)

    def sign_at(x: Floats) -> float:
        return float(np.sign(form.at(np.nan_to_num(evaluator.lift(x)))))

    near, far, side = start, end, sign_at(start)
    if not side * sign_at(end) < 0:
        return False
    for _ in range(_BISECTIONS):
        middle = 0.5 * (near + far)
        near, far = (middle, far) if sign_at(middle) == side else (near, middle)
    points = near[:, None] + (start - near)[:, None] * _DISTANCES_TO_POLE
    values = evaluator.objective(points)
    gains = -np.diff(values)
    is_feasible = all(
        (evaluator.row_excess(z) <= evaluator.row_tolerances(z)).all() for z in evaluator.extend(points).T
    )
    return bool(is_feasible and (gains[1:] > 5 * gains[:-1]).all() and gains[0] > 1e-3 * abs(values[0]))


def _on_both_sides(ranges: Ranges, form: Affine) -> list[Floats | None]:
    sides = form, form.scaled(-1)
    if ranges.is_polyhedral and ranges.problem.is_affine(form):
        return [ranges.by_linear_rows(side).point for side in sides]
    return (
        [ranges.negative_point(side, _NODES_FOR_A_SIDE)[1] for side in sides]
        if ranges.problem.width <= _MOST_COLUMNS_TO_SEARCH
        else [None, None]
    )


def _refuse_plain_slips(problem: Problem, run: Run) -> None:
    ranges = Ranges(problem, run)
    for term in {term.arguments[1].key: term for term in unsigned_ratios(problem)}.values():
        form = term.arguments[1]
        below, above = _on_both_sides(ranges, form) if _is_in_objective(problem, term) else (None, None)
        if (
            below is not None
            and above is not None
            and (
                _falls_without_limit(problem, form, below, above)
                or _falls_without_limit(problem, form, above, below)
            )
        ):
            raise both_signs_error(ranges, term, True, _NO_LIMIT)


def _is_in_objective(problem: Problem, ratio: Term) -> bool:
    is_used = problem.used_columns(with_rows=False)
    return any(
        is_used[c]
        for c, term in enumerate(problem.terms, problem.size)
        if term.arguments[-1].key == ratio.arguments[1].key
    )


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
