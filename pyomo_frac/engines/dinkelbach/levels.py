"""The levels at which Dinkelbach's subproblem is convex."""

import math

from pyomo_frac.core.problem import Affine, Problem, remembered
from pyomo_frac.presolve.analysis import Analysis
from pyomo_frac.presolve.structure import Piece, nonconvex_term, worst_ratio_pieces

Levels = tuple[float, float]


def subproblem_form(piece: Piece, level: float) -> Affine:
    return Affine.total([(piece.weight, piece.top), (piece.shift - level, piece.bottom)])


def level_inside(levels: Levels) -> float:
    lowest, highest = levels
    if math.isinf(lowest) == math.isinf(highest):
        return 0.0 if math.isinf(lowest) else 0.5 * (lowest + highest)
    return lowest + 1 + abs(lowest) if highest == math.inf else highest - 1 - abs(highest)


def _with_shared_terms(problem: Problem, piece: Piece) -> Levels | None:
    """The convex levels of a ratio like Omega, whose numerator and denominator share nonlinear terms."""
    curved = piece.bottom.columns[piece.bottom.columns >= problem.size]
    tops, bottoms = (form.dense(problem.width)[curved] for form in (piece.top, piece.bottom))
    if not tops.any():
        return None
    turns = piece.shift + piece.weight * tops / bottoms
    for levels in ((float(turns.max()), math.inf), (-math.inf, float(turns.min()))):
        if nonconvex_term(problem, [subproblem_form(piece, level_inside(levels))], with_rows=False) is None:
            return levels
    return None


def _of_pieces(problem: Problem, pieces: list[Piece]) -> Analysis[Levels]:
    tops = [piece.top.scaled(piece.weight) for piece in pieces if not problem.is_affine(piece.top)]
    if (term := nonconvex_term(problem, tops, with_rows=False)) is not None:
        objection = f"it needs convex numerators (concave if maximized), and {term.origin} may not be"
        return Analysis(objection=objection)
    lowest, highest = -math.inf, math.inf
    for piece in pieces:
        if problem.is_affine(piece.bottom):
            continue
        if nonconvex_term(problem, [piece.bottom], with_rows=False) is None:
            highest = min(highest, piece.shift)
        elif nonconvex_term(problem, [piece.bottom.scaled(-1)], with_rows=False) is None:
            lowest = max(lowest, piece.shift)
        else:
            objection = f"it needs convex or concave denominators, and {piece.origin} may have neither"
            return Analysis(objection=objection)
    if lowest < highest:
        return Analysis((lowest, highest))
    return Analysis(objection="its subproblems would be nonconvex at every level")


@remembered
def convex_levels(problem: Problem) -> Analysis[Levels]:
    """The range of levels at which the subproblem of a worst-ratio objective is convex."""
    if (pieces := worst_ratio_pieces(problem)) is None:
        objection = "it needs one ratio or the worst of several as the objective, with nothing variable added"
        return Analysis(objection=objection)
    if (term := nonconvex_term(problem, [], with_rows=True)) is not None:
        objection = f"it needs a convex feasible region, and {term.origin} may make it nonconvex"
        return Analysis(objection=objection)
    levels = _with_shared_terms(problem, pieces[0]) if len(pieces) == 1 else None
    return Analysis(levels) if levels else _of_pieces(problem, pieces)
