"""The default method: spatial branch and bound in outcome space, on linear relaxations.

Class: every model that can be read. Options: `workers`, `executor`, `memory_limit`.
"""

import math
from contextlib import suppress

import numpy as np

from pyomo_frac.errors import ModelError
from pyomo_frac.evaluation import evaluator
from pyomo_frac.presolve import shapes
from pyomo_frac.presolve.projective import is_projectable, projected
from pyomo_frac.problem import Affine, Problem, Reduction
from pyomo_frac.run import Run
from pyomo_frac.search.driver import search
from pyomo_frac.search.region import Region
from pyomo_frac.search.shifts import is_flat
from pyomo_frac.search.simplex import outer_simplex
from pyomo_frac.structure import nonconvex_term

_FEW_BOUNDS = 10
_FAR = 1e5


def objection(problem: Problem, run: Run) -> str | None:
    return None


def solve(problem: Problem, run: Run) -> None:
    shaped = shapes.with_reciprocals(problem)
    if is_projectable(problem) and _gains_from_projection(problem, shaped, run):
        if _is_empty(problem, run):
            return run.raise_bound(math.inf)
        with suppress(ModelError), run.reduced(projected(problem)) as reduced:
            search(reduced, run)
        if run.closed:
            return None
    for rewrite in (shapes.with_curves, shapes.with_shared_squares, shapes.with_binary_sums):
        run.clock.check()
        shaped = rewrite(shaped)
    with run.reduced(Reduction.of_same_variables(shaped)):
        return search(shaped, run)


def take_over(problem: Problem, run: Run, why: str) -> None:
    """Finish what another method could not, from its incumbent and bound."""
    run.reason += f"; {run.method} handed over to branch_and_bound because {why}"
    run.method = "branch_and_bound"
    solve(problem, run)


def _is_empty(problem: Problem, run: Run) -> bool:
    """Whether the linear rows have no point. The projective form would keep their rays, and not tell."""
    if run.incumbent is not None or evaluator(problem).meets_linear_rows(
        np.clip(0.0, problem.lower, problem.upper)
    ):
        return False
    return Region(problem, run.resources).is_empty()


def has_far_bounds(problem: Problem) -> bool:
    """Whether the variables are boxed, some so widely that the scale would fall below the LP's tolerance."""
    magnitudes = np.maximum(-problem.lower, problem.upper) / evaluator(problem).units
    return bool(_FAR < magnitudes.max() < math.inf)


def _gains_from_projection(problem: Problem, shaped: Problem, run: Run) -> bool:
    """Projection takes out what the denominators have in common, closes an open region, and removes a
    point at which all of them vanish. Its price is a row for each bound, and a ratio for a linear part.
    """
    if has_far_bounds(problem):
        return False
    is_convex = nonconvex_term(shaped, [shaped.objective], with_rows=True) is None
    ends = np.concatenate([problem.lower, problem.upper])
    is_free = (
        np.count_nonzero(ends[np.isfinite(ends)]) <= _FEW_BOUNDS
        and (problem.objective.columns >= problem.size).all()
        and not problem.nonlinear_rows.any()
    )
    denominators = [
        t.arguments[1] for t in problem.terms if len(t.arguments) == 2 and problem.is_affine(t.arguments[1])
    ]
    if is_free and not is_convex:
        simplex = outer_simplex(problem)
        return not all(is_flat(simplex, form) for form in denominators)
    total = Affine.total([(1 / abs(form.coefficients).max(initial=1e-300), form) for form in denominators])
    least, most = total.interval(problem.lower, problem.upper)
    if least > 0 and most < math.inf:
        return False
    region = Region(problem, run.resources)
    if most == math.inf and region.least(total.scaled(-1)).bound == -math.inf:
        return True
    return not is_convex and least <= 0 and region.least(total).bound <= 0
