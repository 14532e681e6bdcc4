"""Branch and bound on a sum of affine ratios over a polyhedron, with all LPs in dense arrays."""

from functools import partial

from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.affine_sums.processing import AffineSumProcessor
from pyomo_frac.engines.affine_sums.shifted_sum import shifted_sum
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.presolve.rewritings.reciprocals import with_reciprocals
from pyomo_frac.presolve.structure import affine_ratios
from pyomo_frac.run.state import Run
from pyomo_frac.search.dense_tree import INACCURATE
from pyomo_frac.search.exploring import explore
from pyomo_frac.search.tree import Tree
from pyomo_frac.search.workers.worker import WorkerSetup

# A dense LP grows with the square of the number of ratios.
_MOST_RATIOS = 100


def _objection(problem: Problem, run: Run) -> str | None:
    if (ratios := affine_ratios(problem).found) is None:
        return affine_ratios(problem).objection
    if not (0 < len(problem.terms) <= _MOST_RATIOS and run.settings.has_own_highs):
        return f"it needs 1 to {_MOST_RATIOS} ratios, and HiGHS in this process"
    if evaluator_of(problem).has_poles:
        return "it needs denominators that stay away from zero"
    pairs = zip(ratios.tops, ratios.bottoms, strict=True)
    shared = sum(top.dense(problem.size)[bottom.columns].any() for top, bottom in pairs)
    if 2 * shared <= len(ratios.tops) or with_reciprocals(problem, run) is not None:
        return "the LP tree has exact envelopes for a reciprocal, and for arguments in separate variables"
    return None


def _steps(problem: Problem, run: Run) -> Steps:
    with run.statistics.step("tree", "first ranges"):
        if (ratios := shifted_sum(problem, run.resources)) is None:
            return "the ranges of its ratios are open or too wide"
    processor = AffineSumProcessor(ratios, None, run)

    def worker_setup() -> WorkerSetup:
        return WorkerSetup(Tree, partial(AffineSumProcessor, ratios, processor.underestimators))

    tree = Tree(processor, run, [processor.root()])
    yield from explore(tree, run, lambda: not tree.stuck, worker_setup)
    return INACCURATE


AFFINE_SUMS = Engine(
    name="affine_sums",
    method="branch_and_bound",
    reason="a sum of affine ratios over a polyhedron is searched in the space of its numerators",
    steps=_steps,
    objection=_objection,
)
