"""Chooses where to cut each of an array of boxes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.tolerances import HORIZON

# A range is not cut below this share of its ends, nor near zero below this share of its scale.
_FINEST_SHARE, _FINEST_AT_ZERO = 1e-13, 1e-30
# A range wider than this many times its scale and its inner end is cut on a logarithmic scale.
_WIDE_FACTOR = 256.0
# A cut leaves about this share of the error that is due to its variable.
_SHARE_AFTER_A_CUT = 0.35


@dataclass(frozen=True, eq=False)
class Boxes:
    """One box in each column of `lower` and `upper`, with a bound on each."""

    lower: Floats
    upper: Floats
    bounds: Floats

    def __len__(self) -> int:
        return len(self.bounds)

    def __getitem__(self, chosen: Ints | slice) -> Boxes:
        if isinstance(chosen, slice):
            return Boxes(self.lower[:, chosen], self.upper[:, chosen], self.bounds[chosen])
        return Boxes(self.lower.take(chosen, 1), self.upper.take(chosen, 1), self.bounds[chosen])

    @cached_property
    def bound(self) -> float:
        return float(self.bounds.min(initial=np.inf))

    @staticmethod
    def joined(parts: list[Boxes]) -> Boxes:
        if len(parts) == 1:
            return parts[0]
        lower, upper = np.hstack([part.lower for part in parts]), np.hstack([part.upper for part in parts])
        return Boxes(lower, upper, np.concatenate([part.bounds for part in parts]))


class Splitter:
    def __init__(self, root: Boxes, scales: Floats, integer: Mask) -> None:
        widths = (root.upper - root.lower)[:, 0]
        self._scales, self._integer = scales, integer
        self._has_wide_ranges = bool((widths > _WIDE_FACTOR * scales).any())
        self._usual = np.where(widths > _WIDE_FACTOR * scales, scales, np.maximum(widths, 1e-300))[:, None]

    def scores(self, boxes: Boxes, errors: Floats, cutoff: float) -> Floats:
        """How much a cut in each variable promises: above zero, unless it cannot be cut.

        The part of a box's gap that `errors` do not explain is shared out by relative width.
        """
        lower, upper = boxes.lower, boxes.upper
        widths, inner = upper - lower, np.maximum(lower, -upper)
        can_be_cut = widths > np.maximum(_FINEST_SHARE * inner, _FINEST_AT_ZERO * self._usual)
        if self._has_wide_ranges:
            can_be_cut &= inner < HORIZON * self._usual
            widths = np.fmin(widths / np.maximum(inner, self._usual), _WIDE_FACTOR)
        else:
            widths /= self._usual
        widths *= can_be_cut
        errors = np.where(can_be_cut, np.fmin(errors, 1e100), 0.0)
        explained = errors.sum(0)
        gaps = cutoff - boxes.bounds
        rest = np.where(gaps < np.inf, np.maximum(gaps - explained, 0.0), 0.1 * explained) + 1e-200
        return errors + widths * (rest / (widths.sum(0) + 1e-300))

    def halves(self, boxes: Boxes, scores: Floats, times: int) -> Boxes:
        """Cut each box, and its parts again. The parts of one box stay side by side."""
        lower, upper, bounds = boxes.lower, boxes.upper, boxes.bounds
        for turn in range(times):
            axes, each = scores.argmax(0), np.arange(len(bounds))
            left, right = lower[axes, each], upper[axes, each]
            ends = starts = self._cuts(left, right, axes)
            if self._integer.any():
                is_integer = self._integer[axes]
                ends = np.where(is_integer, np.floor(starts), starts)
                starts = ends + is_integer
            lower, upper, bounds = lower.repeat(2, 1), upper.repeat(2, 1), bounds.repeat(2)
            upper[axes, 2 * each], lower[axes, 2 * each + 1] = ends, starts
            if turn + 1 < times:
                scores[axes, each] *= _SHARE_AFTER_A_CUT
                scores = scores.repeat(2, 1) * (upper > lower)
                if not scores.max(0).min() > 0:
                    break
        return Boxes(lower, upper, bounds)

    def _cuts(self, left: Floats, right: Floats, axes: Ints) -> Floats:
        middle = 0.5 * (left + right)
        if not self._has_wide_ranges:
            return middle
        inner = np.maximum(np.maximum(left, -right), self._scales[axes])
        limit = _WIDE_FACTOR * inner * np.maximum(inner / self._scales[axes], _WIDE_FACTOR)
        outer = np.minimum(np.maximum(-left, right), limit)
        far = np.sqrt(inner * outer) * np.where(right > -left, 1.0, -1.0)
        far = np.where((left < 0) & (right > 0), 0.0, far)
        return np.where(right - left > _WIDE_FACTOR * inner, far, middle)
