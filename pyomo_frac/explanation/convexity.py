"""Proves, where it can, that every local optimum of a prepared problem is global."""

import math

from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.dinkelbach.levels import convex_levels
from pyomo_frac.engines.parametric_simplex.engine import PARAMETRIC_SIMPLEX
from pyomo_frac.engines.parametric_simplex.linear_plus_ratio import GENERAL, pseudoconcavity_case
from pyomo_frac.explanation.ratios import least_value
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.rewritings.reciprocals import reciprocal_form
from pyomo_frac.presolve.structure import Piece, affine_ratios, nonconvex_term, worst_ratio_pieces
from pyomo_frac.run.state import Run

_TRIED_PIECES = 20


def convexity(problem: Problem, run: Run) -> tuple[str | None, str]:
    """The property of the objective in the user's sense, or None, and the reason."""
    shape = "convex" if run.sense > 0 else "concave"
    if problem.integer.any():
        return None, "the model has integer variables"
    if not problem.terms:
        return "linear", "the model is linear"
    shaped = reciprocal_form(problem, run)
    if (term := nonconvex_term(shaped, [], with_rows=True)) is not None:
        return None, f"{term.origin} may make the feasible region nonconvex"
    if nonconvex_term(shaped, [shaped.objective], with_rows=True) is None:
        return shape, f"the objective is {shape}, on a convex region"
    if PARAMETRIC_SIMPLEX.objection(problem, run) is None:
        case = pseudoconcavity_case(affine_ratios(problem).structure, problem.size)
        if case == GENERAL:
            return None, f"the objective fails Carosi and Martein's test for being pseudo{shape}"
        return f"pseudo{shape}", f"the objective is pseudo{shape} (case {case} of Carosi and Martein)"
    pieces = worst_ratio_pieces(problem)
    if pieces is None or (levels := convex_levels(problem).found) is None:
        return None, f"the objective could not be shown to be {shape}, pseudo{shape} or quasi{shape}"
    if _stays_within(levels, pieces, Ranges(problem, run)):
        return f"quasi{shape}", f"the objective is semistrictly quasi{shape}, on a convex region"
    least, most = sorted(run.sense * level + 0.0 for level in levels)
    return None, f"only a local optimum with a value in [{least:g}, {most:g}] is sure to be global"


def _stays_within(levels: tuple[float, float], pieces: list[Piece], ranges: Ranges) -> bool:
    """Whether the objective takes only values at which its level sets are convex."""

    def is_beyond(piece: Piece, level: float, side: int) -> bool:
        top = piece.top.scaled(side * piece.weight)
        return side * (piece.shift - level) >= 0 and least_value(ranges, top) >= 0

    lowest, highest = levels
    if lowest > -math.inf and not any(is_beyond(piece, lowest, 1) for piece in pieces[:_TRIED_PIECES]):
        return False
    return highest == math.inf or all(is_beyond(piece, highest, -1) for piece in pieces)
