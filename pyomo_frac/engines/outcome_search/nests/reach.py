"""The support function of the sums within a nest, for many boxes of its variables at once."""

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.tolerances import EPSILON
from pyomo_frac.engines.outcome_search.block_sums import first_minima
from pyomo_frac.engines.outcome_search.covering import Covering


class Reach:
    """Pairs each box with the cells of its nest's blocks. The last axis of an array runs over boxes or pairs.

    On a pair, the sums are `middle + spread @ e`, within `radius`, for some e between -1 and 1.
    """

    def __init__(self, covering: Covering, blocks: Ints, slots: Ints, lower: Floats, upper: Floats) -> None:
        """A box has the blocks from `blocks[0]` up to `blocks[1]`. `slots` place their variables in it."""
        first, end = covering.starts[blocks]
        self._shape, counts = lower.shape, end - first
        self._box = box = np.repeat(np.arange(len(first)), counts)
        #: The cell of each pair.
        self.cell = np.arange(len(box)) + np.repeat(end - np.cumsum(counts), counts)
        cells = covering.cells.take(self.cell)
        self._slots, self._is_feasible = slots[:, cells.block], cells.is_feasible
        # A spare slot of a block reads the row of zeros below the box.
        ends = [np.pad(end, [(0, 1), (0, 0)])[self._slots, box] for end in (lower, upper)]
        self._lower, self._upper = np.maximum(cells.lower, ends[0]), np.minimum(cells.upper, ends[1])
        self._outside = np.where((self._lower > self._upper).any(0), np.inf, 0.0)
        # A group is the pairs of one box with the cells of one block.
        is_first = np.append(True, (np.diff(cells.block) != 0) | (np.diff(box) != 0))
        self._group, self._starts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
        self._box_starts = np.searchsorted(box[self._starts], np.arange(len(first)))
        self._counts, self._has_choices = counts, not is_first.all()
        steps = self._lower - cells.centre, self._upper - cells.centre
        self._middle = 0.5 * (cells.low + cells.high + (cells.slopes * (steps[0] + steps[1])).sum(1))
        self._spread = 0.5 * cells.slopes * (steps[1] - steps[0])
        sizes = np.abs(cells.low) + np.abs(cells.high)
        sizes += (np.abs(cells.slopes) * (np.abs(steps[0]) + np.abs(steps[1]))).sum(1)
        self._ranges, self._rounding = cells.ranges, EPSILON * (20 + len(lower))
        # The margin covers the rounding of a pair's bound, and of its sum with the other blocks'.
        self._radius = 0.5 * (cells.high - cells.low) + self._rounding * sizes

    def _least_of_boxes(self, bounds: Floats) -> Floats:
        least = np.minimum.reduceat(bounds, self._starts, axis=-1) if self._has_choices else bounds
        return np.add.reduceat(least, self._box_starts, axis=-1)

    def narrowed(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The ranges of the sums, given that they lie within these. Cells that cannot do so are left out."""
        reach = np.abs(self._spread).sum(1) + self._radius
        # The largest values are negated, so that one pass serves both ends.
        least = np.fmax([self._middle - reach, -self._middle - reach], self._ranges * [[[1]], [[-1]]])
        limits = np.array([upper, -lower])
        for is_last in (not self._has_choices, True):
            in_groups = np.minimum.reduceat(least + self._outside, self._starts, axis=-1)
            totals, sizes = (
                np.add.reduceat(a, self._box_starts, axis=-1) for a in (in_groups, np.abs(in_groups))
            )
            totals = np.where(totals < np.inf, totals - self._rounding * sizes, np.inf)
            if is_last:
                break
            room = limits - totals + self._rounding * np.abs(limits)
            is_beyond = least - in_groups[..., self._group] > room[..., self._box]
            self._outside[np.any(is_beyond, axis=(0, 1))] = np.inf
        return np.fmax(lower, totals[0]), np.fmin(upper, -totals[1])

    def _bounds(self, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """For each pair: the bound, the weights of e, and the part of the bound that is due to `radius`."""
        normals = np.repeat(normals, self._counts, axis=1)
        weights = np.einsum("kp,ksp->sp", normals, self._spread)
        errors = np.einsum("kp,kp->p", np.abs(normals), self._radius)
        bounds = (
            np.einsum("kp,kp->p", normals, self._middle) - errors - np.abs(weights).sum(0) + self._outside
        )
        return bounds, weights, errors

    def least(self, normals: Floats) -> tuple[Floats, Floats]:
        """A lower bound on `normal @ sums` in each box, and about the sums at which it is reached."""
        bounds, weights, _ = self._bounds(normals)
        middle, spread = self._middle, self._spread
        if self._has_choices:
            best = first_minima(bounds, self._group, self._starts)
            bounds, weights, middle, spread = (
                a.take(best, axis=-1) for a in (bounds, weights, middle, spread)
            )
        sums = middle + np.einsum("ksp,sp->kp", spread, np.where(weights < 0, 1.0, -1.0))
        return np.add.reduceat(bounds, self._box_starts), np.add.reduceat(sums, self._box_starts, axis=1)

    def corner(self, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """For each box a point near the least `normal @ sums`, and how far it may be above the bound.

        The last result has the same for each pair, and the point's part in the pair's block.
        """
        bounds, weights, errors = self._bounds(normals)
        usable = np.where(self._is_feasible, bounds, np.inf)
        best = first_minima(usable, self._group, self._starts)
        point = np.zeros((self._shape[0] + 1, self._shape[1]))
        corners = np.where(weights[:, best] < 0, self._upper[:, best], self._lower[:, best])
        point[self._slots[:, best], self._box[best]] = corners
        shortfalls = np.where(bounds < np.inf, (usable + 2 * errors)[best][self._group] - bounds, 0.0)
        return point[:-1], -self._least_of_boxes(-shortfalls), shortfalls

    def per_pair(self, totals: Floats) -> Floats:
        """Each block's equal share of a number for each box."""
        return (totals / np.diff(self._box_starts, append=len(self._starts)))[self._box]
