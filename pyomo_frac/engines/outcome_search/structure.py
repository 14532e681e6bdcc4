"""Finds a model's outcomes and their region, in the first spelling that shows them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, sums
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of, scales_of
from pyomo_frac.core.problem import Problem, Reduction, stack
from pyomo_frac.core.terms import Norm, Power, Ratio
from pyomo_frac.core.tolerances import EPSILON
from pyomo_frac.engines.outcome_search.blocks import Blocks
from pyomo_frac.engines.outcome_search.convex_set import ConvexSet
from pyomo_frac.engines.outcome_search.gathering import (
    with_common_denominators,
    with_one_root,
    without_common_factor,
)
from pyomo_frac.engines.outcome_search.nests.nesting import Nesting, nesting_of
from pyomo_frac.engines.outcome_search.nests.region import Nests
from pyomo_frac.engines.outcome_search.outcomes import MOST_OUTCOMES, Outcomes, Region
from pyomo_frac.engines.outcome_search.partition import (
    MOST_BLOCK_VARIABLES,
    Partition,
    may_have_names,
    partition_of,
    supports_of,
)
from pyomo_frac.engines.outcome_search.quadratic_forms import QuadraticForms, quadratic_forms_of
from pyomo_frac.engines.outcome_search.tails import close_tails
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.presolve.rewritings.definitions import substitute_all_names
from pyomo_frac.presolve.rewritings.merged_powers import with_merged_powers
from pyomo_frac.presolve.rewritings.norms import without_norms
from pyomo_frac.presolve.steps import Step, reductions_by
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.relaxation.linear import column_scales
from pyomo_frac.relaxation.propagator import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.run.state import Run, shared_in_run

AS_SQUARES = (Step("norms as squares", without_norms), Step("ratios of roots", with_one_root))
_GATHERING = (
    *AS_SQUARES,
    Step("common denominators", with_common_denominators, rounds=2),
    Step("common factor", without_common_factor),
)
_MERGING = Step("merged powers", with_merged_powers)
_NAMES = Step("names", substitute_all_names, rounds=6)
# `auto` leaves smaller models to the box search, and those with more outcomes to the LP tree.
_FEWEST_VARIABLES_FOR_AUTO, _FEWEST_BLOCKS_FOR_AUTO, _MOST_OUTCOMES_FOR_AUTO = 6, 8, 14
# A block with more variables is better searched as a nest, by its sums.
_MOST_VARIABLES_FOR_CELLS = 3
NO_STRUCTURE = (
    f"it needs at most {MOST_OUTCOMES} outcomes: sums over blocks or nests, quadratic or affine forms"
)


class Structure(NamedTuple):
    reductions: tuple[Reduction, ...]
    problem: Problem
    outcomes: Outcomes
    #: None stands for the convex set of the rows.
    region: Partition | Nesting | QuadraticForms | None


def _spellings(problem: Problem, run: Run) -> Iterator[tuple[tuple[Reduction, ...], Problem]]:
    for steps in [(_NAMES, *_GATHERING)] * may_have_names(problem) + [_GATHERING]:
        reductions = reductions_by(steps, run)
        yield reductions, reductions[-1].problem if len(reductions) > len(run.reductions) else problem


@shared_in_run
def structure_of(problem: Problem, run: Run) -> Structure | None:
    """Quadratic forms, nests or blocks."""
    for reductions, spelled in _spellings(problem, run):
        partition, forms = partition_of(spelled), None
        # Eigenvalues know nothing of bounds and integrality. Where those matter, the user must ask for them.
        if has_room_for_forms(spelled) or (partition is None and run.settings.method != "auto"):
            forms = quadratic_forms_of(spelled)
        if forms is not None:
            return Structure(reductions, spelled, *forms)
        if (nesting := _better_nesting(spelled, partition)) is not None:
            with run.under(reductions):
                merged = reductions_by([_MERGING], run)
            if len(merged) > len(reductions) and (tighter := nesting_of(merged[-1].problem)) is not None:
                return Structure(merged, merged[-1].problem, tighter.nests.outcomes, tighter)
            return Structure(reductions, spelled, nesting.nests.outcomes, nesting)
        if partition is not None:
            return Structure(reductions, spelled, partition.outcomes, partition)
    return None


def _better_nesting(problem: Problem, partition: Partition | None) -> Nesting | None:
    if partition is None:
        return nesting_of(problem)
    outer = partition.outcomes.outer
    has_large_blocks = np.bincount(partition.block_of[: problem.size]).max() > _MOST_VARIABLES_FOR_CELLS
    if not (has_large_blocks or len(outer.terms) > 1) or (nesting := nesting_of(problem)) is None:
        return None
    return nesting if len(nesting.nests.outcomes.forms) < outer.size + has_large_blocks else None


def has_room_for_forms(problem: Problem) -> bool:
    """Whether leaving out the bounds and integrality is likely to lose nothing."""
    return bool(((problem.lower < 0) & (problem.upper > 0) & ~problem.integer).all())


def _may_have_nests(problem: Problem) -> bool:
    """Whether the objective has a function of a sum of functions of several variables."""
    supports = supports_of(problem)

    def has_nests(column: int) -> bool:
        inner = (form.columns[form.columns >= problem.size] for form in problem.term_at(column).arguments)
        return any(
            sum(len(supports[c]) > _MOST_VARIABLES_FOR_CELLS for c in columns.tolist()) > 1
            or (len(columns) == 1 and has_nests(columns[0]))
            for columns in inner
        )

    return any(has_nests(column) for column in problem.objective.columns.tolist() if column >= problem.size)


def drawback(problem: Problem, run: Run) -> str | None:
    """Why another engine is likely to be faster, or None. The cheap tests come first."""
    if problem.size < _FEWEST_VARIABLES_FOR_AUTO:
        return "it needs more variables"
    if all(
        isinstance(t.function, Ratio) and problem.has_affine_arguments(t) and len(t.arguments[1].columns) > 1
        for t in problem.terms
    ):
        return "the trees are faster on ratios of affine forms"
    pairs = zip(problem.terms, supports_of(problem)[problem.size :], strict=True)
    parts = (
        len(t.arguments)
        for t, s in pairs
        if len(s) <= MOST_BLOCK_VARIABLES or isinstance(t.function, Power | Norm)
    )
    may_have_blocks = sum(parts) >= _FEWEST_VARIABLES_FOR_AUTO and not problem.free_binaries.all()
    if not (may_have_blocks or _may_have_nests(problem)):
        return "it needs several nests, squares, or nonlinear blocks with more than binaries"
    if nonconvex_term(problem, [problem.objective], with_rows=True) is None:
        return "the model is convex"
    if (found := structure_of(problem, run)) is None or len(found.outcomes.forms) > _MOST_OUTCOMES_FOR_AUTO:
        return NO_STRUCTURE
    outer = found.outcomes.outer
    if isinstance(found.region, Partition):
        of_variables, of_terms = np.split(found.region.block_of, [found.problem.size])
        if (
            len(np.intersect1d(of_variables[~found.problem.free_binaries], of_terms))
            < _FEWEST_BLOCKS_FOR_AUTO
        ):
            return "it needs several nonlinear blocks with more than binaries"
    if isinstance(found.region, Partition | Nesting) and not (outer.terms or len(outer.row_lower)):
        return "each block is searched alone"
    return None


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


def _ranges_of_sums(problem: Problem, nesting: Nesting) -> Box | None:
    """None unless the sums, and the heads' functions of them, have finite ranges."""
    box, heads, nest_of = interval_box(evaluator_of(problem).layout), nesting.heads, nesting.nests.block_of
    if not np.isfinite((box.upper - box.lower)[np.flatnonzero(nest_of >= 0)]).all():
        return None
    entries, slots = stack(nesting.sums, problem.width)[0].tocoo(), len(nesting.sums)
    places = nest_of[entries.col] * slots + entries.row
    ends = entries.data * box.lower[entries.col], entries.data * box.upper[entries.col]
    rounding = EPSILON * (1 + np.bincount(places).max())
    least, most = (
        sums(places, end + sign * rounding * np.abs(end), heads.size)
        for sign, end in zip((-1, 1), np.sort(ends, axis=0), strict=True)
    )
    lower, upper = np.maximum(least, heads.lower), np.minimum(most, heads.upper)
    return Box(lower, upper) if (lower <= upper).all() else None


def _given(region: Region, run: Run) -> Region:
    return region


def region_maker(found: Structure, run: Run) -> tuple[Callable[[Run], Region], Box] | None:
    """What makes the region here or on a worker, and the variables' ranges. None if those stay open."""
    problem, region = found.problem, found.region
    ranges = Box(problem.lower, problem.upper)
    if isinstance(region, Partition):
        finite = _finite_ranges(problem, region, run)
        return None if finite is None else (partial(Blocks, problem, region, *finite), finite[0])
    if isinstance(region, Nesting):
        box = _ranges_of_sums(problem, region)
        return None if box is None else (partial(Nests, problem, region, ranges, box), ranges)
    return partial(ConvexSet, problem, found.outcomes) if region is None else partial(_given, region), ranges
