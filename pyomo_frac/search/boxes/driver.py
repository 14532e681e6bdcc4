"""Runs the box search on a problem, all at once or a turn at a time."""

import math

import numpy as np

from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.relaxation.linear import column_scales
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.relaxation.propagator import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.run.state import Run
from pyomo_frac.search.boxes.open_boxes import OpenBoxes, Sweeper
from pyomo_frac.search.boxes.splitting import Boxes

# The search gives up after this many boxes that cannot be cut, or that touch a pole or an open end.
_MOST_STUCK, _MOST_SINGULAR = 200, 30_000
_ALL_RECORDED, _RECORD_EVERY = 100, 20


def _first_box(problem: Problem, run: Run) -> Boxes | None:
    """The ranges that propagation leaves, with LPs for those that stay open. None if no point is left."""
    size, box = problem.size, Box(problem.lower.copy(), problem.upper.copy())
    if len(problem.row_lower) or np.isinf(box.upper - box.lower).any():
        evaluator = evaluator_of(problem)
        layout, box = evaluator.layout, interval_box(evaluator.layout)
        propagator = Propagator(layout, linear_system(layout), column_scales(evaluator, box), ROOT_ENTRIES)
        if not ((problem.lower <= problem.upper).all() and propagator.narrow(box, math.inf, rounds=6)):
            return None
    lower, upper = box.lower[:size], box.upper[:size]
    if np.isinf(upper - lower).any() and not problem.nonlinear_rows.all():
        region = LinearRegion(problem, run.resources)
        for sign, ends in ((1, lower), (-1, upper)):
            for column in np.flatnonzero(np.isinf(ends)).tolist():
                ends[column] = sign * region.least(Affine.of_column(column).scaled(sign)).bound
    lower, upper = (
        np.where(problem.integer, np.ceil(lower), lower),
        np.where(problem.integer, np.floor(upper), upper),
    )
    is_empty = (lower > upper).any() or (lower == np.inf).any() or (upper == -np.inf).any()
    return None if is_empty else Boxes(lower[:, None], upper[:, None], np.array([-np.inf]))


class BoxSearch:
    """`run.problem` must be `problem` whenever it works."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self._root = problem, run, _first_box(problem, run)
        root = self._root or Boxes(problem.lower[:, None], problem.upper[:, None], np.array([np.inf]))
        self.sweeper = Sweeper(problem, root, run)
        self._sweeps, self._recorded_value = 0, run.value
        self.has_open_ends = bool(np.isinf(root.upper - root.lower).any())
        self._may_diverge = self.has_open_ends or evaluator_of(problem).has_poles
        self._start()

    def _start(self) -> None:
        self.boxes = OpenBoxes(self.sweeper, self._run, [self._root] if self._root else [])
        self._gaps = self._run.settings.rel_gap, self._run.settings.abs_gap

    @property
    def obstacle(self) -> str:
        """Why more work would not help, if so."""
        if self._may_diverge and self.sweeper.singular > _MOST_SINGULAR:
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
                self.boxes.explore(lambda: self._after_sweep() and self.sweeper.work < work)

    def _after_sweep(self) -> bool:
        run = self._run
        run.raise_bound(self.boxes.bound)
        self._sweeps += 1
        is_due = self._sweeps <= _ALL_RECORDED or self._sweeps % _RECORD_EVERY == 0
        if is_due or run.value < self._recorded_value or run.closed:
            self._recorded_value = run.value
            run.record(open_boxes=self.boxes.count)
        return not (run.closed or self.obstacle)
