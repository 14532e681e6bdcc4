"""One convex ratio as a single conic program, by the change of variables of Charnes and Cooper."""

import math

import numpy as np

from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.dinkelbach.levels import convex_levels
from pyomo_frac.engines.dinkelbach.parametric import Parametric
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.heuristics.points import Points
from pyomo_frac.presolve.ranges import propagated_box
from pyomo_frac.presolve.structure import worst_ratio_pieces
from pyomo_frac.run.state import Run, shared_in_run

# Up to this many columns, a dense local solve and a few tangents are quicker than a conic solver.
_COLUMNS_FOR_TANGENTS = 15
# The worst of several ratios takes a conic solve for each step, which pays only above this many variables.
_VARIABLES_FOR_TANGENTS = 50
_ROWS_OF_A_LONG_PLAN, _ENTRIES_OF_A_SHORT_ROW, _DENSE_COLUMN_SHARE = 3000, 8, 0.02

#: Dinkelbach's steps go on from the tangents that the conic solve has laid.
parametric_of = shared_in_run(Parametric)


def _is_a_long_plan(problem: Problem) -> bool:
    """Many short rows, such as a year of hours, that a few capacities tie together.

    These dense columns fill every simplex basis, but cost a sparse Cholesky factor next to nothing.
    """
    rows, count = problem.rows, len(problem.row_lower)
    if problem.integer.any() or not _ROWS_OF_A_LONG_PLAN < count > rows.nnz / _ENTRIES_OF_A_SHORT_ROW:
        return False
    if np.bincount(rows.indices).max() <= _DENSE_COLUMN_SHARE * count or not (box := propagated_box(problem)):
        return False
    # The inexact multipliers of an interior-point solver prove nothing on a variable with an open range.
    return bool(np.isfinite(box.upper - box.lower)[: problem.size].all())


def suits_cones(problem: Problem, run: Run) -> bool:
    pieces = worst_ratio_pieces(problem) or []
    is_large = (
        problem.width > _COLUMNS_FOR_TANGENTS if len(pieces) == 1 else problem.size > _VARIABLES_FOR_TANGENTS
    )
    has_domains = any(term.function.restricts and len(term.arguments) == 1 for term in problem.terms)
    is_affine = all(problem.is_affine(piece.top) and problem.is_affine(piece.bottom) for piece in pieces)
    is_curved = has_domains or not is_affine or bool(problem.nonlinear_rows.any())
    return is_large and (is_curved or _is_a_long_plan(problem))


def conic_objection(problem: Problem, run: Run) -> str | None:
    if len(worst_ratio_pieces(problem) or ()) != 1 or len(problem.terms) == 1:
        return "it needs one nonlinear ratio as the objective"
    return convex_levels(problem).objection or (
        None if suits_cones(problem, run) else "the model is small or linear"
    )


@shared_in_run
def bound_by_one_conic_solve(problem: Problem, run: Run) -> bool:
    """Raise the bound to the optimum with integrality dropped, and offer its point. False if it has none."""
    run.count_node()
    with run.statistics.step("conic", "ratio"):
        bound, z = parametric_of(problem, run).solve_ratio()
    run.raise_bound(bound)
    if z is not None:
        Points(run).offer_inexact(z)
        run.record()
    return bound > -math.inf


def _objection(problem: Problem, run: Run) -> str | None:
    return "it needs continuous variables" if problem.integer.any() else conic_objection(problem, run)


def _steps(problem: Problem, run: Run) -> Steps:
    bound_by_one_conic_solve(problem, run)
    yield
    return "the conic solver's answer was not accurate enough"


CONIC_RATIO = Engine(
    name="conic_ratio",
    method="dinkelbach",
    reason="one convex ratio is a single conic program",
    steps=_steps,
    objection=_objection,
)
