"""The standard ways to an integer point of the relaxation: diving, a feasibility pump and a neighbourhood."""

import math
from contextlib import suppress

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.tolerances import INTEGRALITY
from pyomo_frac.heuristics.base import Heuristic
from pyomo_frac.relaxation.linear import needs_spatial_branching
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.milp.solving import Accuracy, minimize_integer
from pyomo_frac.subsolvers.protocol import Watcher

_PUMP_ROUNDS, _MAX_FLIPS, _OBJECTIVE_DECAY = 30, 10, 0.8
# A MILP ends after this many progress callbacks, and each counts as this many LPs.
_MILP_CALLBACKS, _LPS_PER_CALLBACK = 40, 10
_MAX_COMPLETED_POINTS = 3


class _OnTheRelaxation(Heuristic):
    """Looks for integer values in the LP of the current box, and leaves that LP as it was."""

    def applies(self) -> bool:
        integer = self._problem.integer
        # Among pure integers, moves between neighbours improve a point far more cheaply.
        return bool(integer.any()) and not (integer.all() and self._run.incumbent is not None)

    def improve(self, x: Floats) -> Floats:
        box, program = self._relaxation.box, self._relaxation.program
        try:
            points = self._search(x, box.copy(), np.flatnonzero(self._problem.integer))
        finally:
            program.set_bounds(box.lower, box.upper)
        for point in points:
            self.complete(point)
        return x

    def _search(self, x: Floats, box: Box, integers: Ints) -> list[Floats]:
        raise NotImplementedError

    def _solve(self, box: Box, cost: Floats) -> Floats | None:
        self._relaxation.program.set_bounds(box.lower, box.upper)
        return self._relaxation.program.minimize(cost).point


class Diving(_OnTheRelaxation):
    name, share = "diving", 0.05
    _dives = 0

    def _search(self, x: Floats, box: Box, integers: Ints) -> list[Floats]:
        """Round one integer at a time: the least fractional one, or in odd dives the largest fraction up."""
        relaxation, self._dives = self._relaxation, self._dives + 1
        z = self._solve(box, relaxation.cost)
        for _ in range(2 * len(integers) + 1):
            if z is None or relaxation.cost @ z + self._problem.objective.constant >= self._run.cutoff:
                break
            fractions = z[integers] % 1
            is_fractional = np.minimum(fractions, 1 - fractions) > INTEGRALITY
            if not is_fractional.any():
                return [z]
            distances = 1 - fractions if self._dives % 2 else np.minimum(fractions, 1 - fractions)
            place = np.where(is_fractional, distances, np.inf).argmin()
            column, is_up = integers[place], self._dives % 2 == 1 or fractions[place] > 0.5
            below = math.floor(z[column])
            relaxation.tangents.separate(z, relaxation.box, ~relaxation.tangents.local)
            for goes_up in (is_up, not is_up):
                child, z = box.copy(), None
                (child.lower if goes_up else child.upper)[column] = below + goes_up
                if relaxation.propagator.narrow(child, math.inf, 2):
                    z = self._solve(child, relaxation.cost)
                if z is not None:
                    box = child
                    break
        return []


class FeasibilityPump(_OnTheRelaxation):
    """The objective pump of Achterberg and Berthold, which pulls the integers that round to a bound."""

    name, share = "feasibility pump", 0.05

    def applies(self) -> bool:
        return super().applies() and self._run.incumbent is None

    def _search(self, x: Floats, box: Box, integers: Ints) -> list[Floats]:
        relaxation, rng = self._relaxation, np.random.default_rng(int(self._run.effort))
        objective = relaxation.cost / (np.linalg.norm(relaxation.cost * relaxation.scales) or 1.0)
        values, seen = x[integers], set()
        for count in range(_PUMP_ROUNDS):
            rounded = np.round(values)
            if rounded.tobytes() in seen:
                flipped = np.argsort(-np.abs(values - rounded))[: rng.integers(1, _MAX_FLIPS)]
                rounded[flipped] += np.sign(values - rounded)[flipped]
            seen.add(rounded.tobytes())
            cost = objective * _OBJECTIVE_DECAY**count * math.sqrt(len(integers))
            pulls = np.where(rounded >= box.upper[integers], -1.0, np.sign(values - rounded))
            cost[integers] += np.where(rounded <= box.lower[integers], 1.0, pulls)
            if (z := self._solve(box, cost)) is None:
                break
            values = z[integers]
            if np.abs(values - np.round(values)).max() <= INTEGRALITY:
                return [z]
        return []


class Enough(Exception):
    """Ends a MILP that has used up its budget."""


def counting_callbacks(run: Run, points: list[Floats]) -> Watcher:
    """Collects a MILP's points, and raises `Enough` after its budget."""
    last = run.statistics.effort_beside_lps + _MILP_CALLBACKS * _LPS_PER_CALLBACK

    def watch(z: Floats | None, bound: float) -> None:
        run.clock.check()
        run.statistics.effort_beside_lps += _LPS_PER_CALLBACK
        points.extend([] if z is None else [z])
        if run.statistics.effort_beside_lps > last:
            raise Enough

    return watch


class Neighbourhood(_OnTheRelaxation):
    """A short MILP solve, with the integers fixed on which the LP and the incumbent agree (RINS)."""

    name, share = "neighbourhood search", 0.1

    def applies(self) -> bool:
        """Only the built-in HiGHS can be stopped by a count. A convex model goes to it soon anyway."""
        is_in_process = self._run.settings.has_own_highs
        return super().applies() and is_in_process and needs_spatial_branching(self._relaxation)

    def _search(self, x: Floats, box: Box, integers: Ints) -> list[Floats]:
        relaxation, run = self._relaxation, self._run
        if (best := run.point) is not None:
            agreed = integers[np.abs(best - x)[integers] < 0.1]
            box.lower[agreed] = box.upper[agreed] = best[agreed]
            if len(agreed) == len(integers):
                return []
        points: list[Floats] = []
        watch = counting_callbacks(run, points)
        relaxation.program.set_bounds(box.lower, box.upper)
        integer = np.zeros(len(relaxation.cost), dtype=bool)
        integer[integers] = True
        cutoff = run.cutoff - self._problem.objective.constant
        accuracy = Accuracy(1e-2, 0.0, math.inf)
        with suppress(Enough):
            found = minimize_integer(relaxation.program, relaxation.cost, integer, cutoff, accuracy, watch)
            points.extend([] if found.point is None else [found.point])
        return list({np.round(z[integers]).tobytes(): z for z in points}.values())[::-1][
            :_MAX_COMPLETED_POINTS
        ]
