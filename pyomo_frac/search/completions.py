"""Extends partial integer points, one variable at a time and many points at once, within linear rows."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints

# The number of points is estimated from a sample of this size at each depth.
_SAMPLE_SIZE = 300
# Copying so many numbers takes as long as computing one.
_COPIES_PER_VALUE = 3


class Completions:
    """The integer points of a box with `least <= rows @ x <= most`. The sides must allow for rounding.

    Points are the columns of an array. At depth d its first d variables are set, and the rest are `lower`.
    """

    def __init__(self, rows: Floats, least: Floats, most: Floats, lower: Floats, upper: Floats) -> None:
        # Each side becomes a row `<= limit` of its own.
        limits = np.concatenate([most, -least])
        rows, limits = np.vstack([rows, -rows])[limits < np.inf], limits[limits < np.inf]
        falls = np.minimum(rows * (upper - lower), 0.0)
        later_falls = np.cumsum(falls[:, ::-1], axis=1)[:, ::-1] - falls
        self._rows, self._limits = rows, limits[:, None] - later_falls
        self._lower, self._widths = lower, upper - lower
        #: The one point of depth 0, or none if some row cannot be met.
        self.root: Floats = lower[:, None][:, : int((rows @ lower + falls.sum(1) <= limits).all())].copy()
        self._entries: dict[int, tuple[Ints, Floats, Floats, Floats]] = {}

    def _rows_at(self, depth: int) -> tuple[Ints, Floats, Floats, Floats]:
        """The rows with this variable: their columns, their entries, their limits, and its own entries."""
        if depth not in self._entries:
            chosen = np.flatnonzero(self._rows[:, depth])
            rows = self._rows[chosen]
            support = np.flatnonzero(rows.any(0))
            self._entries[depth] = support, rows[:, support], self._limits[chosen, depth], rows[:, depth]
        return self._entries[depth]

    def steps(self, points: Floats, depth: int) -> tuple[Floats, Floats]:
        """For each point, the least and the most that the next variable may be above its lower bound."""
        support, rows, limits, own = self._rows_at(depth)
        levels = rows @ (points if len(support) == len(points) else points[support])
        reach = (limits[:, None] - levels) / own[:, None]
        least, most = reach[own < 0].max(0, initial=0.0), reach[own > 0].min(0, initial=self._widths[depth])
        return np.ceil(least), np.floor(most)

    def _children(self, points: Floats, depth: int, batch: int) -> Iterator[Floats]:
        if not len(self._rows_at(depth)[1]):
            stride, count = max(1, batch // points.shape[1]), int(self._widths[depth]) + 1
            for first in range(0, count, stride):
                steps = np.arange(first, min(first + stride, count))
                children = np.tile(points, len(steps))
                children[depth] += np.repeat(steps, points.shape[1])
                yield children
            return
        least, most = self.steps(points, depth)
        counts = (most - least + 1).clip(0).astype(np.int64)
        if (counts == 1).all():
            points[depth] += least
            yield points
            return
        ends = np.cumsum(counts)
        if ends[-1] == 0:
            yield points[:, :0]
        for first in range(0, ends[-1], batch):
            places = np.arange(first, min(first + batch, ends[-1]))
            parents = np.searchsorted(ends, places, side="right")
            children = points.take(parents, axis=1)
            children[depth] += most[parents] - (ends[parents] - 1 - places)
            yield children

    def batches(self, batch: int) -> Iterator[Floats]:
        """All complete points, at most `batch` at a time. An empty batch marks a dead end."""
        stack = [iter([self.root.copy()] if self.root.size else [])]
        while stack:
            depth = len(stack) - 1
            if (points := next(stack[-1], None)) is None:
                stack.pop()
            elif depth == len(self._lower) or not points.size:
                yield points
            else:
                stack.append(self._children(points, depth, batch))

    def estimate(self, most_work: float) -> tuple[float, float]:
        """About how many points there are, and how many values it takes to list them, by Knuth's sampling."""
        rng, points, count, work = np.random.default_rng(0), self.root.copy(), 1.0, 0.0
        if not points.size:
            return 0.0, 0.0
        for depth in range(len(self._lower)):
            least, most = self.steps(points, depth)
            counts = (most - least + 1).clip(0)
            if not counts.any():
                # The sample has died out, and tells nothing of the points that it missed.
                return math.inf, math.inf
            work += count * sum(self._rows_at(depth)[1].shape)
            count *= counts.mean()
            if (work := work + count * len(points) * (counts != 1).any() / _COPIES_PER_VALUE) > most_work:
                return math.inf, math.inf
            ends = np.cumsum(counts)
            places = rng.random(_SAMPLE_SIZE) * ends[-1]
            parents = np.searchsorted(ends, places, side="right")
            points = points.take(parents, axis=1)
            points[depth] += least[parents] + np.floor(rng.random(_SAMPLE_SIZE) * counts[parents])
        return count, work
