"""The heuristics in their order, and how often they get a turn."""

import math

from pyomo_frac.core.arrays import Floats
from pyomo_frac.heuristics.base import Heuristic
from pyomo_frac.heuristics.frank_wolfe import FrankWolfe
from pyomo_frac.heuristics.integer_moves import IntegerMoves
from pyomo_frac.heuristics.local_solve import LocalSolve
from pyomo_frac.heuristics.points import Points
from pyomo_frac.heuristics.row_repair import RowRepair
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run

HEURISTICS: tuple[type[Heuristic], ...] = (RowRepair, IntegerMoves, FrankWolfe, LocalSolve)
# A gain of this many gaps is worth following up.
_REAL_GAIN = 10
# Turns come at least this many LP points apart. A promising point counts as that many.
_PAUSE = 4


class Heuristics:
    def __init__(self, relaxation: Relaxation, run: Run) -> None:
        self._relaxation, self._run, self.points = relaxation, run, Points(run)
        self._heuristics = [kind(relaxation, run, self.points) for kind in HEURISTICS]
        self._polished = math.inf
        self._calls = self._next_call = 0

    def wake(self) -> None:
        """Give the next LP point a turn."""
        self._next_call = 0

    def at_node(self, z: Floats, promising: bool) -> None:
        """Spend effort on an LP point, less and less often while that finds nothing."""
        run, before = self._run, self._run.value
        with run.statistics.step("heuristic", "LP points") as tally:
            tally.successes += self.points.offer(z)
        self._calls += _PAUSE if promising else 1
        if self._has_gained(self._polished) and (best := run.point) is not None:
            self.improve(best)
        elif self._calls >= self._next_call:
            self.improve(z[: self._relaxation.problem.size])
            self._next_call = _PAUSE + self._calls * (1 if self._has_gained(before) else 2)

    def _has_gained(self, earlier: float) -> bool:
        return self._run.value < earlier - _REAL_GAIN * self._run.tolerance

    def improve(self, x: Floats) -> None:
        run, relaxation = self._run, self._relaxation
        for heuristic in self._heuristics:
            if heuristic.applies():
                before = run.value
                with run.statistics.step("heuristic", heuristic.name) as tally:
                    x = heuristic.improve(x)
                tally.successes += run.value < before
        if relaxation.tangents and run.value < self._polished and (best := run.point) is not None:
            relaxation.tangents.add_at(relaxation.evaluator.extend(best), relaxation.box)
        self._polished = run.value
