"""Narrows the ranges of the outcome space with LPs."""

import math
from collections.abc import Callable, Hashable

import numpy as np

from pyomo_frac.arrays import Floats, Ints
from pyomo_frac.search.box import Box
from pyomo_frac.search.relaxation import Relaxation
from pyomo_frac.subsolvers.program import Solution
from pyomo_frac.subsolvers.protocol import Outcome
from pyomo_frac.terms import Ratio
from pyomo_frac.tolerances import LP, THIN

# An end of a range that some LP point comes this close to, as a share of the range, is not worth an LP.
_REACHED = 0.02
_RATIO_STEPS = 12
_TANGENT_ROUNDS = 3


def tighten_by_duals(box: Box, solution: Solution, room: float) -> None:
    """A column cannot move further from its bound than `room` in the objective pays for."""
    if solution.reduced is not None and room < math.inf:
        reduced = solution.reduced
        reach = room * (1 + LP) / np.abs(reduced)
        upper = np.where(reduced > 0, box.lower + reach, np.inf)
        lower = np.where(reduced < 0, box.upper - reach, -np.inf)
        upper[np.isinf(box.lower)], lower[np.isinf(box.upper)] = np.inf, -np.inf
        box.narrow(slice(None), lower, upper)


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
        solution = self._relaxation.minimize(cost, _TANGENT_ROUNDS, _REACHED * scale, key)
        if (z := solution.point) is not None:
            self._lowest, self._highest = np.minimum(self._lowest, z), np.maximum(self._highest, z)
            self.points.append(z)
            self._on_point(z)
        return solution

    def _raise_end(self, column: int, side: int, bound: float) -> bool:
        """Use `side * column >= bound`, padded so that the range does not become too thin."""
        box = self._relaxation.box
        bound -= LP * (abs(bound) + 1e-3 * self._relaxation.units[column])
        near, far = (box.lower, box.upper) if side > 0 else (box.upper, box.lower)
        if bound > side * near[column]:
            near[column] = side * min(bound, side * far[column])
        return True

    def column(self, column: int, side: int) -> bool:
        """Move the lower (side 1) or upper (-1) end of one column."""
        relaxation = self._relaxation
        lower, upper = relaxation.box.lower[column], relaxation.box.upper[column]
        width = upper - lower
        slack = self._lowest[column] - lower if side > 0 else upper - self._highest[column]
        scale = width if width < math.inf else relaxation.units[column]
        if slack <= _REACHED * scale or width <= THIN * relaxation.units[column]:
            return True
        cost = np.zeros(len(relaxation.cost))
        cost[column] = side
        solution = self._minimize(cost, scale, (column, side))
        return solution.outcome is not Outcome.infeasible and self._raise_end(column, side, solution.bound)

    def ratio(self, columns: Ints, side: int, accuracy: float) -> bool:
        """Move one end of a ratio to its extreme over the relaxation, by Dinkelbach's steps."""
        relaxation = self._relaxation
        top, bottom, output = columns
        box, units = relaxation.box, relaxation.units
        least = box.lower[bottom]
        known, far = side * np.array([box.lower[output], box.upper[output]])[::side]
        level = far if math.isfinite(far) else 0.0
        reached, margin = math.inf, 0.0
        for _ in range(_RATIO_STEPS):
            cost = np.zeros(len(relaxation.cost))
            cost[top], cost[bottom] = side, -level
            solution = self._minimize(cost, units[top])
            if solution.outcome is Outcome.infeasible:
                return False
            # side * top >= level * bottom + bound at every point.
            if solution.bound >= 0 or (least <= 0 and solution.is_nonnegative):
                known = max(known, level + max(solution.bound, 0.0) / box.upper[bottom])
            elif least > 0:
                known = max(known, level + solution.bound / least)
            is_ray = solution.outcome is Outcome.unbounded
            z = relaxation.far_point(cost, 1e6) if is_ray else solution.point
            if z is None:
                break
            previous = reached
            if z[bottom] > LP * units[bottom] * (least <= 0):
                reached = min(reached, side * z[top] / z[bottom])
            elif solution.value < -10 * LP * units[top]:
                break
            elif reached == math.inf:
                # A vertex at 0/0 tells nothing, so start from one with a large denominator.
                z = relaxation.far_point(-np.eye(1, len(cost), bottom)[0], 1e3)
                if z is None or z[bottom] <= 0:
                    break
                reached = side * z[top] / z[bottom]
            size = abs(far - reached) if math.isfinite(far) else units[output]
            if reached - known <= accuracy * size + LP * abs(reached):
                break
            # When the steps stall, only a level safely beyond the extreme can still be proved.
            if is_ray or reached > previous - LP * abs(reached):
                margin = max(30 * margin, 1e-4 if is_ray else 1e-8)
            if margin > 1:
                break
            level = reached - margin * (abs(reached) + 1e-3 * units[output])
        return self._raise_end(output, side, known)

    def term(self, output: int, columns: Ints, shaping: Ints, exact: bool = False) -> bool:
        """Tighten the ranges that shape a term's envelope. `exact` asks for a ratio's true extremes."""
        relaxation = self._relaxation
        function = relaxation.problem.term_at(output).function
        # Beside a pole the envelope says little about a ratio, so its own column would not move.
        exact = (
            type(function) is Ratio and function.positive and (exact or relaxation.box.lower[columns[1]] <= 0)
        )
        if not all(
            self.column(column, side)
            for column in shaping[: 1 if exact else None].tolist()
            for side in (1, -1)
        ):
            return False
        return not exact or all(
            self.ratio(columns, side, 1e-3 if relaxation.pressure.on(side)[output] else 0.1)
            for side in (1, -1)
        )

    def root(self, nonconvex: list[tuple[int, Ints, Ints]]) -> bool:
        """Find first ranges for the nonconvex terms, given as the arguments of `term`."""
        relaxation = self._relaxation
        self.forget()
        for term in nonconvex:
            before = relaxation.box.copy()
            if not self.term(*term, exact=True):
                return False
            # Terms that use this one should see its new range.
            nested = len(relaxation.layout.layers) > 1
            if nested and not relaxation.propagator.narrow(relaxation.box, math.inf, rounds=2):
                return False
            if not relaxation.propagator.settle(relaxation.box, before):
                return False
            if nested:
                relaxation.set_box(relaxation.box)
        return True
