"""Runs the search on a problem from the root to the end."""

import dataclasses
import math
from functools import partial

import numpy as np

from pyomo_frac.certificates.unbounded import Divergence
from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import BinarySum
from pyomo_frac.errors import ModelError
from pyomo_frac.relaxation.linear import Relaxation, needs_spatial_branching
from pyomo_frac.run.state import Run
from pyomo_frac.search.outer_approximation import outer_approximation
from pyomo_frac.search.root_ratios import with_root_ratios
from pyomo_frac.search.tree.exploring import Explorer
from pyomo_frac.search.tree.node import Node
from pyomo_frac.search.tree.open_nodes import Tree, prepare_tree
from pyomo_frac.search.tree.processing import NodeSolver

# Nodes that the tree gets before a MILP solver takes over a problem with no spatial branching.
_NODES_BEFORE_MILP = 100
# Nodes that the tree gets to find a finite bound.
_NODES_WITHOUT_BOUND = 300
_MOST_STUCK = 200
# Local solves that stand in for a search without a bound.
_LAST_STARTS = 10


def search(problem: Problem, run: Run) -> None:
    """Close the gap of `run` on `problem`, or leave the reason why not in `run.obstacle`."""
    while True:
        asked = run.settings.rel_gap, run.settings.abs_gap
        _Search(problem, run).to_the_end()
        # Regions were dropped under the old gap, so a callback that tightens it calls for a new search.
        if run.closed or asked == (run.settings.rel_gap, run.settings.abs_gap):
            return


class _Search:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._shifted = with_root_ratios(problem, run)
        self._problem, self._run = self._shifted.problem, run
        self._relaxation = Relaxation(self._problem, run.resources)
        self._solver = NodeSolver(self._relaxation, run)
        self._divergence, self._tested_value = Divergence(run), math.inf

    def to_the_end(self) -> None:
        run, problem = self._run, self._problem
        root = self._solver.root(self._shifted)
        if root is None:
            return run.raise_bound(math.inf)
        self._tree = tree = Tree(self._solver, run, [root])
        explorer = Explorer(tree, run, self._is_promising)
        # The cuts of a binary sum gain most at fractional points, which a MILP solver never shows us.
        has_binary_sums = any(isinstance(term.function, BinarySum) for term in problem.terms)
        if problem.integer.any() and not (has_binary_sums or needs_spatial_branching(self._relaxation)):
            explorer.explore(_NODES_BEFORE_MILP if self._relaxation.tangents else 1)
            if len(tree) and run.bound > -math.inf and not run.closed:
                self._relaxation.set_box(self._solver.base.copy())
                with run.statistics.step("MILP", "outer approximation"):
                    outer_approximation(self._relaxation, run)
        try:
            explorer.finish(
                problem, lambda: partial(prepare_tree, self._solver.base, self._solver.brancher.widths)
            )
        except Stop as stop:
            # Far out on an open range, the LP solver's failure is that of the bound.
            is_open = np.isinf(problem.upper - problem.lower).any() and run.bound == -math.inf
            if not (stop.status is Status.error and is_open and run.incumbent is not None):
                raise
            run.resources.failures = run.resources.failures_in_a_row = 0
        run.record(open_nodes=len(tree))
        if not run.closed:
            if run.bound == -math.inf and len(problem.objective.columns):
                self._solver.heuristics.search_hard(_LAST_STARTS)
            open_nodes = tree.stuck + [tree.take() for _ in range(min(len(tree), 1))]
            self._explain(min(open_nodes, key=lambda node: node.bound, default=None))
        return None

    def _is_promising(self) -> bool:
        run, tree, done = self._run, self._tree, self._tree.processed
        if run.bound == -math.inf:
            if done == 1 or len(tree) == 0 or run.value < self._tested_value - 0.5 * abs(run.value):
                self._look_for_divergence()
            if done >= _NODES_WITHOUT_BOUND:
                return False
        return len(tree.stuck) < _MOST_STUCK

    def _look_for_divergence(self) -> None:
        run, problem = self._run, self._problem
        if run.value == math.inf and len(problem.objective.columns):
            # Any feasible point will do as a start, and without one the problem is infeasible.
            region = dataclasses.replace(problem, objective=Affine.of_constant(0.0))
            feasibility = run.child(region, node_limit=run.settings.node_limit)
            try:
                search(region, feasibility)
            except Stop as stop:
                if stop.status is not Status.node_limit:
                    raise
            if feasibility.incumbent is not None:
                run.offer(feasibility.incumbent)
            elif feasibility.closed:
                run.raise_bound(math.inf)
        self._tested_value = run.value
        if (best := run.point) is not None:
            centre = self._relaxation.evaluator.snap(self._solver.heuristics.points.centre)
            is_feasible = self._relaxation.evaluator.feasible_value(centre) < math.inf
            with run.statistics.step("certificate", "unboundedness"):
                self._divergence.look_from([centre, best] if is_feasible else [best])

    def _explain(self, node: Node | None) -> None:
        """Name the term that keeps `node` open: an error if a range is infinite and there is no point."""
        run, brancher, resources = self._run, self._solver.brancher, self._run.resources
        run.obstacle = (
            "rounding keeps the bound short of the gap, because the model's numbers cancel or differ too "
            "much in size; ask for a wider gap, tighten wide bounds, or change units"
        )
        if resources.is_failing:
            run.obstacle = resources.failure_message
        if node is None or resources.is_failing:
            return
        box = self._solver.box_of(node)
        # Far out, even a finite part of an open range may have no bound.
        region = self._solver.base if node.bound == -math.inf else box
        is_open = np.isinf(region.upper - region.lower)
        for output in sorted(brancher.shaping, key=lambda output: not brancher.nonconvex[output]):
            matters = brancher.nonconvex[output] or node.bound == -math.inf
            if (
                matters
                and is_open[brancher.shaping[output]].any()
                and is_open[self._problem.variables_in(Affine.of_column(output))].any()
            ):
                run.obstacle = (
                    f"{self._problem.term_at(output).origin} cannot be bounded, so no optimum can be proved. "
                    "Give its variables finite bounds, and keep its denominators and logarithms "
                    "away from zero"
                )
                if run.incumbent is None:
                    raise ModelError(f"{run.obstacle}.")
                return
        for output, columns in brancher.columns.items():
            term = self._problem.term_at(output)
            if term.function.restricts and box.lower[columns[-2]] <= 0:
                run.obstacle = f"no tight bound was found near the points at which {term.origin} is undefined"
