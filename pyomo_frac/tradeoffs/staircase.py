"""What is known of the frontier of two minimized objectives: points, and a staircase of bounds below them.

One objective is optimized and the other is capped. The caps cut outcome space into slabs. No outcome in a
slab is better than its corner, which has the bound at the slab's upper cap and the level of its lower cap.
So a point that is within the tolerance of a corner is within the tolerance of the whole slab.
"""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import FEASIBILITY
from pyomo_frac.run.settings import Settings

# The tolerance is at least this many gaps of one solve, since less could not be proved.
_LEAST_TOLERANCE_IN_GAPS = 4


class Point(NamedTuple):
    #: The optimized objective, and the capped one.
    outcome: Floats
    variables: Floats
    is_best_ratio: bool = False


class Slab(NamedTuple):
    #: The distance from the corner to the nearest point, in tolerances.
    error: float
    corner: Floats
    upper_cap: float


class Staircase:
    def __init__(self, share: float, settings: Settings) -> None:
        self._share, self._settings = share, settings
        self.points: list[Point] = []
        #: For each cap, a lower bound on the optimized objective under it.
        self.bounds = {math.inf: -math.inf}
        #: A lower bound on the capped objective.
        self.lowest_cap = -math.inf
        #: The caps that gave no new point, and so may lie in a break of the frontier.
        self.barren: set[float] = set()

    @property
    def _outcomes(self) -> Floats:
        return np.array([point.outcome for point in self.points]).reshape(-1, 2)

    def _gap(self, values: Floats) -> Floats:
        share = max(self._settings.rel_gap, FEASIBILITY)
        return np.maximum(max(self._settings.abs_gap, 1e-300), share * np.abs(values))

    def add(self, new: Point) -> bool:
        """Keep a point unless another is as good to within the gap, and drop those that it dominates."""
        outcomes, gap = self._outcomes, self._gap(new.outcome)
        if (outcomes <= new.outcome + gap).all(1).any() and not new.is_best_ratio:
            return False
        dominated = np.all(new.outcome <= outcomes + gap, axis=1).tolist()
        kept = [
            old for old, drop in zip(self.points, dominated, strict=True) if old.is_best_ratio or not drop
        ]
        self.points = [*kept, new]
        return True

    @property
    def tolerance(self) -> Floats:
        """What was asked for, in the units of the objectives."""
        outcomes = self._outcomes if self.points else np.zeros((1, 2))
        least = _LEAST_TOLERANCE_IN_GAPS * self._gap(outcomes).max(0)
        return np.maximum(self._share * np.ptp(outcomes, axis=0), least)

    def slabs(self) -> list[Slab]:
        """Those that may hold a point, the worst first."""
        caps = sorted((cap for cap in self.bounds if cap >= self.lowest_cap), reverse=True)
        bounds = np.maximum.accumulate([self.bounds[cap] for cap in caps])
        corners = np.column_stack([bounds, [*caps[1:], self.lowest_cap]])
        distances = ((self._outcomes - corners[:, None]) / self.tolerance).max(2)
        errors = np.maximum(distances.min(1, initial=math.inf), 0.0).tolist()
        slabs = compress(map(Slab, errors, corners, caps), corners.max(1) < math.inf)
        return sorted(slabs, key=lambda slab: -slab.error)

    def best_under(self, cap: float) -> Point | None:
        levels = self._outcomes[:, 1]
        within = compress(self.points, levels <= cap + self._gap(levels))
        return min(within, key=lambda point: point.outcome[0], default=None)

    def first_above(self, cap: float) -> Point | None:
        beyond = [point for point in self.points if point.outcome[1] > cap]
        return min(beyond, key=lambda point: point.outcome[1], default=None)

    def next_caps(self, count: int) -> list[float]:
        """Caps that split the worst slabs. There are none once each is proved or too thin to split."""
        caps: list[float] = []
        step = self.tolerance[1]
        for slab in self.slabs() if self.points else ():
            if slab.error <= 1 or len(caps) == count:
                break
            if (best := self.best_under(slab.upper_cap)) is None:
                continue
            lower = float(max(slab.corner[1], self._outcomes[:, 1].min()))
            upper = min(slab.upper_cap, float(best.outcome[1]))
            if upper - lower > 0.5 * step:
                # One cap just below the next point proves a whole break empty.
                spans_break = lower in self.barren and upper - lower > 2 * step
                self.barren.discard(lower)
                caps.append(float(upper - 0.9 * step) if spans_break else (lower + upper) / 2)
        return caps
