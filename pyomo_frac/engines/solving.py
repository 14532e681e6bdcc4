"""One run from start to end: first points, the rewritings for every engine, the plan, and attainment."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from pyomo_frac.certificates.attainment import note_if_unattained
from pyomo_frac.clock import Stop
from pyomo_frac.core.arrays import image_range
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Maximum, Ratio
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.engines.either_sign import refusing_poles_without_limit
from pyomo_frac.engines.plan import BEFORE_PRESOLVE, applicable_methods, engine_of, objection_of
from pyomo_frac.engines.scheduler import schedule
from pyomo_frac.errors import MethodError
from pyomo_frac.heuristics.obvious_points import offer_obvious_points
from pyomo_frac.heuristics.user_start import deserves_a_local_solve, solve_from_the_users_values
from pyomo_frac.presolve.ranges import propagated_box
from pyomo_frac.presolve.steps import PREPARATION, PREPARATION_FOR_SEARCH, Step, equations_reduced, rewritten
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

# The other methods follow their papers, in their starts and in needing the sign of each denominator.
_SEARCHES = ("auto", "branch_and_bound", "box_search", "outcome_search")
# The first local solves leave the search at least the rest of the time.
_LOCAL_TIME_SHARE = 0.85
# Solve again without the objective's constant if it exceeds this multiple of the rest, for so many nodes.
_DOMINANT_CONSTANT, _NODES_WITHOUT_THE_CONSTANT = 100.0, 100


def solve(run: Run) -> None:
    method = run.settings.method
    with np.errstate(all="ignore"):
        if run.start is not None and run.offer(run.start):
            run.record()
        if method not in _SEARCHES:
            return _follow_the_plan(run, PREPARATION)
        _find_a_first_point_and_bound(run)
        if not run.method and method == "auto":
            _try_before_presolve(run)
        if not run.method:
            with run.under(equations_reduced(run)):
                if (
                    run.reductions
                    and run.problem.has_nonlinear_equalities
                    and (box := propagated_box(run.problem))
                ):
                    _bound_by(box, run)
                _follow_the_plan(run, PREPARATION_FOR_SEARCH)


def _find_a_first_point_and_bound(run: Run) -> None:
    """These come before any presolve, so that no time limit leaves the user with less than a local solver."""
    problem = run.problem
    _bound_by(interval_box(evaluator_of(problem).layout), run)
    # A convex model is quicker by the conic solver.
    is_local_first = deserves_a_local_solve(problem, run) and not _may_be_convex(problem)
    if run.incumbent is None and not (is_local_first and run.guess is not None):
        _try(run, "obvious points", offer_obvious_points)
    if is_local_first and not run.closed:
        with run.clock.budget(_LOCAL_TIME_SHARE):
            _try(run, "the user's values", solve_from_the_users_values)
    if is_local_first and run.incumbent is None:
        _try(run, "obvious points", offer_obvious_points)
    if is_local_first and run.closed and not len(problem.objective.columns) and run.settings.method == "auto":
        run.method, run.reason = "branch_and_bound", "a model without an objective needs only a point"


@contextmanager
def _keeping_the_proof(run: Run) -> Iterator[None]:
    """A limit that is reached just as the gap closes leaves the proof standing."""
    try:
        yield
    except Stop as stop:
        if not (run.closed and stop.status.is_limit):
            raise


def _try_before_presolve(run: Run) -> None:
    if run.closed or engine_of(BEFORE_PRESOLVE, run.problem, run) is None:
        return
    with _keeping_the_proof(run):
        schedule(run, (BEFORE_PRESOLVE,))
    if run.closed:
        _test_attainment(run.problem, run)
    else:
        run.method = run.reason = ""


def _bound_by(box: Box, run: Run) -> None:
    least = image_range(evaluator_of(run.problem).cost[None], box.lower, box.upper, ROUNDING)[0][0]
    run.raise_bound(least + run.problem.objective.constant)


def _try(run: Run, name: str, heuristic: Callable[[Run], bool]) -> None:
    with run.statistics.step("heuristic", name) as tally:
        tally.successes += heuristic(run)


def _may_be_convex(problem: Problem) -> bool:
    """Whether the objective and the rows are convex, or the objective is one ratio, whose parts may be."""
    lone = problem.lone_term(problem.objective)
    minimized = [] if lone and isinstance(lone.function, Ratio | Maximum) else [problem.objective]
    return not problem.has_nonlinear_equalities and nonconvex_term(problem, minimized, with_rows=True) is None


def _follow_the_plan(run: Run, preparation: Sequence[Step]) -> None:
    method = run.settings.method
    with rewritten(run, preparation) as problem:
        if method != "auto" and (objection := objection_of(method, problem, run)) is not None:
            raise MethodError(
                f"method='{method}' does not apply to this model: {objection}. "
                f"These methods do: {', '.join(applicable_methods(problem, run))}."
            )
        with _keeping_the_proof(run), refusing_poles_without_limit(problem, run):
            schedule(run)
        if run.closed and run.incumbent is not None and problem.terms:
            _test_attainment(problem, run)


def _test_attainment(problem: Problem, run: Run) -> None:
    try:
        with run.statistics.step("certificate", "attainment"):
            _improve_without_the_constant(problem, run)
            if run.attained:
                note_if_unattained(run)
    except Stop:
        run.attained = run.attained and None


def _improve_without_the_constant(problem: Problem, run: Run) -> None:
    """A large constant widens a relative gap, until the incumbent cannot tell a limit from an optimum."""
    constant = problem.objective.constant
    has_limits = evaluator_of(problem).has_poles or np.isinf(problem.upper - problem.lower).any()
    if has_limits and abs(constant) > _DOMINANT_CONSTANT * abs(run.value - constant):
        child = run.child(dataclasses.replace(problem, objective=problem.objective.scaled(1, -constant)))
        run.solve_subproblem(child, _NODES_WITHOUT_THE_CONSTANT)
        if child.incumbent is not None and run.offer(child.incumbent):
            run.attained, run.direction, run.pole = True, None, None
