"""What a worker of the parallel search does: explore a subtree for a while, and send back the rest."""

import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_frac.clock import Clock, Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.run.state import Run
from pyomo_frac.search.open_nodes import OpenNodes
from pyomo_frac.subsolvers.blas import one_blas_thread

# A worker that serves several solves remembers this many.
_REMEMBERED_SOLVES = 4


class WorkerSetup(NamedTuple):
    """How a worker searches some nodes: by `search(processor(run), run, nodes)`. Both must pickle."""

    search: Callable[[Any, Run, list[Any]], OpenNodes[Any]]
    #: Called only once on each worker, so that its LP stays warm.
    processor: Callable[[Run], Any]


@dataclass(frozen=True)
class Task:
    #: Names the solve.
    token: str
    #: The pickled problem, settings and `WorkerSetup`, or None if the worker should have them by now.
    setup: bytes | None
    nodes: list[Any]
    incumbent: Floats | None
    value: float
    gaps: tuple[float, float]
    #: The work budget, and the time left to the whole solve.
    seconds: float
    node_limit: int | None
    deadline: float


@dataclass(frozen=True)
class Findings:
    #: The places in the task of the nodes that the worker did not reach, and the new nodes that it left open.
    untouched: list[int]
    open_nodes: list[Any]
    stuck: list[Any]
    #: The least cutoff under which the worker dropped a region.
    dropped_bound: float
    #: A point that is better than the task's incumbent, and its value.
    point: Floats | None
    value: float
    nodes: int
    solves: int
    seconds: float


_setups: dict[str, bytes] = {}
_lock = threading.Lock()
# An LP is not safe to share, so each thread of a worker has its own solver.
_local = threading.local()


def _prepare(task: Task) -> bool:
    """Give this thread a run and a processor for the task's solve. False if the setup is missing."""
    with _lock:
        if task.setup is not None:
            _setups[task.token] = task.setup
            for token in list(_setups)[:-_REMEMBERED_SOLVES]:
                del _setups[token]
        pickled = _setups.get(task.token)
    if getattr(_local, "token", None) != task.token:
        if pickled is None:
            return False
        problem, settings, setup = pickle.loads(pickled)
        _local.run = Run(problem, settings)
        _local.token, _local.search, _local.processor = task.token, setup.search, setup.processor(_local.run)
    return True


@one_blas_thread()
def explore(task: Task) -> Findings | None:
    """Search the nodes of a task within its budget. None asks for the task again, with the setup."""
    clock = Clock(task.deadline)
    with np.errstate(all="ignore"):
        if not _prepare(task):
            return None
        run = _local.run
        run.clock = run.resources.clock = clock
        run.nodes = run.resources.solves = 0
        run.incumbent, run.value = task.incumbent, task.value
        run.settings.rel_gap, run.settings.abs_gap = task.gaps
        run.settings.node_limit = task.node_limit
        # A thread shares its caller's objects, and a node's bound changes as it is worked on.
        given = pickle.loads(pickle.dumps(task.nodes))
        tree, bounds = _local.search(_local.processor, run, given), [node.bound for node in given]
        try:
            while len(tree) and not (tree.processed and clock.elapsed >= task.seconds):
                for _ in tree.step():
                    pass
        except Stop as stop:
            if stop.status is Status.error:
                raise
    left = {id(node): node for node in (tree.take() for _ in range(len(tree)))}
    untouched = [k for k, node in enumerate(given) if node.bound == bounds[k] and id(node) in left]
    for place in untouched:
        del left[id(given[place])]
    point = run.incumbent if run.value < task.value else None
    work = run.nodes, run.resources.solves, clock.elapsed
    return Findings(untouched, list(left.values()), tree.stuck, tree.dropped_bound, point, run.value, *work)
