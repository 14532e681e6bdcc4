"""One ratio of two outcomes needs no tree: Dinkelbach's subproblem is a call of the support function."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.engines.dinkelbach.levels import subproblem_form
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.outcome_search.large_blocks import LargeBlocks, priced_blocks
from pyomo_frac.engines.outcome_search.nests.nesting import Nesting
from pyomo_frac.engines.outcome_search.outcomes import Region
from pyomo_frac.engines.outcome_search.quadratic_forms import QuadraticForms
from pyomo_frac.engines.outcome_search.structure import Structure, drawback, region_maker, structure_of
from pyomo_frac.presolve.blocks import Block
from pyomo_frac.presolve.structure import Piece, worst_ratio_pieces
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run, shared_in_run

_MOST_STEPS = 100
# Prices at which no term is likely to cancel.
_ANY_PRICES = np.array([1.0, -math.pi])
# Rough steps go on while each gains this share of the value.
_REAL_GAIN = 1e-5
# A step that gains nothing makes the next one this much more accurate. It may fail to be so this often.
_ACCURACY_SHARE, _MOST_STALLS = 0.05, 3
# With fewer variables, one search of the whole is quicker than one for each block and step.
_FEWEST_VARIABLES, _LARGEST_BLOCK_SHARE = 6, 0.7
# So few integers are quicker to enumerate.
_MOST_ENUMERATED = 17


class _Ratio(NamedTuple):
    #: Over the outcomes.
    piece: Piece
    #: The outcomes over the columns of the problem.
    forms: list[Affine]


def _lone_piece(problem: Problem) -> Piece | None:
    pieces = worst_ratio_pieces(problem)
    return pieces[0] if pieces and len(pieces) == 1 else None


@shared_in_run
def _in_arrays(problem: Problem, run: Run) -> tuple[Structure, _Ratio] | None:
    """Blocks or nests whose outer problem is one ratio and no row."""
    if not problem.terms or drawback(problem, run) or (found := structure_of(problem, run)) is None:
        return None
    outer = found.outcomes.outer
    if len(outer.row_lower) or isinstance(found.region, QuadraticForms) or not (piece := _lone_piece(outer)):
        return None
    is_plain = outer.is_affine(piece.top) and outer.is_affine(piece.bottom)
    return (found, _Ratio(piece, found.outcomes.forms)) if is_plain else None


def has_nests_of_integers(problem: Problem, run: Run) -> bool:
    """Such a ratio is solved in less time than a search for points would take."""
    found = _in_arrays(problem, run) if problem.integer.all() and problem.size > _MOST_ENUMERATED else None
    return found is not None and isinstance(found[0].region, Nesting)


@shared_in_run
def _large_blocks(problem: Problem, run: Run) -> tuple[list[Block], _Ratio] | None:
    if problem.size < _FEWEST_VARIABLES or (piece := _lone_piece(problem)) is None:
        return None
    forms = [Affine(form.columns, form.coefficients) for form in (piece.top, piece.bottom)]
    top, bottom = (Affine.of_column(k).scaled(1, f.constant) for k, f in enumerate((piece.top, piece.bottom)))
    blocks = priced_blocks(problem, forms, _ANY_PRICES)
    return None if blocks is None else (blocks, _Ratio(piece._replace(top=top, bottom=bottom), forms))


def _objection(problem: Problem, run: Run) -> str | None:
    if _in_arrays(problem, run) or _large_blocks(problem, run):
        return None
    return f"it needs one ratio in at least {_FEWEST_VARIABLES} variables, whose subproblem falls into blocks"


def _drawback(problem: Problem, run: Run) -> str | None:
    if _in_arrays(problem, run) or (found := _large_blocks(problem, run)) is None:
        return None
    if max(len(block.variables) for block in found[0]) > _LARGEST_BLOCK_SHARE * problem.size:
        return "one block is nearly the whole model, and would be searched again at each step"
    return None


def _steps_on(region: Region, ratio: _Ratio, run: Run) -> Iterator[None]:
    """If `top - level * bottom >= b` everywhere, the ratio is at least `level + min(b, 0) / least bottom`."""
    piece, count, evaluator = ratio.piece, len(ratio.forms), evaluator_of(run.problem)
    box = interval_box(evaluator.layout)
    bottom = Affine.total(
        [(weight, ratio.forms[k]) for k, weight in piece.bottom.items()], piece.bottom.constant
    )
    least = bottom.interval(box.lower, box.upper)[0]
    tolerance, stalls = math.inf, 0
    for _ in range(_MOST_STEPS):
        run.count_node()
        level, before, start = run.cutoff if run.value < math.inf else 0.0, run.value, run.point
        finest = 0.5 * run.tolerance * (1.0 if start is None else bottom.at(evaluator.lift(start)))
        form = subproblem_form(piece, level)
        prices: Floats = form.dense(count)
        tolerance = max(tolerance, finest) if region.is_incremental or tolerance == math.inf else finest
        found = region.support(prices, tolerance)
        if found.point is not None:
            run.offer(found.point)
        lowest = found.bound + form.constant
        if math.isfinite(lowest):
            sizes = 0.0 if found.outcomes is None else np.abs(prices) @ np.abs(found.outcomes)
            lowest -= ROUNDING * (sizes + abs(found.bound) + abs(form.constant))
        if lowest >= 0:
            run.raise_bound(math.inf if lowest == before == math.inf else level)
        elif least > 0:
            run.raise_bound(level + lowest / least)
        run.record(**{"lambda": run.sense * level, "subproblem": run.sense * lowest})
        yield
        error = math.inf if found.outcomes is None else float(prices @ found.outcomes) - found.bound
        if run.value < before - _REAL_GAIN * abs(run.value):
            tolerance = tolerance if region.is_incremental else math.inf
            continue
        if tolerance < math.inf and not (run.value < before or (error <= tolerance > finest)):
            stalls += 1
        if run.closed or stalls > _MOST_STALLS * region.is_incremental:
            return
        tolerance = _ACCURACY_SHARE * min(error, tolerance) if error < math.inf else finest


def _steps(problem: Problem, run: Run) -> Steps:
    run.offer(np.clip(0.0, problem.lower, problem.upper))
    if (in_arrays := _in_arrays(problem, run)) is not None:
        with run.under(in_arrays[0].reductions):
            if (made := region_maker(in_arrays[0], run)) is not None:
                yield from _steps_on(made[0](run), in_arrays[1], run)
    if not run.closed and (found := _large_blocks(problem, run)) is not None:
        yield from _steps_on(LargeBlocks(problem, found[1].forms, run), found[1], run)
    return "the blocks of a subproblem could not be solved"


RATIO_OF_OUTCOMES = Engine(
    name="ratio_of_outcomes",
    method="dinkelbach",
    reason="the objective is one ratio, and its parametric subproblem falls into blocks",
    steps=_steps,
    objection=_objection,
    drawback=_drawback,
)
