"""Solves the independent blocks of a problem apart, with gaps that add up to the one asked for."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_frac.clock import Status
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.heuristics.integer_moves import descend_by_moves
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.presolve.blocks import Block, independent_blocks
from pyomo_frac.run.state import Run

# The gap of a first pass, which only has to find the size of the optimum.
_FIRST_REL_GAP = 1e-2
_MOST_PASSES, _GAP_SHARE = 4, 0.9


class Blocks:
    """The best point and the bound of each block so far."""

    def __init__(self, blocks: list[Block], run: Run) -> None:
        self._blocks, self._run = blocks, run
        parallel = {"workers": run.settings.workers, "executor": run.settings.executor}
        self._children = [run.child(block.problem, block.variables, **parallel) for block in blocks]
        for child in self._children:
            child.engines, child.rewritings = run.engines, run.rewritings

    @property
    def bound(self) -> float:
        bounds = [min(child.bound, child.value) for child in self._children]
        return math.inf if math.inf in bounds else sum(bounds)

    @property
    def point(self) -> Floats | None:
        x = np.zeros(sum(len(block.variables) for block in self._blocks))
        for block, child in zip(self._blocks, self._children, strict=True):
            if child.incumbent is None:
                return None
            x[block.variables] = child.incumbent
        return x

    def _search(self, child: Run, rel_gap: float, abs_gap: float, nodes: float) -> bool:
        """False if the block is unbounded, or cannot be bounded."""
        run = self._run
        child.settings.rel_gap, child.settings.abs_gap, child.nodes = rel_gap, abs_gap, 0
        left = math.inf if run.settings.node_limit is None else run.settings.node_limit - run.nodes
        try:
            status = Status.optimal if child.closed else run.solve_subproblem(child, min(left, nodes))
        finally:
            run.nodes += child.nodes
        if status is Status.node_limit and left <= nodes:
            # The limit that ended the block is the user's, so this raises.
            run.count_node()
        return status not in (Status.unbounded, Status.error)

    def descend(self) -> bool:
        """Improve the point of each block by a local search alone. False if one has no point."""
        for child in self._children:
            problem, x = child.original, child.incumbent
            if x is None:
                return False
            if problem.integer.all():
                child.offer(descend_by_moves(problem, x, child.clock))
            elif (found := local_optimum(problem, child, x)) is not None:
                child.offer(found)
        return True

    def sketch(self) -> bool:
        """Find a point and a bound at the root of each block. False if one cannot be bounded."""
        return all(
            self._search(child, _FIRST_REL_GAP, self._run.settings.abs_gap, 1) for child in self._children
        )

    def close(self, gap: float, after_each: Callable[[], object] = lambda: None) -> bool:
        """Bring the sum of the gaps down to `gap`. What one block leaves unused goes to the later ones."""
        children = sorted(self._children, key=lambda child: child.value - child.bound)
        for count, child in enumerate(children):
            try:
                is_bounded = self._search(child, 0.0, gap / (len(children) - count), math.inf)
            finally:
                after_each()
            if not (is_bounded and child.closed):
                return False
            gap -= max(child.value - child.bound, 0.0) if child.value < math.inf else 0.0
        return True


def _objection(problem: Problem, run: Run) -> str | None:
    return None if independent_blocks(problem) else "it needs two or more hard parts that share no variable"


def _steps(problem: Problem, run: Run) -> Steps:
    blocks = Blocks(independent_blocks(problem) or [], run)

    def report() -> None:
        if (point := blocks.point) is not None:
            run.offer(point)
        run.raise_bound(min(blocks.bound, run.value))
        run.record()

    is_going = blocks.sketch()
    report()
    for _ in range(_MOST_PASSES):
        yield
        if run.closed or not is_going:
            break
        is_going = blocks.close(_GAP_SHARE * run.expected_tolerance, report)
    return "one of the blocks could not be closed"


INDEPENDENT_BLOCKS = Engine(
    name="independent_blocks",
    method="branch_and_bound",
    reason="the model falls into parts that share no variable",
    steps=_steps,
    objection=_objection,
)
