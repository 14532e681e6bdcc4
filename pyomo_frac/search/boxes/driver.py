"""Runs the box search on a problem, all at once or a turn at a time."""

import math
from collections.abc import Callable
from functools import partial

from pyomo_frac.core.problem import Problem
from pyomo_frac.run.state import Run
from pyomo_frac.search.boxes.open_boxes import OpenBoxes, Sweeper
from pyomo_frac.search.boxes.root import Root, root_of
from pyomo_frac.search.boxes.splitting import Boxes
from pyomo_frac.search.boxes.trace import BoxTrace

# The search ends after this many boxes that cannot be cut, or sweeps with some at a pole or an open end.
_MOST_STUCK, _MOST_SINGULAR = 200, 150
# About a third of a second.
_WORK_BEFORE_WORKERS = 2e7
_ALL_RECORDED, _RECORD_EVERY = 100, 20


def _prepare(root: Root, run: Run) -> Callable[[list[Boxes]], OpenBoxes]:
    """A worker's copy of the search."""
    return partial(OpenBoxes, Sweeper(root, run), run)


class BoxSearch:
    """`run.problem` must be `problem` whenever it works."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._run, self.root = run, root_of(problem, run.resources)
        self.sweeper = Sweeper(self.root, run)
        self._sweeps, self._recorded_value = 0, run.value
        self._trace = BoxTrace(run) if run.settings.method == "box_search" else None
        self.sweeper.observer = None if self._trace is None else self._trace.note
        self._start()

    def _start(self) -> None:
        self.boxes = OpenBoxes(self.sweeper, self._run, [self.root.box])
        self._gaps = self._run.settings.rel_gap, self._run.settings.abs_gap

    @property
    def obstacle(self) -> str:
        """Why more work would not help, if so."""
        if self.sweeper.singular_sweeps > _MOST_SINGULAR:
            return "boxes at a pole or an open end have no finite enclosure"
        if sum(map(len, self.boxes.stuck)) > (_MOST_STUCK if len(self.boxes) else 0) or len(self.boxes) == 0:
            return "some boxes are too small to cut and still have no bound that closes the gap"
        return ""

    def work_until(self, work: float) -> None:
        """Sweep until the gap is closed, the work is done or there is an obstacle."""
        run = self._run
        while True:
            run.raise_bound(self.boxes.bound)
            if run.closed or self.sweeper.work >= work:
                return
            if len(self.boxes) == 0 and self._gaps != (run.settings.rel_gap, run.settings.abs_gap):
                # Regions were dropped under the old gap, so a tighter one calls for a new search.
                self._start()
            if self.obstacle:
                return
            with run.statistics.step("boxes", "sweeps"):
                self._explore(work)

    def _explore(self, work: float) -> None:
        run = self._run
        if work < math.inf or not run.settings.is_parallel:
            return self.boxes.explore(lambda: self._after_sweep() and self.sweeper.work < work)
        self.boxes.explore(lambda: self._after_sweep() and not self._is_worth_workers())
        if self._is_worth_workers() and not (run.closed or self.obstacle):
            from pyomo_frac.search.workers.dispatcher import Dispatcher  # multiprocessing is slow to import

            dispatcher = Dispatcher(partial(_prepare, self.root), self.boxes, run, self.root.problem)
            dispatcher.explore(lambda: not run.closed and sum(map(len, self.boxes.stuck)) <= _MOST_STUCK)
        # What failing workers leave is done here.
        run.raise_bound(self.boxes.bound)
        return None if run.closed or self.obstacle else self.boxes.explore(self._after_sweep)

    def _is_worth_workers(self) -> bool:
        return (
            self.sweeper.work > _WORK_BEFORE_WORKERS and len(self.boxes) > 1 and self.boxes.bound > -math.inf
        )

    def _after_sweep(self) -> bool:
        run = self._run
        run.raise_bound(self.boxes.bound)
        self._sweeps += 1
        is_due = self._sweeps <= _ALL_RECORDED or self._sweeps % _RECORD_EVERY == 0
        if is_due or run.value < self._recorded_value or run.closed:
            self._recorded_value = run.value
            details = {} if self._trace is None else self._trace.details()
            run.record(open_nodes=self.boxes.count, examined=self.sweeper.boxes, **details)
        return not (run.closed or self.obstacle)
