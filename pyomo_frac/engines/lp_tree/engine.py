"""Spatial branch and bound on LP relaxations, which takes every problem that can be read."""

import dataclasses
import math
from functools import cached_property, partial

import numpy as np

from pyomo_frac.certificates.unbounded import Divergence
from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import BinarySum
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.lp_tree.branching import Node
from pyomo_frac.engines.lp_tree.processing import NodeSolver
from pyomo_frac.engines.lp_tree.root_ratios import with_root_ratios
from pyomo_frac.errors import ModelError
from pyomo_frac.presolve.steps import PROJECTION, SHAPING, reductions_by
from pyomo_frac.relaxation.linear import Relaxation, needs_spatial_branching
from pyomo_frac.run.state import Run, shared_in_run
from pyomo_frac.search.exploring import explore
from pyomo_frac.search.tree import Tree
from pyomo_frac.search.workers.worker import WorkerSetup

# The tree gives up after this many nodes without a finite bound, or this many that it cannot split.
_NODES_WITHOUT_BOUND, _MOST_STUCK = 300, 200
# A search that ends without a finite bound makes this many more local solves, for a good point at least.
_LAST_STARTS = 10
_ROUNDING_OBSTACLE = (
    "rounding keeps the bound short of the gap, because the model's numbers cancel or differ too "
    "much in size; ask for a wider gap, tighten wide bounds, or change units"
)


@shared_in_run
def shaped_search(problem: Problem, run: Run) -> "Search":
    return Search(reductions_by(SHAPING, run), run)


@shared_in_run
def _projection(problem: Problem, run: Run) -> tuple[Reduction, ...]:
    return reductions_by(PROJECTION, run)


def _objection_to_projection(problem: Problem, run: Run) -> str | None:
    is_projected = any(step.is_projective for step in _projection(problem, run)[len(run.reductions) :])
    return None if is_projected else "it needs affine ratios whose denominators have much in common"


LP_TREE = Engine(
    name="lp_tree",
    method="branch_and_bound",
    reason="the general search takes any model, by branching on its integers and nonconvex terms",
    steps=lambda problem, run: shaped_search(problem, run).steps(),
)
PROJECTIVE_TREE = Engine(
    name="projective_tree",
    method="branch_and_bound",
    reason="the model is made of affine ratios, whose projective form has tighter relaxations",
    steps=lambda problem, run: Search(_projection(problem, run), run).steps(),
    objection=_objection_to_projection,
)


def _solver_on_worker(problem: Problem, base: Box, widths: Floats, run: Run) -> NodeSolver:
    solver = NodeSolver(Relaxation(problem, run.resources), run)
    solver.base, solver.brancher.widths = base, widths
    return solver


class Search:
    """The tree on the problem that some reductions lead to."""

    def __init__(self, reductions: tuple[Reduction, ...], run: Run) -> None:
        self._run = run
        self.reductions = reductions
        with run.under(reductions) as problem:
            self._shifted = with_root_ratios(problem, run)
            self._problem = self._shifted.problem
            self.relaxation = Relaxation(self._problem, run.resources)
            self.solver, self._divergence = NodeSolver(self.relaxation, run), Divergence(run)
        self.tree = Tree(self.solver, run, list[Node]())
        self._tested_value, self.has_ended = math.inf, False

    @cached_property
    def is_a_milp(self) -> bool:
        """Whether a MILP solver with our tangents can do all the branching."""
        # The cuts of a binary sum gain most at fractional points, which a MILP solver never shows us.
        has_binary_sums = any(isinstance(term.function, BinarySum) for term in self._problem.terms)
        return not (has_binary_sums or needs_spatial_branching(self.relaxation))

    def steps(self) -> Steps:
        try:
            with self._run.under(self.reductions):
                return (yield from self._steps())
        finally:
            self.has_ended = True

    def _steps(self) -> Steps:
        run, tree, solver = self._run, self.tree, self.solver
        if (root := (yield from solver.root(self._shifted))) is None:
            run.raise_bound(math.inf)
            return ""
        tree.add([root])
        try:
            yield from explore(tree, run, self._is_promising, self._worker_setup)
        except Stop as stop:
            # On an open range without a bound, an LP failure only means that no bound can be proved.
            is_open = np.isinf(solver.base.upper - solver.base.lower).any() and run.bound == -math.inf
            if not (stop.status is Status.error and is_open and run.incumbent is not None):
                raise
            run.resources.failures = run.resources.failures_in_a_row = 0
        if run.closed:
            return ""
        if run.bound == -math.inf and len(self._problem.objective.columns):
            solver.heuristics.search_hard(_LAST_STARTS)
        open_nodes = tree.stuck + [tree.take() for _ in range(min(len(tree), 1))]
        return self._obstacle(min(open_nodes, key=lambda node: node.bound, default=None))

    def _worker_setup(self) -> WorkerSetup:
        base, widths = self.solver.base, self.solver.brancher.widths
        return WorkerSetup(Tree, partial(_solver_on_worker, self._problem, base, widths))

    def _is_promising(self) -> bool:
        run, tree, done = self._run, self.tree, self.tree.processed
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
            feasibility = run.child(region)
            run.solve_subproblem(feasibility, run.settings.node_limit or math.inf)
            if feasibility.incumbent is not None:
                run.offer(feasibility.incumbent)
            elif feasibility.closed:
                run.raise_bound(math.inf)
        self._tested_value = run.value
        if (best := run.point) is not None:
            centre = self.relaxation.evaluator.snap(self.solver.heuristics.points.centre)
            is_feasible = self.relaxation.evaluator.feasible_value(centre) < math.inf
            with run.statistics.step("certificate", "unboundedness"):
                self._divergence.look_from([centre, best] if is_feasible else [best])

    def _obstacle(self, node: Node | None) -> str:
        """Name the term that keeps `node` open. With an infinite range and no point, that is an error."""
        run, problem, brancher = self._run, self._problem, self.solver.brancher
        if run.resources.is_failing:
            return run.resources.failure_message
        if node is None:
            return _ROUNDING_OBSTACLE
        box = self.solver.box_of(node)
        # Far out, even a finite part of an open range may have no bound.
        region = self.solver.base if node.bound == -math.inf else box
        is_open = np.isinf(region.upper - region.lower)
        for output in sorted(brancher.shaping, key=lambda output: not brancher.nonconvex[output]):
            matters = brancher.nonconvex[output] or node.bound == -math.inf
            is_unbounded = matters and is_open[brancher.shaping[output]].any()
            if is_unbounded and is_open[problem.variables_in(Affine.of_column(output))].any():
                obstacle = (
                    f"{problem.term_at(output).origin} cannot be bounded, so no optimum can be proved. "
                    "Give its variables finite bounds, and keep its denominators and logarithms "
                    "away from zero"
                )
                if run.incumbent is None:
                    raise ModelError(f"{obstacle}.")
                return obstacle
        for output, columns in reversed(brancher.columns.items()):
            term = problem.term_at(output)
            if term.function.restricts and box.lower[columns[-2]] <= 0:
                return f"no tight bound was found near the points at which {term.origin} is undefined"
        return _ROUNDING_OBSTACLE
