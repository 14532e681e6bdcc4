"""Recognizes a model with few outcomes, picks its support function, and runs the tree."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of, scales_of
from pyomo_frac.core.problem import Problem, Reduction
from pyomo_frac.core.terms import Norm, Power, Ratio
from pyomo_frac.engines.dinkelbach.by_blocks import DINKELBACH_BY_BLOCKS
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.outcome_search.blocks import Blocks
from pyomo_frac.engines.outcome_search.convex_set import ConvexSet, outcomes_on_the_region
from pyomo_frac.engines.outcome_search.gathering import with_common_denominators, without_common_factor
from pyomo_frac.engines.outcome_search.outcomes import MOST_OUTCOMES, Outcomes, Region
from pyomo_frac.engines.outcome_search.partition import (
    MOST_BLOCK_VARIABLES,
    Partition,
    may_have_names,
    partition_of,
    supports_of,
)
from pyomo_frac.engines.outcome_search.processing import Node, OutcomeProcessor
from pyomo_frac.engines.outcome_search.quadratic_forms import QuadraticForms, quadratic_forms_of
from pyomo_frac.engines.outcome_search.tails import close_tails
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.presolve.rewritings.definitions import substitute_all_names
from pyomo_frac.presolve.rewritings.norms import without_norms
from pyomo_frac.presolve.steps import Step, reductions_by
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.relaxation.linear import column_scales
from pyomo_frac.relaxation.propagator import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.run.state import Run, shared_in_run
from pyomo_frac.search.exploring import WorkerSetup, explore
from pyomo_frac.search.tree import Tree

_GATHERING = (
    Step("norms as squares", without_norms),
    Step("common denominators", with_common_denominators),
    Step("common factor", without_common_factor),
)
_NAMES = Step("names", substitute_all_names, rounds=6)
# `auto` leaves smaller models to the box search, and those with more outcomes to the LP tree.
_FEWEST_VARIABLES_FOR_AUTO, _FEWEST_BLOCKS_FOR_AUTO, _MOST_OUTCOMES_FOR_AUTO = 6, 8, 14
# From this many LPs on, each doubling of the work must leave at most this share of the gap.
_LPS_BEFORE_FIRST_REVIEW, _MOST_GAP_LEFT = 800.0, 0.85
# The arithmetic steps that take as long as one LP here, with the Python around it.
_STEPS_PER_LP = 60_000
# One ratio with more outer terms than this has nests: functions of sums, within its own sums.
_MOST_TERMS_WITHOUT_NESTS = 3
_MOST_DRAWN_BOXES = 400
_NO_STRUCTURE = (
    f"it needs at most {MOST_OUTCOMES} outcomes: sums over small blocks, quadratic or affine forms"
)


class _Structure(NamedTuple):
    reductions: tuple[Reduction, ...]
    problem: Problem
    outcomes: Outcomes
    #: None stands for the convex set of the rows.
    region: Partition | QuadraticForms | None


def _spellings(problem: Problem, run: Run) -> Iterator[tuple[tuple[Reduction, ...], Problem]]:
    for steps in [(_NAMES, *_GATHERING)] * may_have_names(problem) + [_GATHERING]:
        reductions = reductions_by(steps, run)
        yield reductions, reductions[-1].problem if len(reductions) > len(run.reductions) else problem


@shared_in_run
def _structure(problem: Problem, run: Run) -> _Structure | None:
    """Quadratic forms or blocks, in the first spelling that has either. `auto` needs them to be nonlinear."""
    for reductions, spelled in _spellings(problem, run):
        partition, forms = partition_of(spelled), None
        if partition is None or _has_room_for_forms(spelled):
            forms = quadratic_forms_of(spelled)
        if forms is not None:
            return _Structure(reductions, spelled, *forms)
        if partition is not None:
            return _Structure(reductions, spelled, partition.outcomes, partition)
    return None


def _has_room_for_forms(problem: Problem) -> bool:
    """Whether leaving out the bounds and integrality is likely to lose nothing."""
    return bool(((problem.lower < 0) & (problem.upper > 0) & ~problem.integer).all())


def _objection(problem: Problem, run: Run) -> str | None:
    if not (problem.terms and problem.size and run.settings.has_own_highs):
        return "it needs a nonlinear term, and HiGHS in this process"
    return None if _structure(problem, run) or outcomes_on_the_region(problem) else _NO_STRUCTURE


def _objection_of_auto(problem: Problem, run: Run) -> str | None:
    """Also refuses the models on which another engine is faster. The cheap tests come first."""
    if problem.size < _FEWEST_VARIABLES_FOR_AUTO or not run.settings.has_own_highs:
        return "it needs more variables, and HiGHS in this process"
    if all(isinstance(t.function, Ratio) and len(t.arguments[1].columns) > 1 for t in problem.terms):
        return "the trees are faster on ratios of affine forms"
    if problem.free_binaries.all():
        return "the trees are faster on binaries"
    pairs = zip(problem.terms, supports_of(problem)[problem.size :], strict=True)
    parts = (
        len(t.arguments)
        for t, s in pairs
        if len(s) <= MOST_BLOCK_VARIABLES or isinstance(t.function, Power | Norm)
    )
    if sum(parts) < _FEWEST_VARIABLES_FOR_AUTO:
        return "it needs several nonlinear blocks or squares"
    if (found := _structure(problem, run)) is None or len(found.outcomes.forms) > _MOST_OUTCOMES_FOR_AUTO:
        return _NO_STRUCTURE
    outer = found.outcomes.outer
    if len(outer.terms) > _MOST_TERMS_WITHOUT_NESTS and DINKELBACH_BY_BLOCKS.objection(problem, run) is None:
        return "Dinkelbach's steps search each nest alone, with fewer outcomes"
    if isinstance(found.region, Partition):
        of_variables, of_terms = np.split(found.region.block_of, [found.problem.size])
        if (
            len(np.intersect1d(of_variables[~found.problem.free_binaries], of_terms))
            < _FEWEST_BLOCKS_FOR_AUTO
        ):
            return "it needs several nonlinear blocks with more than binaries"
        if not (outer.terms or len(outer.row_lower)):
            return "each block is searched alone"
    elif not _has_room_for_forms(found.problem):
        return "eigenvalues know nothing of bounds and integrality"
    return None if nonconvex_term(problem, [problem.objective], with_rows=True) else "the model is convex"


def _finite_ranges(problem: Problem, partition: Partition, run: Run) -> tuple[Box, Floats] | None:
    """Ranges that hold every point below the cutoff, and the error in the outcomes from closing tails."""
    layout = evaluator_of(problem).layout
    box, size = interval_box(layout), problem.size
    ends, moves = close_tails(problem, partition, box)
    if not np.isfinite(ends - problem.lower if moves.any() else box.upper - box.lower).all():
        scales = scales_of(problem)
        inside = np.clip(scales, problem.lower, np.maximum(problem.lower, problem.upper - scales / 2))
        start = inside if (point := run.point) is None else point
        run.offer(start)
        if (found := local_optimum(problem, run, start, is_relaxed=True)) is not None:
            run.offer(found)
        scales = column_scales(evaluator_of(problem), box)
        propagator = Propagator(layout, linear_system(layout), scales, ROOT_ENTRIES)
        if not propagator.narrow(box, run.cutoff, rounds=10):
            return None
    lower, upper = box.lower[:size], np.minimum(box.upper[:size], np.maximum(ends, box.lower[:size]))
    ranges = Box(
        np.where(problem.integer, np.ceil(lower), lower), np.where(problem.integer, np.floor(upper), upper)
    )
    return (
        (ranges, moves) if np.isfinite(upper - lower).all() and (ranges.lower <= ranges.upper).all() else None
    )


def _region_of(found: _Structure, ranges: Box, moves: Floats, run: Run) -> Region:
    if isinstance(found.region, Partition):
        return Blocks(found.problem, found.region, ranges, moves, run)
    return found.region or ConvexSet(found.problem, found.outcomes, run)


class _DrawnTree(Tree[Node]):
    """Tells the trace its first boxes, in the outer terms and the outcomes."""

    def __init__(self, processor: OutcomeProcessor, run: Run, root: Node, outer: Problem) -> None:
        self._shown, self._source = np.r_[outer.size : outer.width, : outer.size], processor
        names = [f"{type(term.function).__name__.lower()} {k}" for k, term in enumerate(outer.terms, 1)]
        self._axes = [*names, *(f"outcome {k + 1}" for k in range(outer.size))]
        self._boxes: list[Any] = []
        self._drawn = 0
        super().__init__(processor, run, [root])

    def take(self) -> Node:
        node = super().take()
        if self._drawn < _MOST_DRAWN_BOXES:
            self._drawn += 1
            self._boxes.append([node.box.lower[self._shown].tolist(), node.box.upper[self._shown].tolist()])
        return node

    def details(self) -> dict[str, Any]:
        best, boxes, self._boxes = self._source.best, self._boxes, []
        best = None if best is None else best[self._shown]
        return super().details() | {"axes": self._axes, "boxes": boxes, "best": best}


def _progress_test(tree: Tree[Node], run: Run) -> Callable[[], bool]:
    def work() -> float:
        return run.resources.solves + run.resources.array_work / _STEPS_PER_LP

    first, review, last_gap = work(), _LPS_BEFORE_FIRST_REVIEW, None

    def is_promising() -> bool:
        nonlocal review, last_gap
        if work() - first >= review:
            gap = run.value - tree.bound
            if last_gap is not None and not gap < _MOST_GAP_LEFT * last_gap:
                return False
            review, last_gap = 2 * (work() - first), gap
        return not tree.stuck

    return is_promising


def _steps(problem: Problem, run: Run) -> Steps:
    found, outcomes = _structure(problem, run), None
    is_affine = found is None or (
        isinstance(found.region, Partition) and (found.region.block_of[found.problem.size :] < 0).all()
    )
    if is_affine and not (found and problem.integer.any()) and (outcomes := outcomes_on_the_region(problem)):
        found = _Structure(run.reductions, problem, outcomes, None)
    assert found is not None
    with run.under(found.reductions) as spelled:
        ranges, moves = Box(spelled.lower, spelled.upper), np.zeros_like(spelled.lower[:0])
        if isinstance(found.region, Partition):
            if (finite := _finite_ranges(spelled, found.region, run)) is None:
                return "it found no finite ranges for the variables"
            ranges, moves = finite
        outer = found.outcomes.outer
        make_region = partial(_region_of, found._replace(reductions=()), ranges, moves)
        processor = OutcomeProcessor(outer, make_region, run)
        if (root := processor.root(ranges)) is None:
            return "an outcome or a function of the outcomes has no finite range"
        if root.bound > -math.inf:
            run.raise_bound(min(root.bound, run.cutoff))
            run.record()
            return "no outcome is better than the cutoff"
        tree = _DrawnTree(processor, run, root, outer)
        tree.dropped_bound = run.cutoff
        setup = WorkerSetup(Tree, partial(OutcomeProcessor, processor.outer, make_region))
        yield from explore(tree, run, _progress_test(tree, run), lambda: setup)
    return "the convex hull of the outcomes leaves a gap" if tree.stuck else "its gap shrinks too slowly"


OUTCOME_SEARCH = Engine(
    name="outcome_search",
    method="outcome_search",
    reason="the model depends on a few outcomes, and a linear function of them is easy to minimize",
    steps=_steps,
    objection=_objection,
)
#: The same for `auto`, which must not spend long on recognizing a model that it leaves to others.
OUTCOME_SEARCH_WHERE_FASTEST = replace(OUTCOME_SEARCH, objection=_objection_of_auto)
