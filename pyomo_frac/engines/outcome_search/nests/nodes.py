"""The nodes of the searches within the nests, as arrays, and their bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.tolerances import NOISE, ROUNDING
from pyomo_frac.engines.outcome_search.nests.reach import Reach

# The search for a cut ends once no step gains this share of a node's gap.
_MOST_CHORDS, _GAIN_SHARE = 7, 0.1
# A sum counts as within its range if it misses that by less than this share of the width.
_LEAST_MISS = 1e-3


class Nodes(NamedTuple):
    """Boxes of a nest's variables and of its sums y. The last axis of each array runs over the nodes."""

    nest: Ints
    #: The ranges of the variables, and of y.
    first: Floats
    last: Floats
    lower: Floats
    upper: Floats
    #: `low <= outcomes - slopes @ (y - centre) <= high` for the nest's part of the outcomes.
    centre: Floats
    slopes: Floats
    low: Floats
    high: Floats
    #: Every point of the node has `normal @ y >= level`.
    normal: Floats
    level: Floats

    def take(self, places: Ints | Mask) -> "Nodes":
        return Nodes._make(array[..., places] for array in self)

    @staticmethod
    def joined(parts: list["Nodes"]) -> "Nodes":
        return Nodes._make(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))

    def plane(self, prices: Floats) -> tuple[Floats, Floats]:
        """`prices @ outcomes` is at least `height + slope @ (y - centre)`."""
        height = np.maximum(prices, 0.0) @ self.low + np.minimum(prices, 0.0) @ self.high
        return height, np.tensordot(prices, self.slopes, 1)

    def bounds(self, height: Floats, slope: Floats) -> Floats:
        """The least value of a plane on the box of y and the cut, by the best multiplier of the cut."""
        turns = slope / self.normal
        shares = np.vstack([np.zeros(len(height)), np.where((turns > 0) & (turns < np.inf), turns, 0.0)])
        rest = slope - shares[:, None] * self.normal
        least = np.minimum(rest * (self.lower - self.centre), rest * (self.upper - self.centre)).sum(1)
        sizes = np.abs(self.lower) + np.abs(self.upper) + np.abs(self.centre)
        depth = self.level - (self.normal * self.centre).sum(0)
        depth -= NOISE * (np.abs(self.level) + (np.abs(self.normal) * sizes).sum(0))
        bounds = np.fmax.reduce(least + shares * depth) + height - ROUNDING * np.abs(height)
        bounds = np.nan_to_num(bounds - NOISE * (np.abs(slope) * sizes).sum(0), nan=-np.inf, neginf=-np.inf)
        return np.where((self.lower <= self.upper).all(0), bounds, np.inf)


class Mixture(NamedTuple):
    """Of the minima for two normals: the share of the second one, and the mixed sums."""

    near: Floats
    far: Floats
    share: Floats
    sums: Floats

    def where(self, is_kept: Mask, other: "Mixture") -> "Mixture":
        return Mixture._make(np.where(is_kept, *pair) for pair in zip(self, other, strict=True))

    @property
    def main_normal(self) -> Floats:
        return np.where(self.share > 0.5, self.far, self.near)


class CutSearch:
    """Looks for the cut that gives each node the best bound. Every cut that it tries narrows the box of y."""

    def __init__(self, nodes: Nodes, reach: Reach, prices: Floats, targets: Floats) -> None:
        """A node is done once its bound reaches its target."""
        self.nodes, self._reach, self._targets = nodes, reach, targets
        self._height, self._slope = nodes.plane(prices)
        self.bounds = np.full(len(nodes.nest), -np.inf)
        #: How far the plane may be below the priced outcomes.
        self.plane_errors = np.abs(prices) @ (nodes.high - nodes.low)

    def run(self, is_argument: Mask, has_row: bool) -> Mixture:
        """Minimize the plane within the range of an argument, and of the last sum if a row limits that.

        It takes the argument whose range is missed by the most widths. Where the plane's own error is
        a small part of the gap, it tries a second one if the result misses that.
        """
        slots = np.arange(len(is_argument))[:, None]

        def within_the_row(normal: Floats) -> Mixture:
            free = self._try(normal)
            return self._along(slots == slots[-1], normal, free, self._try) if has_row else free

        best = free = within_the_row(self._slope)
        for _ in range(2):
            lower, upper, before = self.nodes.lower, self.nodes.upper, self.bounds
            misses = np.nan_to_num(np.abs(best.sums - np.clip(best.sums, lower, upper)) / (upper - lower))
            misses = np.where(is_argument & (misses > _LEAST_MISS), misses, 0.0)
            is_chosen = (slots == misses.argmax(0)) & (misses > 0)
            best = self._along(is_chosen, self._slope, free, within_the_row).where(
                is_chosen.any(0) & (self.bounds > before), best
            )
            is_argument = is_argument & ~is_chosen & (4 * self.plane_errors < self._targets - self.bounds)
        return best

    def _try(self, normal: Floats) -> Mixture:
        level, sums = self._reach.least(normal)
        nodes, sizes = self.nodes, np.abs(self.nodes.lower) + np.abs(self.nodes.upper)
        room = np.maximum(normal * nodes.lower, normal * nodes.upper).sum(0) - level
        reach = (room + NOISE * (np.abs(level) + (np.abs(normal) * sizes).sum(0))) / np.abs(normal)
        lower = np.where(normal > 0, np.fmax(nodes.lower, nodes.upper - reach), nodes.lower)
        upper = np.where(normal < 0, np.fmin(nodes.upper, nodes.lower + reach), nodes.upper)
        tried = nodes._replace(lower=lower, upper=upper, normal=normal, level=level)
        bounds = tried.bounds(self._height, self._slope)
        is_best, self.bounds = bounds > self.bounds, np.maximum(bounds, self.bounds)
        self.nodes = tried._replace(
            normal=np.where(is_best, normal, nodes.normal), level=np.where(is_best, level, nodes.level)
        )
        return Mixture(normal, normal, np.zeros(len(level)), sums)

    def _along(
        self, is_slot: Mask, start: Floats, free: Mixture, minimum: Callable[[Floats], Mixture]
    ) -> Mixture:
        """Change one entry of the normal until the `minimum` for it crosses the range of that sum.

        Each step takes the normal of the chord between the last minima on either side of the range's end.
        """
        end = np.clip(free.sums, self.nodes.lower, self.nodes.upper)
        axis = np.where(is_slot & (self.bounds < self._targets), np.sign(free.sums - end), 0.0)
        if not (is_outside := np.any(axis, axis=0)).any():
            return free

        def excess(found: Mixture) -> Floats:
            return (axis * (found.sums - end)).sum(0)

        near, far = free, minimum(np.where(is_outside, axis, start))
        for _ in range(_MOST_CHORDS):
            span, rise = excess(near) - excess(far), (start * (far.sums - near.sums)).sum(0)
            found = minimum(normal := start + axis * np.where(span > 0, np.maximum(rise, 0.0) / span, 0.0))
            gain = (normal * (near.sums - found.sums)).sum(0)
            is_new = is_outside & (excess(found) <= excess(near)) & (excess(found) >= excess(far))
            near = found.where(is_new & (excess(found) > 0), near)
            far = found.where(is_new & (excess(found) <= 0), far)
            worthwhile = _GAIN_SHARE * np.maximum(self._targets - self.bounds, self.plane_errors)
            if not (is_new & (gain > worthwhile) & (self.bounds < self._targets)).any():
                break
        share = np.clip(np.nan_to_num(excess(near) / (excess(near) - excess(far))), 0.0, 1.0)
        sums = near.sums + share * (far.sums - near.sums)
        return Mixture(near.main_normal, far.main_normal, share, sums).where(is_outside, free)
