"""Branch and bound on boxes of the variables, with enclosures in place of LPs."""

import math
from functools import partial

from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.absolute_sums.engine import ABSOLUTE_SUMS
from pyomo_frac.engines.box_search.first_box import first_box
from pyomo_frac.engines.box_search.open_boxes import OpenBoxes, Sweeper
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.presolve.blocks import independent_blocks
from pyomo_frac.presolve.steps import BOXING, rewritten
from pyomo_frac.presolve.structure import affine_ratios, nonconvex_term
from pyomo_frac.run.state import Run
from pyomo_frac.search.exploring import explore
from pyomo_frac.search.workers.worker import WorkerSetup

# The most degrees of freedom: when it is asked for, for `auto`, and for `auto` beside `absolute_sums`.
_MOST_VARIABLES, _MOST_VARIABLES_FOR_AUTO, _MOST_VARIABLES_BESIDE_ABSOLUTE_SUMS = 30, 24, 8
# The search keeps the rows as a dense matrix.
_MOST_MATRIX_ENTRIES = 2e6
# It gives up after this many boxes that cannot be cut, or this many sweeps with one at a pole or an open end.
_MOST_STUCK, _MOST_SINGULAR_SWEEPS = 200, 150


# A box seldom lies near all of many equalities, unless it is tiny.
_MOST_EQUALITIES_TO_START_FIRST = 4


def _degrees_of_freedom(problem: Problem) -> int:
    return problem.size - int((problem.row_lower == problem.row_upper).sum())


def _objection(problem: Problem, run: Run) -> str | None:
    if not (problem.terms and problem.size):
        return "it needs a nonlinear term, and this model is linear"
    if (count := _degrees_of_freedom(problem)) > _MOST_VARIABLES:
        return f"it needs at most {_MOST_VARIABLES} free variables, and there are {count}"
    return None


def _drawback(problem: Problem, run: Run) -> str | None:
    count, entries = _degrees_of_freedom(problem), problem.width * (len(problem.row_lower) + 1)
    if max(count, problem.size / 20) > _MOST_VARIABLES_FOR_AUTO or entries > _MOST_MATRIX_ENTRIES:
        return "the model is too large for it to keep up with a tree"
    if count > _MOST_VARIABLES_BESIDE_ABSOLUTE_SUMS and ABSOLUTE_SUMS.objection(problem, run) is None:
        return "a tree on the signs of the absolute values is faster"
    if (ratios := affine_ratios(problem).found) is not None and 2 * len(ratios.tops) <= count:
        return "a tree branches on fewer outcomes than there are variables"
    if nonconvex_term(problem, [problem.objective], with_rows=True) is None:
        return "the model is convex"
    return "each block is searched alone" if independent_blocks(problem) else None


def favours_boxes(problem: Problem) -> bool:
    """Many terms on few variables, in a region that is nearly a box."""
    is_boxed = bool((problem.upper - problem.lower < math.inf).all())
    count = _degrees_of_freedom(problem)
    if problem.size - count > _MOST_EQUALITIES_TO_START_FIRST:
        return False
    return len(problem.terms) >= count and (count <= 4 or (is_boxed and len(problem.row_lower) == 0))


def _steps(problem: Problem, run: Run) -> Steps:
    with rewritten(run, BOXING) as boxed:
        if boxed.size == 0:
            return "no variable was left"
        if boxed.size > _MOST_VARIABLES_FOR_AUTO and run.settings.method == "auto":
            return "too many variables were left"
        first = first_box(boxed, run.resources)
        sweeper = Sweeper(first, run)
        boxes = OpenBoxes(sweeper, run, [first.box])
        run.raise_bound(boxes.bound)

        def is_promising() -> bool:
            is_stuck = sum(map(len, boxes.stuck)) > _MOST_STUCK
            return not is_stuck and sweeper.singular_sweeps <= _MOST_SINGULAR_SWEEPS

        yield from explore(boxes, run, is_promising, lambda: WorkerSetup(OpenBoxes, partial(Sweeper, first)))
    if sweeper.singular_sweeps > _MOST_SINGULAR_SWEEPS:
        return "boxes at a pole or an open end have no finite enclosure"
    return "some boxes are too small to cut and still have no bound that closes the gap"


BOX_SEARCH = Engine(
    name="box_search",
    method="box_search",
    reason="with few variables, boxes are bounded by the thousand without any LP",
    steps=_steps,
    objection=_objection,
    drawback=_drawback,
)
