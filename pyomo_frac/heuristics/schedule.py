"""The heuristics in their order, and how often they get a turn."""

import math

from pyomo_frac.core.arrays import Floats
from pyomo_frac.heuristics.base import Heuristic
from pyomo_frac.heuristics.frank_wolfe import FrankWolfe
from pyomo_frac.heuristics.integer_moves import IntegerMoves
from pyomo_frac.heuristics.integer_search import Diving, FeasibilityPump, Neighbourhood
from pyomo_frac.heuristics.linearized_milp import LinearizedMilp
from pyomo_frac.heuristics.local_solve import LocalSolve
from pyomo_frac.heuristics.multistart import Multistart
from pyomo_frac.heuristics.points import Points
from pyomo_frac.heuristics.row_repair import RowRepair
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run
from pyomo_frac.run.statistics import Tally

HEURISTICS: tuple[type[Heuristic], ...] = (
    RowRepair,
    IntegerMoves,
    FrankWolfe,
    LocalSolve,
    Diving,
    FeasibilityPump,
    Neighbourhood,
    Multistart,
    LinearizedMilp,
)
# An improvement by this many times the gap tolerance counts as a success.
_SUCCESS_IN_GAPS = 10
# The cheap heuristics run at least this many LP points apart. A promising point counts as that many.
_PAUSE_IN_POINTS = 4
# The expensive ones wait for this many LPs, with an incumbent and without, so that easy models never pay.
_WAIT, _WAIT_WITHOUT_A_POINT = 400, 20
# Successes can multiply a heuristic's share of the effort by up to this. So does the lack of an incumbent.
_MAX_SHARE_FACTOR = 4
_OVERHEAD_IN_LPS = 10


class Heuristics:
    def __init__(self, relaxation: Relaxation, run: Run) -> None:
        self._relaxation, self._run, self.points = relaxation, run, Points(run)
        heuristics = [kind(relaxation, run, self.points) for kind in HEURISTICS]
        self._cheap = [heuristic for heuristic in heuristics if heuristic.share is None]
        self._expensive = [h for h in heuristics if h.share and (h.applies() or h.starts_from_scratch)]
        self._tallies = {heuristic.name: Tally() for heuristic in self._expensive}
        self._first_effort = run.effort
        self._polished = math.inf
        self._calls = self._next_call = 0

    def wake(self) -> None:
        """Run the cheap heuristics at the next LP point."""
        self._next_call = 0

    def at_node(self, z: Floats, promising: bool) -> None:
        """Spend effort on an LP point, less and less often while that finds nothing."""
        run, before, x = self._run, self._run.value, z[: self._relaxation.problem.size]
        with run.statistics.step("heuristic", "LP points") as tally:
            tally.successes += self.points.offer(z)
        self._calls += _PAUSE_IN_POINTS if promising else 1
        if self._has_gained(self._polished) and (best := run.point) is not None:
            self.improve(best)
        elif self._calls >= self._next_call:
            self.improve(x)
            self._next_call = _PAUSE_IN_POINTS + self._calls * (1 if self._has_gained(before) else 2)
        for heuristic in self._expensive:
            if self._is_due(heuristic):
                self._call(heuristic, x)

    def _is_due(self, heuristic: Heuristic) -> bool:
        """Its share of the effort shrinks with each failure, and grows with each success."""
        run, tally = self._run, self._tallies[heuristic.name]
        effort, has_point = run.effort - self._first_effort, run.incumbent is not None
        if effort < (_WAIT if has_point else _WAIT_WITHOUT_A_POINT):
            return False
        factor = (1 + 3 * tally.successes) / (1 + 0.15 * tally.calls) if has_point else math.inf
        share = (heuristic.share or 0.0) * min(factor, _MAX_SHARE_FACTOR)
        return tally.effort <= share * effort and heuristic.applies()

    def search_hard(self, starts: int) -> None:
        """Local solves from scratch, for when the relaxation gives no points to start from."""
        for heuristic in self._expensive:
            for _ in range(starts if heuristic.starts_from_scratch and heuristic.applies() else 0):
                self._call(heuristic, self.points.centre)

    def _call(self, heuristic: Heuristic, x: Floats) -> Floats:
        run, before, effort = self._run, self._run.value, self._run.effort
        with run.statistics.step("heuristic", heuristic.name) as shown:
            x = heuristic.improve(x)
        shown.successes += run.value < before
        if (tally := self._tallies.get(heuristic.name)) is not None:
            tally.calls, tally.successes = tally.calls + 1, tally.successes + self._has_gained(before)
            tally.effort += _OVERHEAD_IN_LPS + run.effort - effort
        return x

    def _has_gained(self, earlier: float) -> bool:
        return self._run.value < earlier - _SUCCESS_IN_GAPS * self._run.tolerance

    def improve(self, x: Floats) -> None:
        run, relaxation = self._run, self._relaxation
        for heuristic in self._cheap:
            if heuristic.applies():
                x = self._call(heuristic, x)
        if relaxation.tangents and run.value < self._polished and (best := run.point) is not None:
            relaxation.tangents.add_at(relaxation.evaluator.extend(best), relaxation.box)
        self._polished = run.value
