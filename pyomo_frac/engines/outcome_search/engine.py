"""The search in the space of the outcomes: runs the tree on the structure that the model has."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.outcome_search.convex_set import outcomes_on_the_region
from pyomo_frac.engines.outcome_search.nests.nesting import Nesting
from pyomo_frac.engines.outcome_search.partition import Partition
from pyomo_frac.engines.outcome_search.processing import Node, OutcomeProcessor
from pyomo_frac.engines.outcome_search.quadratic_forms import QuadraticForms
from pyomo_frac.engines.outcome_search.structure import (
    NO_STRUCTURE,
    Structure,
    drawback,
    has_room_for_forms,
    region_maker,
    structure_of,
)
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.run.state import Run
from pyomo_frac.search.exploring import WorkerSetup, explore
from pyomo_frac.search.tree import Tree

# From this many LPs on, each doubling of the work must leave at most this share of the gap.
_LPS_BEFORE_FIRST_REVIEW, _MOST_GAP_LEFT = 800.0, 0.85
# The arithmetic steps that take as long as one LP here, with the Python around it.
_STEPS_PER_LP = 60_000
_MOST_DRAWN_BOXES, _FEWEST_VARIABLES_IN_NESTS = 400, 100
_NO_HIGHS = "it needs a nonlinear term, and HiGHS in this process"


def _objection(problem: Problem, run: Run) -> str | None:
    if not (problem.terms and problem.size and run.settings.has_own_highs):
        return _NO_HIGHS
    return None if structure_of(problem, run) or outcomes_on_the_region(problem) else NO_STRUCTURE


def _objection_of_auto(problem: Problem, run: Run) -> str | None:
    if not (problem.terms and run.settings.has_own_highs):
        return _NO_HIGHS
    if (reason := drawback(problem, run)) is None and problem.size < _FEWEST_VARIABLES_IN_NESTS:
        found = structure_of(problem, run)
        return "the LP tree is faster on small nests" if found and isinstance(found.region, Nesting) else None
    return reason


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


def _on_the_convex_set(problem: Problem, run: Run) -> Structure | None:
    """Affine outcomes, unless blocks or eigenvalues see more of the region than its relaxation does."""
    found = structure_of(problem, run)
    if found is not None and isinstance(found.region, Partition):
        suits = (found.region.block_of[found.problem.size :] < 0).all() and not problem.integer.any()
    elif found is not None and isinstance(found.region, QuadraticForms):
        suits = not (has_room_for_forms(problem) or nonconvex_term(problem, [], with_rows=True))
    else:
        suits = found is None
    outcomes = outcomes_on_the_region(problem) if suits else None
    is_affine = outcomes is not None and (found is None or all(map(problem.is_affine, outcomes.forms)))
    return Structure(run.reductions, problem, outcomes, None) if outcomes and is_affine else None


def _steps(problem: Problem, run: Run) -> Steps:
    found = _on_the_convex_set(problem, run) or structure_of(problem, run)
    assert found is not None
    with run.under(found.reductions):
        if (made := region_maker(found, run)) is None:
            return "it found no finite ranges for the variables"
        (make_region, ranges), outer = made, found.outcomes.outer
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
