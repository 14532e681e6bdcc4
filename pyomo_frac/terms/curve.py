"""Any composition of functions of one variable, bounded by its own envelope instead of part by part."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_frac.arrays import Bounds, Floats
from pyomo_frac.terms.base import Cuts, Function, Univariate, lines, multiply
from pyomo_frac.terms.ratio import Ratio
from pyomo_frac.tolerances import NOISE

_PIECES, _ZOOMS, _ZOOMED_PIECES = 48, 5, 6
_SUBDIVISION = np.linspace(0, 1, 17)[1:-1]
_ACCURACY = 1e-9


class Step(NamedTuple):
    """`function(matrix @ earlier + offsets)`, where `earlier` is the variable and the steps before."""

    function: Function
    matrix: Floats
    offsets: Floats


def _image(matrix: Floats, lower: Floats, upper: Floats) -> Bounds:
    least, most = multiply(matrix[:, :, None], matrix[:, :, None], lower, upper)
    return least.sum(1), most.sum(1)


class Curve(Function):
    """The last of `steps`, on a finite range where all of them are defined. One term at a time."""

    local_tangents = True

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = steps

    def value(self, arguments: Floats) -> Floats:
        values = arguments
        for function, matrix, offsets in self._steps:
            values = np.vstack([values, function.value(matrix @ values + offsets[:, None])])
        return values[-1]

    def gradient(self, arguments: Floats) -> Floats:
        values, slopes = arguments, np.ones_like(arguments)
        for function, matrix, offsets in self._steps:
            inputs = matrix @ values + offsets[:, None]
            values = np.vstack([values, function.value(inputs)])
            slopes = np.vstack([slopes, (function.gradient(inputs) * (matrix @ slopes)).sum(0)])
        return slopes[-1:]

    def _enclose(self, left: Floats, right: Floats) -> tuple[Floats, bool]:
        """Bounds on the value and on the slope over each piece, and whether all is defined there."""
        table = np.ones((4, len(self._steps) + 1, len(left)))
        table[0, 0], table[1, 0] = left, right
        defined = True
        for count, (function, matrix, offsets) in enumerate(self._steps, 1):
            lower, upper = (end + offsets[:, None] for end in _image(matrix, *table[:2, :count]))
            if isinstance(function, Univariate | Ratio):
                inside = lower[1] > 0 if isinstance(function, Ratio) else lower >= function.start
                defined = defined and bool(inside.all())
            table[:2, count] = function.interval(lower, upper)
            chain = multiply(*function.slopes(lower, upper), *_image(matrix, *table[2:, :count]))
            table[2:, count] = chain[0].sum(0), chain[1].sum(0)
        return table[:, -1], defined and bool(np.isfinite(table[:2]).all())

    def _over(self, lower: float, upper: float) -> tuple[Floats, bool]:
        knots = np.linspace(lower, upper, _PIECES + 1)
        return self._enclose(knots[:-1], knots[1:])

    def is_defined(self, lower: float, upper: float) -> bool:
        return self._over(lower, upper)[1]

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        table = self._over(lower[0, 0], upper[0, 0])[0]
        return table[0].min(keepdims=True), table[1].max(keepdims=True)

    def tangents(self, arguments: Floats, lower: Floats, upper: Floats, side: int) -> Cuts | None:
        """A supporting line of the envelope: the slope from samples, the intercept from slope bounds."""
        at = min(max(arguments[0, 0], lower[0, 0]), upper[0, 0])
        knots = np.unique(np.append(np.linspace(lower[0, 0], upper[0, 0], _PIECES + 1), at))
        if len(knots) == 1:
            return None
        local_slope = side * self.gradient(np.array([[at]]))[0, 0]
        for _ in range(_ZOOMS):
            values = side * self.value(knots[None])
            slope = _hull_slope(knots, values, at, local_slope)
            heights = values - slope * knots
            floors = self._floors(knots, heights, slope, side)
            loose = np.flatnonzero(floors < heights.min() - _ACCURACY * np.abs(values).max())
            if len(loose) == 0:
                break
            loose = loose[np.argsort(floors[loose])[:_ZOOMED_PIECES]]
            fresh = knots[loose, None] + np.diff(knots)[loose, None] * _SUBDIVISION
            knots = np.unique(np.append(knots, fresh))
        intercept = floors.min() - NOISE * (np.abs(values).max() + np.abs(slope * knots).max())
        return lines(np.array([[[side * slope]]]), np.array([[side * intercept]]), side)

    def _floors(self, knots: Floats, heights: Floats, slope: float, side: int) -> Floats:
        """A lower bound on `side * curve - slope * x` over each piece."""
        table = self._enclose(knots[:-1], knots[1:])[0]
        least, _, gentlest, steepest = table if side > 0 else -table[[1, 0, 3, 2]]
        down, up = np.minimum(gentlest - slope, 0.0), np.maximum(steepest - slope, 0.0)
        widths = np.diff(knots)
        # The lowest point lies where the steepest descent from the left meets the one from the right.
        reach = np.clip((np.diff(heights) - up * widths) / np.minimum(down - up, -1e-300), 0.0, widths)
        by_slopes = np.minimum(heights[:-1] + down * reach, heights[1:])
        return np.fmax(by_slopes, least - np.maximum(slope * knots[:-1], slope * knots[1:]))

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        values = list(arguments)
        for function, matrix, offsets in self._steps:
            inputs = [
                sum((a * value for a, value in zip(row, values, strict=True) if a), offset)
                for row, offset in zip(matrix.tolist(), offsets.tolist(), strict=True)
            ]
            values.append(function.express(inputs, library))
        return values[-1]


def _hull_slope(knots: Floats, values: Floats, at: float, local_slope: float) -> float:
    """The slope at the knot `at` of the lower convex hull of the samples."""
    here = int(np.searchsorted(knots, at))
    quotients = (values - values[here]) / (knots - at)
    before, after = quotients[:here].max(initial=-np.inf), quotients[here + 1 :].min(initial=np.inf)
    if before <= after:
        return float(np.clip(np.nan_to_num(local_slope), before, after))
    # Walk to the bridge over `at`: each end in turn moves to the sample that lowers the chord most.
    left, slope = int(quotients[:here].argmax()), 0.0
    for _ in range(8):
        right = (
            here + 1 + int(((values[here + 1 :] - values[left]) / (knots[here + 1 :] - knots[left])).argmin())
        )
        chords = (values[right] - values[:here]) / (knots[right] - knots[:here])
        previous, left = left, int(chords.argmax())
        slope = float(chords[left])
        if left == previous:
            break
    return slope
