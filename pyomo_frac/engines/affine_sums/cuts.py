"""Cuts on the roots of the numerators, which bound and narrow any box without an LP.

Each cut says `sum(r * (2 * g - a * r)) <= weight * level + side` for r = sqrt(u) and the objective's level.
docs/how_it_works/dense_trees.md derives them from the multipliers of an LP.
"""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import ROUNDING

# The pool keeps the latest cuts: this many, and this many more for each ratio.
_KEPT_CUTS, _KEPT_PER_RATIO = 20, 6
# Narrowing ends with a pass that leaves every range at more than this share of its width.
_MOST_PASSES, _STALLED_SHARE = 8, 0.97


class CutPool:
    def __init__(self, largest_roots: Floats) -> None:
        self._largest, self._next = largest_roots, 0
        count = len(largest_roots)
        size = _KEPT_CUTS + _KEPT_PER_RATIO * count
        self._a, self._g = np.zeros((2, size, count))
        self._weights, self._sides = np.zeros(size), np.ones(size)

    def add(self, a: Floats, g: Floats, weights: Floats, sides: Floats) -> None:
        """Add a cut for each row. Cuts that are not finite are left out."""
        summands = (2 * g + np.abs(a) * self._largest) @ self._largest
        sides = sides + 4 * ROUNDING * (summands + np.abs(sides))
        if not np.isfinite(sides.sum() + weights.sum()):
            kept = np.isfinite(sides + weights)
            a, g, weights, sides = a[kept], g[kept], weights[kept], sides[kept]
        places = (self._next + np.arange(len(sides))) % len(self._sides)
        self._a[places], self._g[places], self._weights[places], self._sides[places] = a, g, weights, sides
        self._next += len(sides)

    def bound(self, roots: Floats) -> float:
        """The best lower bound on the level that one cut gives on a box."""
        ends = roots[:, None] * (2 * self._g - self._a * roots[:, None])
        excess = np.minimum(*ends).sum(1) - self._sides
        bound = float(np.where(self._weights > 0, excess / self._weights, -np.inf).max())
        return bound - ROUNDING * abs(bound)

    def narrow(self, roots: Floats, level: float) -> bool:
        """Shrink a box, in place, around its points of at most `level`. False if it has none."""
        a, g = self._a, self._g
        level += ROUNDING * abs(level)
        limits = self._sides + np.where(self._weights > 0, self._weights * level, 0.0)
        lower, upper = roots
        for _ in range(_MOST_PASSES):
            # Each summand is concave or rising, so it is least at an end.
            left, right = lower * (2 * g - a * lower), upper * (2 * g - a * upper)
            least = np.minimum(left, right)
            slacks = limits - least.sum(1)
            if slacks.min() < 0:
                return False
            most = least + slacks[:, None]
            # A summand is above `most` between the two solutions of a quadratic equation.
            pivot = g + np.sqrt(np.maximum(g * g - a * most, 0.0))
            raised = np.where((left > most) & (a > 0), pivot / a, 0.0).max(0) * (1 - ROUNDING)
            lowered = np.where((right > most) & (pivot > 0), most / pivot, np.inf).min(0) * (1 + ROUNDING)
            widths = upper - lower
            np.maximum(lower, raised, out=lower)
            np.minimum(upper, lowered, out=upper)
            if (lower > upper).any():
                return False
            if (upper - lower >= _STALLED_SHARE * widths).all():
                break
        return True
