"""Branch and bound on boxes of the variables, with enclosures in place of LPs.

Class: at most 30 variables, not counting those that only name an expression. Options: `workers`,
`executor`, `memory_limit`.
"""

import math

from pyomo_frac.core.problem import Problem
from pyomo_frac.methods.branch_and_bound import take_over
from pyomo_frac.presolve.steps import BOXING, rewritten
from pyomo_frac.run.state import Run
from pyomo_frac.search.boxes.driver import BoxSearch

_MOST_VARIABLES = 30


def freedom(problem: Problem) -> int:
    """The number of variables that the equalities leave."""
    return problem.size - int((problem.row_lower == problem.row_upper).sum())


def objection(problem: Problem, run: Run) -> str | None:
    if not (problem.terms and problem.size):
        return "it needs a nonlinear term, and this model is linear"
    if freedom(problem) > _MOST_VARIABLES:
        return f"it needs at most {_MOST_VARIABLES} free variables, and there are {freedom(problem)}"
    return None


def solve(problem: Problem, run: Run) -> None:
    why = "no variable was left"
    with rewritten(run, BOXING) as boxed:
        if boxed.size:
            search = BoxSearch(boxed, run)
            search.work_until(math.inf)
            why = search.obstacle
    if not run.closed:
        take_over(problem, run, why)
