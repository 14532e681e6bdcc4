"""What a worker of the parallel search does: explore a subtree for a while, and send back the rest."""

import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.clock import Clock, Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Problem
from pyomo_frac.run.settings import Settings
from pyomo_frac.run.state import Run
from pyomo_frac.search.open_nodes import OpenNodes
from pyomo_frac.subsolvers.blas import one_blas_thread

# A worker that serves several solves remembers this many.
_REMEMBERED = 4


#: Makes a search of some nodes.
Opener = Callable[[list[Any]], OpenNodes[Any]]


@dataclass(frozen=True)
class Setup:
    """All that a worker needs once per solve."""

    problem: Problem
    settings: Settings
    #: Builds the search for a run on `problem`.
    prepare: Callable[[Run], Opener]


@dataclass(frozen=True)
class Task:
    #: Names the solve. `setup` is the pickled `Setup`, or None if the worker should have it by now.
    token: str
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


def _search_for(task: Task) -> tuple[Opener, Run] | None:
    with _lock:
        if task.setup is not None:
            _setups[task.token] = task.setup
            for token in list(_setups)[:-_REMEMBERED]:
                del _setups[token]
        pickled = _setups.get(task.token)
    if getattr(_local, "token", None) != task.token:
        if pickled is None:
            return None
        setup: Setup = pickle.loads(pickled)
        run = Run(setup.problem, setup.settings)
        _local.token, _local.pair = task.token, (setup.prepare(run), run)
    return _local.pair


@one_blas_thread()
def explore(task: Task) -> Findings | None:
    """Search the nodes of a task within its budget. None asks for the task again, with the setup."""
    clock = Clock(task.deadline)
    with np.errstate(all="ignore"):
        if (pair := _search_for(task)) is None:
            return None
        open_nodes, run = pair
        run.clock = run.resources.clock = clock
        run.nodes = run.resources.solves = 0
        run.incumbent, run.value = task.incumbent, task.value
        run.settings.rel_gap, run.settings.abs_gap = task.gaps
        run.settings.node_limit = task.node_limit
        # A thread shares its caller's objects, and a node's bound changes as it is worked on.
        given = pickle.loads(pickle.dumps(task.nodes))
        tree, bounds = open_nodes(given), [node.bound for node in given]
        try:
            tree.explore(lambda: clock.elapsed < task.seconds)
        except Stop as stop:
            if stop.status is Status.error:
                raise
    left = {id(node): node for node in (tree.take() for _ in range(len(tree)))}
    untouched = [
        place for place, node in enumerate(given) if node.bound == bounds[place] and id(node) in left
    ]
    for place in untouched:
        del left[id(given[place])]
    point = run.incumbent if run.value < task.value else None
    return Findings(
        untouched,
        list(left.values()),
        tree.stuck,
        tree.dropped_bound,
        point,
        run.value,
        run.nodes,
        run.resources.solves,
        clock.elapsed,
    )
