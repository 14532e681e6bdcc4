"""Spreads the open nodes of a tree over the workers of an executor."""

import math
import pickle
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from pyomo_frac.clock import Status, Stop, without_collection
from pyomo_frac.run.settings import Settings
from pyomo_frac.run.state import Run
from pyomo_frac.search.open_nodes import OpenNodes
from pyomo_frac.search.workers.executors import as_executor, capacity_of, local_pool
from pyomo_frac.search.workers.worker import Findings, Task, WorkerSetup, explore

# A task lasts about this long, and much less while there are too few nodes to keep every worker busy.
_TASK_SECONDS, _SHORT_TASK_SECONDS = 0.4, 0.05
_MOST_NODES_PER_TASK = 32
# After this many losses in a row, beyond one for each task in flight, the search goes on without workers.
_MOST_LOSSES = 4


class Dispatcher:
    """A node is always in the tree or in flight, so that no loss of a worker can drop one."""

    def __init__(self, setup: WorkerSetup, tree: OpenNodes[Any], run: Run) -> None:
        self._worker_setup, self._tree, self._run = setup, tree, run
        self._capacity = capacity_of(run.settings.executor, run.settings.workers)
        self._token = uuid.uuid4().hex
        self._in_flight: dict[Future[Findings | None], Task] = {}
        self._setups_due = self._capacity
        self._losses, self._last_loss = 0, ""
        #: For each open node, the number of the subtree that it came from.
        self._sources: dict[Any, int] = {}
        self._subtrees = 0

    def explore(self, go_on: Callable[[], bool]) -> None:
        """Search until the tree is empty or `go_on` says no. If the workers keep failing, leave the rest."""
        run = self._run
        own = Settings(backend=run.settings.backend, memory_limit=run.settings.memory_limit)
        try:
            self._setup = pickle.dumps((run.problem, own, self._worker_setup))
        except Exception as error:
            return _warn_serial(f"the lp_solver cannot be sent to them ({error}); give it by name")
        given = run.settings.executor
        self._executor = local_pool(self._capacity) if given is None else as_executor(given)
        try:
            while (len(self._tree) or self._in_flight) and self._losses < _MOST_LOSSES + self._capacity:
                self._send()
                seconds = min(0.1, max(run.clock.remaining, 0.0))
                for future in wait(self._in_flight, seconds, FIRST_COMPLETED).done:
                    self._receive(future)
                run.clock.check()
                if not go_on():
                    return None
            if len(self._tree) or self._in_flight:
                _warn_serial(f"they keep failing ({self._last_loss})")
        finally:
            for future, sent in self._in_flight.items():
                future.cancel()
                self._tree.add(sent.nodes)
            if run.settings.executor is None:
                self._executor.shutdown(wait=not self._in_flight, cancel_futures=True)
        return None

    def _send(self) -> None:
        run, tree = self._run, self._tree
        # A second task for each worker waits in its queue while the first one's findings travel.
        slots = self._capacity * (2 if len(tree) > 4 * self._capacity else 1)
        while len(tree) and len(self._in_flight) < slots and self._losses < _MOST_LOSSES + self._capacity:
            allowed = None
            if (limit := run.settings.node_limit) is not None:
                spare = limit - run.nodes - sum(sent.node_limit or 0 for sent in self._in_flight.values())
                if spare <= 0 and not self._in_flight:
                    raise Stop(Status.node_limit, f"the node limit of {limit} was reached")
                if spare <= 0:
                    break
                allowed = math.ceil(spare / (slots - len(self._in_flight)))
            seconds = _TASK_SECONDS if len(tree) > self._capacity else _SHORT_TASK_SECONDS
            nodes = [tree.take() for _ in range(min(1 + len(tree) // (4 * slots), _MOST_NODES_PER_TASK))]
            setup = self._setup if self._setups_due > 0 else None
            self._setups_due -= setup is not None
            gaps, deadline = (run.settings.rel_gap, run.settings.abs_gap), run.clock.remaining
            task = Task(self._token, setup, nodes, run.point, run.value, gaps, seconds, allowed, deadline)
            try:
                # Submitting may fork, and the fork must not collect the parent's garbage.
                with without_collection():
                    self._in_flight[self._executor.submit(explore, task)] = task
            except Exception as error:
                self._lose(nodes, error)
                if isinstance(error, BrokenExecutor) and run.settings.executor is None:
                    self._executor.shutdown(wait=False)
                    self._executor, self._setups_due = local_pool(self._capacity), self._capacity

    def _lose(self, nodes: list[Any], why: object) -> None:
        self._tree.add(nodes)
        self._losses, self._last_loss = self._losses + 1, repr(why)

    def _receive(self, future: Future[Findings | None]) -> None:
        run, tree, nodes = self._run, self._tree, self._in_flight.pop(future).nodes
        if future.cancelled() or future.exception() is not None:
            return self._lose(nodes, "a task was cancelled" if future.cancelled() else future.exception())
        found = future.result()
        if found is None:
            self._setups_due += 1
            return tree.add(nodes)
        run.nodes += found.nodes
        run.resources.solves += found.solves
        if found.point is not None:
            run.offer(found.point)
            if found.value < run.value - 0.01 * run.tolerance:
                return self._lose(nodes, "a worker pruned with a point that fails the check")
        self._losses = 0
        tree.dropped_bound = min(tree.dropped_bound, found.dropped_bound)
        untouched = [nodes[place] for place in found.untouched]
        tree.add(untouched + found.open_nodes)
        tree.give_up(found.stuck)
        tree.check_memory()
        finished = set(nodes) - set(untouched)
        after = sorted({self._sources.pop(node) for node in finished if node in self._sources})
        self._sources.update(dict.fromkeys(found.open_nodes, self._subtrees))
        in_flight = (node.bound for sent in self._in_flight.values() for node in sent.nodes)
        run.raise_bound(min([tree.bound, *in_flight]))
        subtree, self._subtrees = self._subtrees, self._subtrees + 1
        return run.record(open_nodes=len(tree), subtree=subtree, after=after, seconds=found.seconds)


def _warn_serial(why: str) -> None:
    warnings.warn(f"The search goes on without its workers, because {why}.", stacklevel=1)
