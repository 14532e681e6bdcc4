"""Narrows the ranges of the outcome space with LPs."""

import itertools
import math
from collections.abc import Callable, Generator, Hashable

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import LP, THIN
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.subsolvers.lp.program import Solution
from pyomo_frac.subsolvers.protocol import Outcome

# An end of a range that some LP point comes this close to, as a share of the range, is not worth an LP.
_REACHED_SHARE = 0.02
_MOST_DINKELBACH_STEPS, _TANGENT_ROUNDS = 12, 3
# While the first ranges are found, the box is propagated about this many times.
_PROPAGATIONS = 30
# That search ends once this share of its budget of LPs has passed without a gain.
_IDLE_SHARE = 0.1
# How far beyond the best ratio seen a stalled search puts its level, as a share of that ratio.
_FIRST_MARGIN, _RAY_MARGIN, _MARGIN_GROWTH = 1e-8, 1e-4, 30
# In multiples of a column's scale: the furthest useful bound from duals, how far a ray is followed, how far
# a large denominator is sought, and the size that stands in for zero.
_USEFUL_SCALES, _RAY_SCALES, _DENOMINATOR_SCALES, _ZERO_SCALES = 1e5, 1e6, 1e3, 1e-3


def tighten_by_duals(box: Box, solution: Solution, room: float, scales: Floats) -> None:
    """Reduced-cost tightening: a column stays within `room / abs(reduced cost)` of its bound."""
    if solution.reduced is not None and room < math.inf:
        reduced = solution.reduced
        reach = room * (1 + LP) / np.abs(reduced)
        # A far bound is worse than none, since it magnifies the rounding in later reduced costs.
        reach[reach > _USEFUL_SCALES * scales] = np.inf
        upper = np.where(reduced > 0, box.lower + reach, np.inf)
        lower = np.where(reduced < 0, box.upper - reach, -np.inf)
        upper[np.isinf(box.lower)], lower[np.isinf(box.upper)] = np.inf, -np.inf
        box.narrow(slice(None), lower, upper)


class _RatioExtreme:
    """Closes in on the least value of `side * top / bottom` over a relaxation from both sides."""

    def __init__(self, relaxation: Relaxation, columns: Ints, side: int) -> None:
        self._relaxation, self._side, box = relaxation, side, relaxation.box
        self._top, self._bottom, output = columns
        self._has_pole, self._scale = box.lower[self._bottom] <= 0, relaxation.scales[output]
        #: No point is below `proved`. The next LP minimizes `side * top - level * bottom`.
        self.proved, self._far_end = side * np.array([box.lower[output], box.upper[output]])[::side]
        self.level = self._far_end if math.isfinite(self._far_end) else 0.0
        self._reached, self._margin = math.inf, 0.0

    def take_bound(self, solution: Solution) -> None:
        """Use that `side * top >= level * bottom + bound` at every point."""
        box = self._relaxation.box
        if solution.bound >= 0 or (self._has_pole and solution.is_nonnegative):
            self.proved = max(self.proved, self.level + max(solution.bound, 0.0) / box.upper[self._bottom])
        elif not self._has_pole:
            self.proved = max(self.proved, self.level + solution.bound / box.lower[self._bottom])

    def _ratio_at(self, solution: Solution, cost: Floats) -> float | None:
        """The ratio at the LP's point, or infinity at 0/0. None if no further step can tell more."""
        relaxation, top, bottom = self._relaxation, self._top, self._bottom
        is_ray = solution.outcome is Outcome.unbounded
        z = relaxation.far_point(cost, _RAY_SCALES) if is_ray else solution.point
        if z is not None and z[bottom] <= LP * relaxation.scales[bottom] * self._has_pole:
            if solution.value < -10 * LP * relaxation.scales[top]:
                return None
            if self._reached < math.inf:
                return math.inf
            # A vertex at 0/0 tells nothing, so start from one with a large denominator.
            z = relaxation.far_point(-np.eye(1, len(cost), bottom)[0], _DENOMINATOR_SCALES)
        return None if z is None or z[bottom] <= 0 else self._side * z[top] / z[bottom]

    def step(self, solution: Solution, cost: Floats, accuracy: float) -> bool:
        """Move to the next level. False if the extreme is known to the share `accuracy`, or cannot be."""
        if (ratio := self._ratio_at(solution, cost)) is None:
            return False
        previous, reached = self._reached, min(self._reached, ratio)
        size = abs(self._far_end - reached) if math.isfinite(self._far_end) else self._scale
        if reached - self.proved <= accuracy * size + LP * abs(reached):
            return False
        # When the steps stall, only a level safely beyond the extreme can still be proved.
        is_ray = solution.outcome is Outcome.unbounded
        if is_ray or reached > previous - LP * abs(reached):
            self._margin = max(_MARGIN_GROWTH * self._margin, _RAY_MARGIN if is_ray else _FIRST_MARGIN)
        self._reached = reached
        self.level = reached - self._margin * (abs(reached) + _ZERO_SCALES * self._scale)
        return self._margin <= 1


class Tightener:
    """Changes the box of a relaxation in place. Its methods return False when the box is empty."""

    def __init__(self, relaxation: Relaxation, on_point: Callable[[Floats], object]) -> None:
        self._relaxation, self._on_point = relaxation, on_point
        self._lowest, self._highest = relaxation.box.upper, relaxation.box.lower
        #: The LP points since `forget`.
        self.points: list[Floats] = []

    def forget(self, z: Floats | None = None) -> None:
        """Start over on which ends are known to be reached, knowing only the LP point `z`."""
        infinite = np.full(len(self._lowest), np.inf)
        self._lowest, self._highest = (infinite, -infinite) if z is None else (z, z)
        self.points = [] if z is None else [z]

    def _minimize(self, cost: Floats, scale: float, key: Hashable = None) -> Solution:
        quick = self._relaxation.tangents.quick
        solution = self._relaxation.minimize(cost, _TANGENT_ROUNDS, _REACHED_SHARE * scale, key, quick)
        if (z := solution.point) is not None:
            self._lowest, self._highest = np.minimum(self._lowest, z), np.maximum(self._highest, z)
            self.points.append(z)
            self._on_point(z)
        return solution

    def _raise_end(self, column: int, side: int, bound: float) -> None:
        """Use `side * column >= bound`, padded so that the range does not become too thin."""
        box = self._relaxation.box
        bound -= LP * (abs(bound) + _ZERO_SCALES * self._relaxation.scales[column])
        near, far = (box.lower, box.upper) if side > 0 else (box.upper, box.lower)
        if bound > side * near[column]:
            near[column] = side * min(bound, side * far[column])

    def column(self, column: int, side: int) -> bool:
        """Move the lower (side 1) or upper (-1) end of one column."""
        relaxation = self._relaxation
        lower, upper = relaxation.box.lower[column], relaxation.box.upper[column]
        width = upper - lower
        slack = self._lowest[column] - lower if side > 0 else upper - self._highest[column]
        scale = width if width < math.inf else relaxation.scales[column]
        if slack <= _REACHED_SHARE * scale or width <= THIN * relaxation.scales[column]:
            return True
        cost = np.zeros(len(relaxation.cost))
        cost[column] = side
        solution = self._minimize(cost, scale, (column, side))
        if solution.outcome is Outcome.infeasible:
            return False
        self._raise_end(column, side, solution.bound)
        return True

    def ratio(self, columns: Ints, side: int) -> bool:
        """Move one end of a ratio to its extreme over the relaxation, by Dinkelbach's steps."""
        relaxation = self._relaxation
        top, bottom, output = columns
        accuracy = 1e-3 if relaxation.enforced_sides.on(side)[output] else 0.1
        extreme = _RatioExtreme(relaxation, columns, side)
        for _ in range(_MOST_DINKELBACH_STEPS):
            cost = np.zeros(len(relaxation.cost))
            cost[top], cost[bottom] = side, -extreme.level
            solution = self._minimize(cost, relaxation.scales[top])
            if solution.outcome is Outcome.infeasible:
                return False
            extreme.take_bound(solution)
            if not extreme.step(solution, cost, accuracy):
                break
        self._raise_end(output, side, extreme.proved)
        return True

    def term(self, columns: Ints, shaping: Ints, exact: bool = False) -> bool:
        """Tighten the ranges that shape a term's envelope. `exact` asks for a ratio's true extremes."""
        relaxation = self._relaxation
        function = relaxation.problem.term_at(columns[-1]).function
        # Beside a pole the envelope says little about a ratio, so its own column would not move.
        exact = exact or relaxation.box.lower[columns[1]] <= 0
        exact = exact and type(function) is Ratio and function.positive
        ends = itertools.product(shaping[: 1 if exact else None].tolist(), (1, -1))
        if not all(self.column(column, side) for column, side in ends):
            return False
        return not exact or all(self.ratio(columns, side) for side in (1, -1))

    def root(self, nonconvex: list[tuple[Ints, Ints]], most_lps: float) -> Generator[None, None, bool]:
        """Find first ranges for the nonconvex terms, given as the arguments of `term`."""
        relaxation, resources = self._relaxation, self._relaxation.program.resources
        self.forget()
        last, group = resources.solves + most_lps, 1 + len(nonconvex) // _PROPAGATIONS
        last_gain = resources.solves
        for first in range(0, len(nonconvex), group):
            before = relaxation.box.copy()
            if resources.solves > min(last, last_gain + _IDLE_SHARE * most_lps):
                break
            if not all(self.term(*term, exact=True) for term in nonconvex[first : first + group]):
                return False
            # Terms that use these should see their new ranges.
            nested = len(relaxation.layout.layers) > 1
            if nested and not relaxation.propagator.narrow(relaxation.box, math.inf, rounds=2):
                return False
            if not relaxation.propagator.settle(relaxation.box, before):
                return False
            if nested:
                relaxation.set_box(relaxation.box)
            if (relaxation.box.upper - relaxation.box.lower < 0.9 * (before.upper - before.lower)).any():
                last_gain = resources.solves
            yield
        return True
