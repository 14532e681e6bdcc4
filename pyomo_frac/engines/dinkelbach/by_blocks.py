"""Dinkelbach's steps for a ratio whose subproblem is nonconvex but falls into blocks, as in nested logit."""

import math

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.dinkelbach.levels import subproblem_form
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.independent_blocks import Blocks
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
_LARGEST_BLOCK_SHARE = 0.7


def _subproblem(problem: Problem, piece: Piece, level: float) -> Problem:
    editor = ProblemEditor(problem)
    editor.objective, editor.released = subproblem_form(piece, level), set(problem.objective.columns.tolist())
    return editor.finish().problem


def _objection(problem: Problem, run: Run) -> str | None:
    pieces = worst_ratio_pieces(problem)
    if pieces is None or len(pieces) > 1 or problem.size < _FEWEST_VARIABLES:
        return f"it needs one ratio in at least {_FEWEST_VARIABLES} variables"
    if independent_blocks(_subproblem(problem, pieces[0], _ANY_LEVEL)) is None:
        return "it needs a subproblem that falls into blocks"
    return None


def _drawback(problem: Problem, run: Run) -> str | None:
    pieces = worst_ratio_pieces(problem) or []
    blocks = independent_blocks(_subproblem(problem, pieces[0], _ANY_LEVEL)) or []
    if max(len(block.variables) for block in blocks) > _LARGEST_BLOCK_SHARE * problem.size:
        return "one block is nearly the whole model, and would be searched again at each step"
    return None


def _steps(problem: Problem, run: Run) -> Steps:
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
        parts = Blocks(blocks, run)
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
        yield
        if run.closed or not is_solved or not (is_rough or run.value < before):
            break
        is_rough = is_rough and run.value < before - _REAL_GAIN * abs(run.value)
    return "the blocks of a subproblem could not be solved"


DINKELBACH_BY_BLOCKS = Engine(
    name="dinkelbach_by_blocks",
    method="dinkelbach",
    reason="the objective is one ratio, and its parametric subproblem falls into blocks",
    steps=_steps,
    objection=_objection,
    drawback=_drawback,
)
