"""Runs the search on ratios of sums of absolute values, and leaves what it cannot do to the general tree."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_frac.core.problem import Problem
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.relaxation.dense.polytope import Polytope
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.relaxation.dense.simplex import Budgets
from pyomo_frac.run.state import Run
from pyomo_frac.search.absolute_sums.ceilings import ceilings_of, form_ranges
from pyomo_frac.search.absolute_sums.cells import cells_for
from pyomo_frac.search.absolute_sums.processing import CellNode, CellSolver
from pyomo_frac.search.absolute_sums.program import Root
from pyomo_frac.search.absolute_sums.ratios import AbsoluteRatios, DenseRatios
from pyomo_frac.search.absolute_sums.tables import SignTables
from pyomo_frac.search.tree.exploring import Explorer
from pyomo_frac.search.tree.open_nodes import Tree

# The most entries of the dense LP, and the widest ratio between the ends of a denominator that it resolves.
_MOST_ENTRIES, _WIDEST = 1e6, 1e5
# The kinks may leave their few directions by this share of the gap.
_RESIDUAL_SHARE = 0.02


def root_of(problem: Problem, found: AbsoluteRatios, run: Run) -> Root | None:
    """None unless the ranges are finite, no numerator is negative, and some kink needs branching."""
    if (polytope := Polytope.of(problem)) is None:
        return None
    ratios, region, budgets = (
        DenseRatios.of(found, polytope),
        Region(polytope, run.resources),
        Budgets.of(polytope),
    )
    count, kinks = ratios.count, len(ratios.kinks)
    entries = (len(polytope.rows) + kinks + 3 * count) * (polytope.width + 2 * kinks + 4 * count)
    if entries > _MOST_ENTRIES or len(ratios.concave) == 0 or not region.close_ranges(budgets):
        return None
    if (ceilings := ceilings_of(ratios, region, budgets)) is None:
        return None
    ends = form_ranges(ratios, ceilings, region)
    tops, bottoms = ends[:, :count], ends[:, count:-1]
    bottoms[0] = np.maximum(bottoms[0], ratios.least_denominators)
    if not (
        np.isfinite(ends).all()
        and (tops[0] > -1e-9).all()
        and (bottoms[1] / bottoms[0] > 0).all()
        and (bottoms[1] < _WIDEST * bottoms[0]).all()
    ):
        return None
    least = np.minimum(tops[0] / bottoms[1] * (1 - NOISE), tops[0] / bottoms[0] * (1 + NOISE))
    box = np.array([bottoms, [least, np.abs(tops[1]) / bottoms[0] * (1 + NOISE)]])
    cells = cells_for(ratios, ceilings, _RESIDUAL_SHARE * run.settings.rel_gap)
    corners = np.concatenate([box[0, 1] * box[1, 1], box[0, 1], [1.0]])
    sizes = 2 + corners + ratios.gains @ cells.sizes
    return Root(ratios, cells, ceilings.heights, sizes, box, float(ends[0, -1]))


def _prepare(root: Root, tables: SignTables | None, run: Run) -> Callable[[list[CellNode]], Tree]:
    """A worker's copy of the search."""
    return partial(Tree, CellSolver(root, run, tables), run)


def search_absolute_sum(problem: Problem, ratios: AbsoluteRatios, run: Run) -> None:
    """Minimize the objective, which `ratios` describes, as far as the numbers allow."""
    with np.errstate(all="ignore"):
        with run.statistics.step("tree", "first ranges"):
            if (root := root_of(problem, ratios, run)) is None:
                return
        solver = CellSolver(root, run)

        def preparation() -> Callable[[Run], Callable[[list[CellNode]], Tree]]:
            solver.make_tables()
            return partial(_prepare, root, solver.tables)

        tree = Tree(solver, run, solver.first_nodes())
        with run.statistics.step("tree", "cells"):
            Explorer(tree, run, lambda: not tree.stuck).finish(problem, preparation)
        if run.closed:
            run.record(open_nodes=len(tree))
