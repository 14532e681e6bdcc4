"""One run from start to end: first points, the rewritings for every engine, the plan, and attainment."""

import dataclasses

import numpy as np

from pyomo_frac.certificates.attainment import note_if_unattained
from pyomo_frac.clock import Stop
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.either_sign import refusing_poles_without_limit
from pyomo_frac.engines.plan import applicable_methods, objection_of
from pyomo_frac.engines.scheduler import schedule
from pyomo_frac.errors import MethodError
from pyomo_frac.heuristics.obvious_points import offer_obvious_points
from pyomo_frac.presolve.steps import PREPARATION, PREPARATION_FOR_SEARCH, rewritten
from pyomo_frac.run.state import Run

# The other methods follow their papers, in their starts and in needing the sign of each denominator.
_SEARCHES = ("auto", "branch_and_bound", "box_search", "outcome_search")
# Solve again without the objective's constant if it exceeds this multiple of the rest, for so many nodes.
_DOMINANT_CONSTANT, _NODES_WITHOUT_THE_CONSTANT = 100.0, 100


def solve(run: Run) -> None:
    method = run.settings.method
    with np.errstate(all="ignore"):
        if run.start is not None and run.offer(run.start):
            run.record()
        if method in _SEARCHES and run.incumbent is None:
            with run.statistics.step("heuristic", "obvious points") as tally:
                tally.successes += offer_obvious_points(run)
        with rewritten(run, PREPARATION_FOR_SEARCH if method in _SEARCHES else PREPARATION) as problem:
            if method != "auto" and (objection := objection_of(method, problem, run)) is not None:
                raise MethodError(
                    f"method='{method}' does not apply to this model: {objection}. "
                    f"These methods do: {', '.join(applicable_methods(problem, run))}."
                )
            try:
                with refusing_poles_without_limit(problem, run):
                    schedule(run)
            except Stop as stop:
                # A limit that is reached just as the gap closes leaves the proof standing.
                if not (run.closed and stop.status.is_limit):
                    raise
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
