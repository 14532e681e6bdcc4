"""Evaluates, in arrays, every integer point that the linear rows leave."""

import math

import numpy as np

from pyomo_frac.core.arrays import Ints
from pyomo_frac.core.binary_polynomials import with_flat_conjunctions
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, remembered
from pyomo_frac.core.terms import Absolute, Floor, Maximum, Power, Product, Ratio
from pyomo_frac.engines.box_search.engine import favours_boxes
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.run.state import Run
from pyomo_frac.search.completions import Completions
from pyomo_frac.search.examiner import Examiner, linear_rows

# Work is counted in values: one column or row at one point.
_MOST_VALUES, _VALUES_PER_BATCH, _VALUES_PER_LP = 1.5e9, 250_000, 100_000
_INSTANT_VALUES, _QUICK_VALUES, _VALUES_PER_CALL = 2e6, 5e7, 20_000
# The work is estimated from a sample. Enumeration stops at this multiple of its limit.
_MOST_UNDERESTIMATE = 5
_MOST_CELLS, _MOST_VARIABLES_FOR_BOXES = 4e6, 6


def _values_per_point(problem: Problem) -> int:
    return evaluator_of(with_flat_conjunctions(problem)).layout.width + problem.rows.shape[0]


@remembered
def _completions(problem: Problem) -> tuple[Completions, Ints]:
    """The points with their variables in the order of branching, and the place of each variable in that."""
    lower = np.where(problem.integer, np.ceil(problem.lower), problem.lower)
    upper = np.where(problem.integer, np.floor(problem.upper), problem.upper)
    rows, least, most = linear_rows(problem)
    # A variable in many rows tends to decide others, as a rule decides which cases it covers.
    order = np.argsort(-np.count_nonzero(rows, axis=0), kind="stable")
    return Completions(rows[:, order], least, most, lower[order], upper[order]), np.argsort(order)


@remembered
def _work(problem: Problem) -> float:
    if problem.size * problem.rows.shape[0] > _MOST_CELLS:
        return math.inf
    sizes = np.floor(problem.upper) - np.ceil(problem.lower) + 1
    whole_box = math.prod(sizes[problem.integer].tolist()) * _values_per_point(problem)
    if whole_box <= _QUICK_VALUES or problem.nonlinear_rows.all():
        return whole_box
    points, listing = _completions(problem)[0].estimate(_MOST_VALUES)
    return min(whole_box, points * _values_per_point(problem) + listing)


def is_discrete(problem: Problem) -> bool:
    """Whether it is nonlinear, and each variable is fixed or a bounded integer."""
    is_bounded = np.abs([problem.lower, problem.upper]).max(0) < 2.0**50
    is_listed = is_bounded & (problem.integer | (problem.lower == problem.upper))
    return bool(problem.terms and problem.integer.any() and is_listed.all())


def has_only_affine_ratios(problem: Problem) -> bool:
    return all(isinstance(t.function, Ratio) and problem.has_affine_arguments(t) for t in problem.terms)


def is_about_groups(problem: Problem) -> bool:
    """Whether it has means or variances of several groups that equalities assign, which make a MILP."""
    ratios = problem.terms_of(Ratio)
    has_means = len(ratios) > 1 and all(problem.is_affine(term.arguments[1]) for _, term in ratios)
    is_assigned = np.count_nonzero(problem.row_lower == problem.row_upper) > 1
    is_quadratic = all(
        isinstance(term.function, Ratio | Product | Maximum | Absolute) or term.function == Power(2.0)
        for term in problem.terms
    )
    return has_means and bool(is_assigned) and is_quadratic and not is_quick_to_enumerate(problem)


def _objection(problem: Problem, run: Run) -> str | None:
    if not is_discrete(problem):
        return "it needs a nonlinear model of bounded integers"
    if problem.terms_of(Floor):
        return "rounding could put a point on the wrong side of a jump"
    return "there are too many points" if _work(problem) > _MOST_VALUES else None


def _drawback(problem: Problem, run: Run) -> str | None:
    """Other engines suit affine ratios, groups and a few wide ranges, so they first get as much work."""
    if run.settings.method != "auto":
        return "another method was asked for"
    suits_lps = has_only_affine_ratios(problem) or is_about_groups(problem)
    suits_boxes = problem.size <= _MOST_VARIABLES_FOR_BOXES and favours_boxes(problem)
    work_so_far = run.effort * _VALUES_PER_LP + run.resources.array_work
    is_early = (suits_lps or (suits_boxes and _work(problem) > _INSTANT_VALUES)) and work_so_far < _work(
        problem
    )
    return "a search is likely to be faster" if is_early else None


def is_quick_to_enumerate(problem: Problem) -> bool:
    return _work(problem) <= _QUICK_VALUES


def enumeration_is_due(problem: Problem, run: Run) -> bool:
    return "enumeration" not in run.engines and not (_objection(problem, run) or _drawback(problem, run))


def _steps(problem: Problem, run: Run) -> Steps:
    examiner, (completions, places) = Examiner(problem, run), _completions(problem)
    batch, work = max(64, _VALUES_PER_BATCH // _values_per_point(problem)), 0.0
    for points in completions.batches(max(batch, _VALUES_PER_BATCH // (problem.size + 20))):
        run.clock.check()
        work += points.shape[1] * _values_per_point(problem) + _VALUES_PER_CALL
        for first in range(0, points.shape[1], batch):
            run.count_node()
            before = run.value
            examiner.examine(points[places, first : first + batch])
            if examiner.obstacle:
                return examiner.obstacle
            if run.value < before:
                run.record()
            yield
        if work > _MOST_UNDERESTIMATE * _MOST_VALUES:
            return "there are far more points than a sample showed"
    run.raise_bound(min(examiner.bound, run.value))
    run.record()
    return "rounding leaves the best point in doubt"


ENUMERATION = Engine("enumeration", None, "there are few points to try", _steps, _objection, _drawback)
