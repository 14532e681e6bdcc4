"""The support function of sums over small independent blocks: the sum of the blocks' own minima."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.tolerances import EPSILON, LP
from pyomo_frac.engines.outcome_search.block_sums import BlockSums, BlockTable, are_moderate, first_minima
from pyomo_frac.engines.outcome_search.cells import LARGEST_END, OPEN_END
from pyomo_frac.engines.outcome_search.covering import Covering
from pyomo_frac.engines.outcome_search.outcomes import Support
from pyomo_frac.engines.outcome_search.partition import Partition
from pyomo_frac.run.state import Run

_MOST_ROUNDS = 12
# The Python around a pass over the cells, in arithmetic steps.
_WORK_PER_PASS = 20_000


class Blocks(BlockSums):
    """Each block is covered by cells, which are split where they might hold its minimum."""

    def __init__(self, problem: Problem, partition: Partition, box: Box, moves: Floats, run: Run) -> None:
        """`box` must be finite. A point beyond it has outcomes within `moves` of a point inside."""
        super().__init__(
            BlockTable(problem, partition.block_of, partition.outcomes.forms, partition.own_rows), box
        )
        self._moves, self._run, self._covering = moves, run, Covering(self._table, box, run)
        self._clip()

    def restrict(self, box: Box) -> None:
        if (box.lower != self._box.lower).any() or (box.upper != self._box.upper).any():
            self._box = box
            self._clip()

    def _clip(self) -> None:
        cells, by_slot = self._covering.cells, self._table.by_slot
        self._lower = np.maximum(cells.lower, by_slot(self._box.lower)[:, cells.block])
        self._upper = np.minimum(cells.upper, by_slot(self._box.upper)[:, cells.block])
        self._steps = self._lower - cells.centre, self._upper - cells.centre
        self._outside = np.where((self._lower > self._upper).any(0), np.inf, 0.0)

    def support(self, prices: Floats, tolerance: float) -> Support:
        if not are_moderate(prices):
            return Support(-math.inf)
        table, covering = self._table, self._covering
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            cells, starts = covering.cells, covering.starts[:-1]
            if covering.is_empty:
                return Support(math.inf)
            slopes = (prices @ cells.slopes.reshape(table.count, -1)).reshape(cells.lower.shape)
            bounds = np.maximum(prices, 0.0) @ cells.low + np.minimum(prices, 0.0) @ cells.high
            bounds += np.minimum(slopes * self._steps[0], slopes * self._steps[1]).sum(0) + self._outside
            best = chosen = first_minima(bounds, cells.block, starts)
            self._run.resources.array_work += _WORK_PER_PASS + cells.slopes.size / 2
            if (least := bounds[best]).max() == math.inf:
                return Support(math.inf)
            if not cells.is_feasible.all():
                chosen = first_minima(np.where(cells.is_feasible, bounds, np.inf), cells.block, starts)
            lower, upper = self._lower[:, chosen], self._upper[:, chosen]
            corner = np.where(slopes[:, chosen] < 0, upper, lower)
            outcomes = table.levels((point := table.point_at(corner))[None])[0, :, : table.count]
            if (is_undefined := np.isnan(outcomes).any(1)).any():
                point = table.point_at(np.where(is_undefined, 0.5 * (lower + upper), corner))
                outcomes = table.levels(point[None])[0, :, : table.count]
            is_found = cells.is_feasible[chosen] & (bounds[chosen] < np.inf) & np.isfinite(outcomes).all(1)
            values = np.where(is_found, outcomes @ prices, np.inf)
            if not rounds_left or (values - least).sum() <= tolerance < math.inf:
                break
            allowed = np.maximum(0.5 * tolerance / table.blocks, LP * (np.abs(outcomes) @ np.abs(prices)))
            if not covering.refine(
                bounds < np.where(is_found, values - allowed, np.inf)[cells.block], bounds
            ):
                break
            self._clip()
        # Each cell's planes already allow for the rounding of its own bound, which leaves that of the sum.
        bound = math.fsum(least) - EPSILON * np.abs(least).sum() - np.abs(prices) @ self._moves
        bound = bound if least.min() > -OPEN_END / LARGEST_END**1.5 else -math.inf
        return Support(bound, point, outcomes.sum(0)) if is_found.all() else Support(bound)
