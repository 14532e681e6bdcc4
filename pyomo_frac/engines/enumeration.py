"""Evaluates, in arrays, every integer point that the linear rows leave."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, remembered
from pyomo_frac.core.terms import Absolute, Domain, Floor, Maximum, Product, Ratio
from pyomo_frac.core.tolerances import FEASIBILITY_CAP, NOISE
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

# Work is counted in values: one column or row at one point.
_MOST_VALUES, _VALUES_PER_BATCH, _VALUES_PER_LP = 1.5e9, 250_000, 100_000
_MOST_REFUSED_POINTS = 200
# The product of two values below this cannot overflow.
_LARGEST_VALUE = 1e150


def _values_per_point(problem: Problem) -> int:
    return evaluator_of(problem).layout.width + problem.rows.shape[0]


@remembered
def _work(problem: Problem) -> float:
    sizes = np.floor(problem.upper) - np.ceil(problem.lower) + 1
    return math.prod(sizes[problem.integer].tolist()) * _values_per_point(problem)


def is_discrete(problem: Problem) -> bool:
    """Whether it is nonlinear, and each variable is fixed or a bounded integer."""
    is_bounded = np.abs([problem.lower, problem.upper]).max(0) < 2.0**50
    is_listed = is_bounded & (problem.integer | (problem.lower == problem.upper))
    return bool(problem.terms and problem.integer.any() and is_listed.all())


def has_only_affine_ratios(problem: Problem) -> bool:
    return all(isinstance(t.function, Ratio) and problem.has_affine_arguments(t) for t in problem.terms)


@remembered
def _may_seem_undefined(problem: Problem) -> bool:
    """Whether a term may overflow, or rounding may put the argument of a root just below zero."""
    box = interval_box(evaluator_of(problem).layout, rounding=0.0)
    lower, upper, sizes = box.lower, box.upper, np.maximum(-box.lower, box.upper)
    for column, term in enumerate(problem.terms, problem.size):
        function, form = term.function, term.arguments[-1]
        # A product or a maximum may only be passing on the open range of a pole.
        may_overflow = not (function.restricts or isinstance(function, Ratio | Product | Maximum | Absolute))
        if may_overflow and not sizes[column] < _LARGEST_VALUE:
            return True
        is_exact = problem.is_affine(form) and not (form.numbers % 1).any()
        if function.domain is Domain.nonnegative and not is_exact and form.interval(lower, upper)[0] < 0:
            return True
    return False


def _objection(problem: Problem, run: Run) -> str | None:
    if not is_discrete(problem):
        return "it needs a nonlinear model of bounded integers"
    if problem.terms_of(Floor):
        return "rounding could put a point on the wrong side of a jump"
    if _work(problem) > _MOST_VALUES:
        return "there are too many points"
    return "a point could be lost to overflow or rounding in a term" if _may_seem_undefined(problem) else None


def _drawback(problem: Problem, run: Run) -> str | None:
    """The other engines are good at affine ratios, so they first get the work that enumeration would take."""
    if run.settings.method != "auto":
        return "another method was asked for"
    is_early = has_only_affine_ratios(problem) and run.effort * _VALUES_PER_LP < _work(problem)
    return "a search is likely to be faster" if is_early else None


def enumeration_is_due(problem: Problem, run: Run) -> bool:
    return "enumeration" not in run.engines and not (_objection(problem, run) or _drawback(problem, run))


def _row_slack(problem: Problem) -> Floats:
    """The largest tolerance that each row gets at any point."""
    sides = np.abs([problem.row_lower, problem.row_upper])
    return FEASIBILITY_CAP * np.where(np.isfinite(sides), sides, 0.0).max(0).clip(1.0)


def _batches(problem: Problem) -> Iterator[Floats]:
    """The points as columns. A partial point is dropped once no completion can meet the linear rows."""
    lower = np.where(problem.integer, np.ceil(problem.lower), problem.lower)
    upper = np.where(problem.integer, np.floor(problem.upper), problem.upper)
    linear = np.flatnonzero(~problem.nonlinear_rows)
    rows, free = problem.rows[linear][:, : problem.size], np.flatnonzero(lower != upper)
    slack = _row_slack(problem)[linear] + NOISE * (abs(rows) @ np.maximum(-lower, upper))
    least, most = problem.row_lower[linear] - slack, problem.row_upper[linear] + slack
    spans = rows[:, free].toarray() * (upper - lower)[free]
    batch = max(64, _VALUES_PER_BATCH // _values_per_point(problem))

    def completions(points: Floats, depth: int) -> Iterator[Floats]:
        if len(linear):
            levels, rest = (rows @ points).T, spans[:, depth:]
            is_open = (levels >= least - rest.clip(0).sum(1)) & (levels <= most - rest.clip(None, 0).sum(1))
            points = points.compress(is_open.all(1), axis=1)
        if points.shape[1] == 0:
            return
        if depth == len(free):
            yield points
            return
        column, stride = free[depth], max(1, batch // points.shape[1])
        for first in range(int(lower[column]), int(upper[column]) + 1, stride):
            values = np.arange(first, min(first + stride, upper[column] + 1))
            children = np.tile(points, len(values))
            children[column] = np.repeat(values, points.shape[1])
            yield from completions(children, depth + 1)

    return completions(lower[:, None], 0)


def _steps(problem: Problem, run: Run) -> Steps:
    evaluator, slack = evaluator_of(problem), _row_slack(problem)
    sizes, bound, refused = abs(evaluator.rows), math.inf, 0
    for points in _batches(problem):
        run.count_node()
        before, z = run.value, evaluator.extend(points)
        # An undefined term makes the value NaN, even where its cost is zero.
        values = evaluator.cost @ z + problem.objective.constant
        better = np.flatnonzero(values < run.value)
        columns = z[: problem.width, better]
        levels, allowed = (evaluator.rows @ columns).T, slack + NOISE * (sizes @ np.abs(columns)).T
        is_violated = (levels < problem.row_lower - allowed) | (levels > problem.row_upper + allowed)
        better = better[~is_violated.any(1) & np.isfinite(columns).all(0)]
        for index in better[np.argsort(values[better])]:
            if values[index] >= min(run.value, bound):
                break
            if run.offer(points[:, index]) or values[index] >= run.cutoff:
                bound = min(bound, values[index])
                continue
            # A point that only rounding may have excluded still counts in the bound.
            point = z[:, index]
            excess = evaluator.row_excess(point) - evaluator.rounding_errors(point)[1]
            if evaluator.pole_distance(point) > 0 and not (excess > evaluator.row_tolerances(point)).any():
                bound = min(bound, values[index])
            if (refused := refused + 1) > _MOST_REFUSED_POINTS:
                return "too many points are at a pole or at the edge of a row's tolerance"
        if run.value < before:
            run.record()
        yield
    run.raise_bound(min(bound, run.value))
    run.record()
    return "rounding leaves the best point in doubt"


ENUMERATION = Engine("enumeration", None, "there are few points to try", _steps, _objection, _drawback)
