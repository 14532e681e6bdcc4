"""Runs the search on a sum of affine ratios, and leaves what it cannot do to the general tree."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.run.state import Run
from pyomo_frac.search.affine_sums.processing import BoxSolver
from pyomo_frac.search.affine_sums.shifted_sum import ShiftedSum, shifted_sum
from pyomo_frac.search.tree.exploring import Explorer
from pyomo_frac.search.tree.node import Node
from pyomo_frac.search.tree.open_nodes import Tree


def _prepare(ratios: ShiftedSum, floors: Floats | None, run: Run) -> Callable[[list[Node]], Tree]:
    """A worker's copy of a tree whose root is done."""
    return partial(Tree, BoxSolver(ratios, run, floors), run)


def search_affine_sum(
    problem: Problem, ratios: Sequence[tuple[Affine, Affine]], rest: Affine, run: Run
) -> None:
    """Minimize the sum of `ratios` and `rest`, which is the objective, as far as the numbers allow."""
    with np.errstate(all="ignore"):
        with run.statistics.step("tree", "first ranges"):
            if (shifted := shifted_sum(problem, ratios, rest, run.resources)) is None:
                return
        solver = BoxSolver(shifted, run)
        tree = Tree(solver, run, [solver.root()])
        explorer = Explorer(tree, run, lambda: not tree.stuck)
        explorer.finish(problem, lambda: partial(_prepare, shifted, solver.floors))
        if run.closed:
            run.record(open_nodes=len(tree))
