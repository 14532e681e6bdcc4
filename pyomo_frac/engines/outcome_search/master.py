"""The LP of one box: the outer problem's envelopes, with the outcomes a convex combination of known points.

Its answers only suggest multipliers. `lagrangian` and the support function make a bound of them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.layout import Layout
from pyomo_frac.core.terms import Cuts
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.subsolvers.lp.data import usable_duals
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.program import Resources
from pyomo_frac.subsolvers.protocol import Outcome

# No column is measured in less than this share of its size, nor an outcome of its first range.
_LEAST_UNIT = 1e-5
# The cost of missing an outcome by its range, in ranges of the objective: at first, and at most.
_FIRST_PENALTY, _MOST_PENALTY = 30.0, 1e7
_LEAST_WEIGHT = 1e-9


class Estimate(NamedTuple):
    value: float
    #: The extended columns of the outer problem, and the weights of the known points.
    z: Floats
    weights: Floats
    #: The multipliers of the outcomes and of the rows.
    prices: Floats
    duals: Floats
    #: Whether the outcomes are not yet a combination of the points.
    is_penalized: bool


class Master:
    """In the LP, each column runs from 0 to at most 1, and each row has 1 as its largest entry."""

    def __init__(
        self,
        highs: HighsBackend,
        resources: Resources,
        layout: Layout,
        system: tuple[Floats, Floats, Floats],
        box: Box,
        cost: Floats,
    ) -> None:
        self._highs, self._resources, self._layout, self._box, self._cost = (
            highs,
            resources,
            layout,
            box,
            cost,
        )
        self._sizes = np.maximum(np.abs(box.lower), np.abs(box.upper))
        units = np.maximum(box.upper - box.lower, _LEAST_UNIT * self._sizes)
        first_widths = layout.problem.upper - layout.problem.lower
        units[: len(first_widths)] = np.maximum(units[: len(first_widths)], _LEAST_UNIT * first_widths)
        self._units = np.where(units > 0, units, 1.0)
        self._scale, self._penalty = float(np.abs(cost) @ self._units) or 1.0, _FIRST_PENALTY
        self._count = count = layout.problem.size
        self._rows, self._sides, self._factors = np.zeros((0, layout.width)), np.zeros((2, 0)), np.zeros(0)
        # The first rows say that outcomes + slacks - points @ weights = 0, and that the weights sum to one.
        links = np.eye(count + 1, count)
        matrix = sparse.csr_array(
            np.hstack([links, np.zeros((count + 1, layout.width - count)), links, -links])
        )
        upper = np.append((box.upper - box.lower) / self._units, np.full(2 * count, np.inf))
        sides = np.eye(count + 1)[-1]
        highs.load(matrix, sides, sides, np.zeros(len(upper)), upper)
        self._columns = len(upper)
        self._set_cost()
        cuts: list[tuple[Ints, Cuts | None]] = []
        for batch in layout.batches:
            lower, upper, function = box.lower[batch.inputs], box.upper[batch.inputs], batch.function
            envelope = function.envelope(lower, upper, box.lower[batch.outputs], box.upper[batch.outputs])
            cuts.append((batch.columns, envelope))
            for at in function.first_tangents(lower, upper):
                cuts.append((batch.columns, function.tangents(at, lower, upper, function.curvature)))
        self._add_rows(*(np.concatenate(pair) for pair in zip(system, self._rows_of(cuts), strict=True)))

    def _set_cost(self) -> None:
        cost, width = np.zeros(self._columns), self._layout.width
        cost[:width], cost[width : width + 2 * self._count] = (
            self._cost * self._units / self._scale,
            self._penalty,
        )
        self._highs.set_cost(cost)

    def raise_penalty(self) -> bool:
        if self._penalty >= _MOST_PENALTY:
            return False
        self._penalty *= _FIRST_PENALTY
        self._set_cost()
        return True

    def _rows_of(self, cuts: Iterable[tuple[Ints, Cuts | None]]) -> tuple[Floats, Floats, Floats]:
        tables = [np.zeros((0, self._layout.width))]
        limits: list[Floats] = [np.zeros(0)]
        for columns, cut in cuts:
            if cut is not None:
                table = np.zeros((*cut.limits.shape, self._layout.width))
                table[:, np.arange(columns.shape[1]), columns] = cut.coefficients
                tables.append(table.reshape(-1, self._layout.width))
                limits.append(cut.limits.ravel())
        rows, upper = np.vstack(tables), np.concatenate(limits)
        is_finite = np.isfinite(rows.sum(1) + upper)
        return rows[is_finite], np.full(is_finite.sum(), -np.inf), upper[is_finite]

    def _add_rows(self, rows: Floats, lower: Floats, upper: Floats) -> None:
        scaled, sides = rows * self._units, np.array([lower, upper])
        largest = np.abs(scaled).max(1)
        factors = 1 / np.where(largest > 0, largest, 1.0)
        self._rows, self._sides = np.vstack([self._rows, rows]), np.hstack([self._sides, sides])
        self._factors = np.append(self._factors, factors)
        lower, upper = (sides - rows @ self._box.lower) * factors
        self._highs.add_rows(*_entries(scaled * factors[:, None]), lower, upper)

    def add_tangents(self, z: Floats, least_gain: float) -> bool:
        """Cut off `z` where it is on the wrong side of a convex or concave term."""
        box = self._box
        rows, lower, upper = self._rows_of(
            (b.columns, b.function.tangents(z[b.inputs], box.lower[b.inputs], box.upper[b.inputs], side))
            for b in self._layout.batches
            if (side := b.function.curvature)
        )
        is_cut = (rows @ z - upper) * self._scale > least_gain * np.abs(rows * self._units).max(1)
        if is_cut.any():
            self._add_rows(rows[is_cut], lower[is_cut], upper[is_cut])
        return bool(is_cut.any())

    def add_points(self, outcomes: Floats) -> None:
        columns, zeros = np.ones((len(outcomes), self._count + 1)), np.zeros(len(outcomes))
        columns[:, :-1] = (self._box.lower[: self._count] - outcomes) / self._units[: self._count]
        self._highs.add_columns(*_entries(columns), zeros, zeros, zeros + np.inf)
        self._columns += len(outcomes)

    def solve(self) -> Estimate | bool:
        """The LP's solution, or else whether the box is proved to be empty."""
        resources, count, width = self._resources, self._count, self._layout.width
        for is_cold in (False, True):
            resources.clock.check()
            resources.solves += 1
            answer = self._highs.solve(resources.clock.remaining, is_cold)
            if answer.duals is None:
                continue
            duals = answer.duals[count + 1 :] * self._factors
            if answer.outcome is Outcome.infeasible:
                if any(self.lagrangian(0 * self._cost, ray)[0] > 0 for ray in (duals, -duals)):
                    return True
            elif answer.point is not None and np.isfinite(answer.duals).all():
                z = self._box.lower + self._units * answer.point[:width]
                slack, weights = (
                    answer.point[width : width + 2 * count].sum(),
                    answer.point[width + 2 * count :],
                )
                value = self._cost @ z + self._scale * self._penalty * slack
                prices = self._scale * answer.duals[:count] / self._units[:count]
                weights = np.where(weights > _LEAST_WEIGHT, weights, 0.0)
                return Estimate(
                    value, z, weights / weights.sum(), prices, self._scale * duals, slack > _LEAST_WEIGHT
                )
        return False

    def lagrangian(self, cost: Floats, duals: Floats, prices: Floats | None = None) -> tuple[float, Floats]:
        """A lower bound on `cost @ z - prices @ y` over the rows and the box, and its reduced costs."""
        duals = usable_duals(duals, *self._sides)
        sides = np.where(duals > 0, self._sides[0], np.where(duals < 0, self._sides[1], 0.0)) * duals
        reduced, summands = cost - duals @ self._rows, np.abs(cost) + np.abs(duals) @ np.abs(self._rows)
        if prices is not None:
            reduced[: self._count] -= prices
            summands[: self._count] += np.abs(prices)
        least = reduced @ np.where(reduced > 0, self._box.lower, self._box.upper)
        # The margin also covers the rounding of the envelopes and tangents themselves.
        return float(sides.sum() + least - NOISE * (np.abs(sides).sum() + summands @ self._sizes)), reduced


def _entries(matrix: Floats) -> tuple[Ints, Ints, Floats]:
    """The starts, places and values of the rows of a dense matrix."""
    rows, columns = np.nonzero(matrix)
    return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns, matrix[rows, columns]
