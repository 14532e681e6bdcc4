"""Points that cost next to nothing, tried before any presolve."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Ratio
from pyomo_frac.run.state import Run

_MAX_VARIABLES_OF_A_QUICK_LP = 100


def finite_box(problem: Problem, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Bounds with each open or far end moved to a few times the variable's scale."""
    inner, reach = np.clip(0.0, lower, upper), 4 * scales_of(problem)
    is_wide = upper - lower > 1e3 * reach
    return (
        np.where(is_wide, np.maximum(lower, inner - reach), lower),
        np.where(is_wide, np.minimum(upper, inner + reach), upper),
    )


def offer_obvious_points(run: Run) -> bool:
    """Offer zero, the model's values, the midpoint, 1/n each and the upper bounds, until one is taken."""
    problem = run.problem
    goal = problem.objective.columns
    term = problem.term_at(goal[0]) if len(goal) == 1 and goal[0] >= problem.size else None
    is_small = problem.size < _MAX_VARIABLES_OF_A_QUICK_LP and not problem.integer.any()
    if is_small and term and isinstance(term.function, Ratio) and all(map(problem.is_affine, term.arguments)):
        # One LP solves a small affine ratio as quickly, and users often solve hundreds of them.
        return False
    lower, upper = finite_box(problem, problem.lower, problem.upper)
    shares = np.full(problem.size, 1 / max(problem.size, 1))
    guesses = [] if run.guess is None else [run.reduce(run.guess)]
    points = np.array([0 * shares, *guesses, 0.5 * (lower + upper), shares, upper])
    points = np.clip(np.where(problem.integer, np.round(points), points), problem.lower, problem.upper)
    # A linear row rules out most of them, at far less cost than the terms.
    levels = (problem.rows @ np.pad(points.T, ((0, len(problem.terms)), (0, 0)))).T
    slack = 1e-6 * (1 + np.abs(levels))
    is_met = (levels >= problem.row_lower - slack) & (levels <= problem.row_upper + slack)
    return any(map(run.offer, points[(is_met | problem.nonlinear_rows).all(1)]))
