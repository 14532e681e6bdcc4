"""Branch and bound on ratios of sums of absolute values over a polyhedron, with LPs in dense arrays."""

from functools import partial

import numpy as np

from pyomo_frac.core.absolute_values import as_absolute
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.absolute_sums.overestimators import form_ranges, overestimate
from pyomo_frac.engines.absolute_sums.partitions import partition_for
from pyomo_frac.engines.absolute_sums.processing import AbsoluteSumProcessor
from pyomo_frac.engines.absolute_sums.program import SearchSpace
from pyomo_frac.engines.absolute_sums.ratios import AbsoluteRatios
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.relaxation.dense.polytope import Polytope
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.relaxation.dense.simplex import Simplex
from pyomo_frac.run.state import Run
from pyomo_frac.search.dense_tree import INACCURATE
from pyomo_frac.search.exploring import explore
from pyomo_frac.search.tree import Tree
from pyomo_frac.search.workers.worker import WorkerSetup

# The most entries of the dense LP, and the widest ratio between the ends of a denominator that it resolves.
_MOST_ENTRIES, _MOST_DENOMINATOR_SPREAD = 1e6, 1e5
# What a cone partition leaves out of the absolute values may be this share of the relative gap.
_RESIDUAL_SHARE = 0.02
_MOST_RATIOS, _MOST_ABSOLUTE_VALUES = 100, 1000


def _are_ratios_summands(problem: Problem) -> bool:
    """Whether the objective has ratios, and none of them is inside another."""
    ratios = {c for c, term in enumerate(problem.terms, problem.size) if isinstance(term.function, Ratio)}
    summands = ratios.intersection(problem.objective.columns.tolist())
    arguments = (form for column in summands for form in problem.term_at(column).arguments)
    return bool(summands) and all(ratios.isdisjoint(form.columns.tolist()) for form in arguments)


def search_space(problem: Problem, run: Run) -> SearchSpace | None:
    """None unless the ranges are finite, no numerator is negative, and some sign needs branching."""
    if not _are_ratios_summands(problem) or (polytope := Polytope.of(problem)) is None:
        return None
    ratios = AbsoluteRatios(problem, polytope, run)
    region, simplex = Region(polytope, run.resources), Simplex.around(polytope)
    count, values = ratios.count, len(ratios.arguments)
    entries = (len(polytope.rows) + values + 3 * count) * (polytope.width + 2 * values + 4 * count)
    if entries > _MOST_ENTRIES or len(ratios.concave) == 0 or not region.close_ranges(simplex):
        return None
    if (above := overestimate(ratios, region, simplex)) is None:
        return None
    ends = form_ranges(ratios, above, region)
    tops, bottoms = ends[:, :count], ends[:, count:-1]
    bottoms[0] = np.maximum(bottoms[0], ratios.least_denominators)
    is_resolved = (bottoms[1] / bottoms[0] > 0) & (bottoms[1] < _MOST_DENOMINATOR_SPREAD * bottoms[0])
    if not (np.isfinite(ends).all() and (tops[0] > -1e-9).all() and is_resolved.all()):
        return None
    least = np.minimum(tops[0] / bottoms[1] * (1 - NOISE), tops[0] / bottoms[0] * (1 + NOISE))
    box = np.array([bottoms, [least, np.abs(tops[1]) / bottoms[0] * (1 + NOISE)]])
    partition = partition_for(ratios, above, _RESIDUAL_SHARE * run.settings.rel_gap)
    corners = np.concatenate([box[0, 1] * box[1, 1], box[0, 1], [1.0]])
    sizes = 2 + corners + ratios.gains @ partition.sizes
    return SearchSpace(ratios, partition, above.heights, sizes, box, float(ends[0, -1]))


def _objection(problem: Problem, run: Run) -> str | None:
    others = [t for t in problem.terms if not (isinstance(t.function, Ratio) and t.function.positive)]
    if problem.integer.any() or problem.nonlinear_rows.any() or not run.settings.has_own_highs:
        return "it needs continuous variables, linear constraints, and HiGHS in this process"
    count = len(problem.terms) - len(others)
    if not (0 < count <= _MOST_RATIOS and 0 < len(others) <= _MOST_ABSOLUTE_VALUES):
        return f"it needs 1 to {_MOST_RATIOS} ratios of 1 to {_MOST_ABSOLUTE_VALUES} absolute values"
    if not all(as_absolute(term) and all(map(problem.is_affine, term.arguments)) for term in others):
        return "it needs every other term to be the absolute value of an affine function"
    return None


def _steps(problem: Problem, run: Run) -> Steps:
    with run.statistics.step("tree", "first ranges"):
        if (space := search_space(problem, run)) is None:
            return "its ratios are nested, or their ranges do not suit it"
    processor = AbsoluteSumProcessor(space, None, run)

    def worker_setup() -> WorkerSetup:
        processor.make_tables()
        return WorkerSetup(Tree, partial(AbsoluteSumProcessor, space, processor.tables))

    tree = Tree(processor, run, processor.first_nodes())
    yield from explore(tree, run, lambda: not tree.stuck, worker_setup)
    return INACCURATE


ABSOLUTE_SUMS = Engine(
    name="absolute_sums",
    method="branch_and_bound",
    reason="ratios of sums of absolute values are searched by the signs of those values",
    steps=_steps,
    objection=_objection,
)
