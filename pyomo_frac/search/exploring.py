"""Works through open nodes, here or on workers, and reports the progress to the run."""

from collections.abc import Callable, Iterator
from typing import Any

from pyomo_frac.run.state import Run
from pyomo_frac.search.open_nodes import OpenNodes
from pyomo_frac.search.workers.worker import WorkerSetup

# The trace gets a record for each of the first nodes, and later for every tenth node and each better point.
_NODES_ALL_RECORDED, _NODES_PER_RECORD = 200, 10


def explore(
    nodes: OpenNodes[Any],
    run: Run,
    is_promising: Callable[[], bool],
    worker_setup: Callable[[], WorkerSetup] | None = None,
) -> Iterator[None]:
    """Search while the gap is open and `is_promising`, which is asked after each node or task of a worker."""

    def goes_on() -> bool:
        # The question itself may close the gap, by finding the region empty.
        return not run.closed and is_promising() and not run.closed

    recorded_value, is_going = run.value, not run.closed
    while is_going and len(nodes):
        if worker_setup and run.may_start_workers and len(nodes) > 1 and nodes.bound > float("-inf"):
            from pyomo_frac.search.workers.dispatcher import Dispatcher  # multiprocessing is slow to import

            Dispatcher(worker_setup(), nodes, run).explore(goes_on)
            # What failing workers leave is done here.
            worker_setup = None
        else:
            yield from nodes.step()
        run.raise_bound(nodes.bound)
        is_due = nodes.processed <= _NODES_ALL_RECORDED or nodes.processed % _NODES_PER_RECORD == 0
        is_going = len(nodes) > 0 and not run.closed
        if is_due or run.value < recorded_value or not is_going:
            recorded_value = run.value
            run.record(**nodes.details())
        is_going = goes_on()
        yield
