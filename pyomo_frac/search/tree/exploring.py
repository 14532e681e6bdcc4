"""Works through a tree, here or on workers, and reports its progress to the run."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from pyomo_frac.core.problem import Problem
from pyomo_frac.run.state import Run
from pyomo_frac.search.tree.open_nodes import Tree

if TYPE_CHECKING:
    from pyomo_frac.search.workers.worker import Opener

# A search that ends within this many subproblems never starts a worker.
_SOLVES_BEFORE_WORKERS = 1000
_ALL_RECORDED, _RECORD_EVERY = 200, 10


class Explorer:
    def __init__(self, tree: Tree, run: Run, is_promising: Callable[[], bool]) -> None:
        """`is_promising` is asked after each node, or each task of a worker, while the gap is open."""
        self._tree, self._run, self._is_promising = tree, run, is_promising
        self._recorded_value = run.value

    def explore(self, nodes: float) -> None:
        """Work in this process until the tree has processed so many nodes."""
        if not self._run.closed:
            self._tree.explore(lambda: self._after_node() and self._tree.processed < nodes)

    def finish(self, problem: Problem, preparation: Callable[[], Callable[[Run], "Opener"]]) -> None:
        """Work to the end. `preparation` gives what a worker calls to make its own tree."""
        run, tree, first = self._run, self._tree, self._run.resources.solves

        def is_small() -> bool:
            is_early = run.resources.solves - first < _SOLVES_BEFORE_WORKERS
            return is_early or len(tree) < 2 or run.bound == -math.inf

        if run.settings.is_parallel and not run.closed:
            tree.explore(lambda: self._after_node() and is_small())
            if not (run.closed or is_small()):
                # multiprocessing is slow to import.
                from pyomo_frac.search.workers.dispatcher import Dispatcher

                Dispatcher(preparation(), tree, run, problem).explore(self._goes_on)
        self.explore(math.inf)

    def _goes_on(self) -> bool:
        # The question itself may close the gap, by finding the objective unbounded or the region empty.
        return not self._run.closed and self._is_promising() and not self._run.closed

    def _after_node(self) -> bool:
        run, tree = self._run, self._tree
        run.raise_bound(tree.bound)
        run.interlude(tree.bound)
        done = tree.processed
        if done <= _ALL_RECORDED or done % _RECORD_EVERY == 0 or run.value < self._recorded_value:
            self._recorded_value = run.value
            if len(tree):
                run.record(open_nodes=len(tree))
        return self._goes_on()
