"""Branch and bound on ratios of sums of absolute values over a polyhedron, with LPs in dense arrays."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_frac.core.absolute_values import as_absolute
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.absolute_sums.ceilings import ceilings_of, form_ranges
from pyomo_frac.engines.absolute_sums.cells import cells_for
from pyomo_frac.engines.absolute_sums.processing import CellNode, CellSolver
from pyomo_frac.engines.absolute_sums.program import Root
from pyomo_frac.engines.absolute_sums.ratios import AbsoluteRatios, DenseRatios
from pyomo_frac.engines.absolute_sums.recognizing import absolute_ratios
from pyomo_frac.engines.absolute_sums.tables import SignTables
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.relaxation.dense.polytope import Polytope
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.relaxation.dense.simplex import Budgets
from pyomo_frac.run.state import Run
from pyomo_frac.search.exploring import WorkerSetup, explore
from pyomo_frac.search.tree import Tree

# The most entries of the dense LP, and the widest ratio between the ends of a denominator that it resolves.
_MOST_ENTRIES, _WIDEST = 1e6, 1e5
# The kinks may leave their few directions by this share of the gap.
_RESIDUAL_SHARE = 0.02
_MOST_RATIOS, _MOST_ABSOLUTE_VALUES = 100, 1000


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


def _objection(problem: Problem, run: Run) -> str | None:
    others = [t for t in problem.terms if not (isinstance(t.function, Ratio) and t.function.positive)]
    if problem.integer.any() or problem.nonlinear_rows.any() or not run.settings.has_own_highs:
        return "it needs continuous variables, linear constraints, and HiGHS in this process"
    if not (
        0 < len(problem.terms) - len(others) <= _MOST_RATIOS and 0 < len(others) <= _MOST_ABSOLUTE_VALUES
    ):
        return f"it needs 1 to {_MOST_RATIOS} ratios of 1 to {_MOST_ABSOLUTE_VALUES} absolute values"
    if not all(
        as_absolute(term) is not None and all(map(problem.is_affine, term.arguments)) for term in others
    ):
        return "it needs every other term to be the absolute value of an affine function"
    return None


def _tree_on_worker(root: Root, tables: SignTables | None, run: Run) -> Callable[[list[CellNode]], Tree]:
    return partial(Tree, CellSolver(root, run, tables), run)


def _steps(problem: Problem, run: Run) -> Steps:
    with run.statistics.step("tree", "first ranges"):
        ratios = absolute_ratios(problem, run)
        if ratios is None or (root := root_of(problem, ratios, run)) is None:
            return "its ratios are nested, or their ranges do not suit it"
    solver = CellSolver(root, run)

    def worker_setup() -> WorkerSetup:
        solver.make_tables()
        return partial(_tree_on_worker, root, solver.tables)

    tree = Tree(solver, run, solver.first_nodes())
    yield from explore(tree, run, lambda: not tree.stuck, worker_setup)
    return "its dense LPs are not accurate enough"


ABSOLUTE_SUMS = Engine(
    name="absolute_sums",
    method="branch_and_bound",
    reason="ratios of sums of absolute values are searched by the signs of those values",
    steps=_steps,
    objection=_objection,
)
