"""Dinkelbach's steps for a ratio whose subproblem is nonconvex but falls into blocks, as in nested logit."""

import math

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, remembered
from pyomo_frac.methods.blockwise import Blocks
from pyomo_frac.methods.branch_and_bound import solve_connected
from pyomo_frac.methods.dinkelbach.levels import subproblem_form
from pyomo_frac.presolve.blocks import independent_blocks
from pyomo_frac.presolve.structure import Piece, worst_ratio_pieces
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

_STEPS = 100
# A level at which no term is likely to cancel.
_ANY_LEVEL = math.pi
# Rough steps, by local search, go on while each gains this share of the value.
_REAL_GAIN = 1e-5
# With fewer variables, one search of the whole is quicker than one for each block and step.
_FEWEST_VARIABLES = 6


def _subproblem(problem: Problem, piece: Piece, level: float) -> Problem:
    editor = ProblemEditor(problem)
    editor.objective, editor.released = subproblem_form(piece, level), set(problem.objective.columns.tolist())
    return editor.finish().problem


@remembered
def splits(problem: Problem) -> bool:
    pieces = worst_ratio_pieces(problem)
    if pieces is None or len(pieces) > 1 or problem.size < _FEWEST_VARIABLES:
        return False
    return independent_blocks(_subproblem(problem, pieces[0], _ANY_LEVEL)) is not None


def step_by_blocks(problem: Problem, run: Run) -> str:
    """Step until the gap is closed, or else say what stood in the way."""
    pieces, evaluator = worst_ratio_pieces(problem), evaluator_of(problem)
    assert pieces is not None
    piece = pieces[0]
    box = interval_box(evaluator.layout)
    least = piece.bottom.interval(box.lower, box.upper)[0]
    run.offer(np.clip(0.0, problem.lower, problem.upper))
    is_rough = True
    for _ in range(_STEPS):
        run.count_node()
        level, before, start = run.cutoff if run.value < math.inf else 0.0, run.value, run.point
        if (blocks := independent_blocks(_subproblem(problem, piece, level))) is None:
            return "a subproblem did not fall into blocks"
        parts = Blocks(blocks, solve_connected, run, start)
        size = 1.0 if start is None else piece.bottom.at(evaluator.lift(start))
        is_solved = (
            (parts.descend() or parts.sketch()) if is_rough else parts.close(0.5 * run.tolerance * size)
        )
        if (point := parts.point) is not None:
            run.offer(point)
        if parts.bound >= 0:
            run.raise_bound(level if parts.bound < math.inf else run.value)
        elif least > 0:
            run.raise_bound(level + parts.bound / least)
        run.record(**{"lambda": run.sense * level, "subproblem": run.sense * parts.bound})
        if run.closed or not is_solved or not (is_rough or run.value < before):
            break
        is_rough = is_rough and run.value < before - _REAL_GAIN * abs(run.value)
    return "the blocks of a subproblem could not be solved"
