"""Local solves from the user's values, before any presolve, so that a local solver is never ahead."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.heuristics.direct_nlp import solve_directly
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.heuristics.projection import offer_projected
from pyomo_frac.run.state import Run

# On a smaller model, the search's own heuristics get to the user's values within milliseconds.
_FEWEST_VARIABLES_WITH_EQUALITIES, _FEWEST_VARIABLES_WITHOUT_VALUES = 15, 150
_FEWEST_VARIABLES, _FEWEST_TERMS = 30, 150
# How the barrier parameter falls in each attempt, and its most iterations. The adaptive rule is quicker, and
# the monotone rule is Ipopt's default. They may end at different local optima, so both are tried.
_FIRST_ATTEMPT, _SECOND_ATTEMPT, _RESTART = ("adaptive", 60), ("monotone", 400), ("adaptive", 150)
# The second attempt gets fewer iterations when it can only improve on a point.
_ITERATIONS_WITH_A_POINT = 80
# At a restart a variable's scale is its value, but at least this share of its former scale.
_SMALLEST_RESCALING = 1e-2


def deserves_a_local_solve(problem: Problem, run: Run) -> bool:
    # Integers that nobody chose are seldom feasible.
    if problem.integer.all() or (problem.integer.any() and run.guess is None):
        return False
    if not problem.has_nonlinear_equalities:
        is_large = problem.size >= _FEWEST_VARIABLES and len(problem.terms) >= _FEWEST_TERMS
        return is_large and not problem.integer.any()
    # A system of equations with several roots must give the one near the user's values.
    is_a_system = run.guess is not None and not len(problem.objective.columns)
    fewest = _FEWEST_VARIABLES_WITHOUT_VALUES if run.guess is None else _FEWEST_VARIABLES_WITH_EQUALITIES
    return is_a_system or problem.size >= fewest


def solve_from_the_users_values(run: Run) -> bool:
    """Whether the incumbent gained. The integers stay at their values."""
    problem, evaluator, first = run.problem, evaluator_of(run.problem), run.value
    start = run.point if run.guess is None else run.reduce(run.guess)
    start = evaluator.snap(np.zeros(problem.size) if start is None else start)
    if not np.isfinite(evaluator.extend(start)).all():
        start = evaluator.snap(np.where((start == 0) & ~problem.integer, evaluator.scales, start))

    def offered(found: Floats | None) -> Floats | None:
        # The trace of a method that was asked for has only that method's records.
        if found is not None and offer_projected(run, found) and run.settings.method == "auto":
            run.record()
        return found

    run.offer(start)
    before = run.value
    if run.settings.local_solver_chosen or not problem.has_nonlinear_equalities:
        offered(local_optimum(problem, run, start, run.settings.local_solver_chosen))
    if problem.has_nonlinear_equalities and not run.closed:
        ends = [offered(solve_directly(problem, run, start, evaluator.scales, *_FIRST_ATTEMPT))]
        rule, iterations = _SECOND_ATTEMPT
        if run.guess is None:
            # Without the user's values, the search has better starts for further attempts.
            return run.value < first
        if not run.closed:
            iterations = _ITERATIONS_WITH_A_POINT if run.value < before else iterations
            ends.append(offered(solve_directly(problem, run, start, evaluator.scales, rule, iterations)))
        for end in ends:
            # The scales of the start may be wrong by now, which stalls an interior-point method.
            if run.incumbent is None and end is not None:
                scales = power_of_two(np.maximum(np.abs(end), _SMALLEST_RESCALING * evaluator.scales))
                offered(solve_directly(problem, run, end, scales, *_RESTART))
    return run.value < first
