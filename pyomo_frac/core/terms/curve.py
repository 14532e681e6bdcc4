"""Any composition of functions of one variable, bounded by its own envelope instead of part by part."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats, image_range
from pyomo_frac.core.terms.base import (
    Cuts,
    Domain,
    Function,
    LocallyCut,
    Univariate,
    express_affine,
    lines,
    multiply,
)
from pyomo_frac.core.terms.ratio import Ratio
from pyomo_frac.core.terms.tails import Tail, tail_of, tail_sum
from pyomo_frac.core.tolerances import EPSILON, NOISE, ROUNDING

# A range is cut into equal pieces. In each of a few rounds, those with the loosest bounds are cut again.
_PIECES, _ZOOMS, _ZOOMED_PIECES = 48, 5, 6
_SUBDIVISION = np.linspace(0, 1, 17)[1:-1]
_RELATIVE_ACCURACY = 1e-9


class Step(NamedTuple):
    """`function(matrix @ earlier + offsets)`, where `earlier` is the variable and the steps before."""

    function: Function
    matrix: Floats
    offsets: Floats


def _is_inside(function: Function, lower: Floats) -> bool:
    """Whether arguments with these lower ends are all in the domain."""
    if isinstance(function, Ratio) or function.domain is Domain.positive:
        return bool((lower[-1] > 0).all())
    return not isinstance(function, Univariate) or bool((lower >= function.start).all())


class Curve(LocallyCut):
    """The last of `steps`, on a range where all of them are defined. One term at a time.

    At one point, the `hole`, ratios may be 0/0. By Cauchy's mean value theorem such a ratio is a value
    of the ratio of the two derivatives between there and the hole. At another, the `pole`, the curve may be
    undefined. Beside it the fastest-growing summand decides, as it does towards an open end.
    """

    _pole: float | None = None
    _last_range: tuple[object, float, float] = None, 0.0, 0.0

    def __init__(self, steps: Sequence[Step], hole: float | None = None, pole: float | None = None) -> None:
        self._steps, self._hole, self._pole = steps, hole, pole
        self._removable = set() if hole is None else self._zero_over_zero(hole)

    @property
    def steps(self) -> Sequence[Step]:
        return self._steps

    @property
    def has_hole(self) -> bool:
        return bool(self._removable)

    @property
    def has_pole(self) -> bool:
        return self._pole is not None

    def _zero_over_zero(self, at: float) -> set[int]:
        """The steps that are 0/0 at a point, but for rounding."""
        values, sizes, found = np.array([at]), np.array([abs(at)]), set()
        for count, (function, matrix, offsets) in enumerate(self._steps, 1):
            inputs = np.where(matrix == 0, 0.0, matrix * values).sum(1) + offsets
            summands = np.where(matrix == 0, 0.0, np.abs(matrix) * sizes).sum(1) + np.abs(offsets)
            if isinstance(function, Ratio) and (np.abs(inputs) <= ROUNDING * summands).all():
                found.add(count)
            values = np.append(values, function.value(inputs[:, None]))
            sizes = np.abs(values)
        return found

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

    def hessian(self, arguments: Floats) -> Floats:
        values, slopes, seconds = arguments, np.ones_like(arguments), np.zeros_like(arguments)
        for function, matrix, offsets in self._steps:
            inputs, inner = matrix @ values + offsets[:, None], matrix @ slopes
            outer, own = function.gradient(inputs), (function.hessian(inputs) * inner).sum(1)
            values = np.vstack([values, function.value(inputs)])
            slopes = np.vstack([slopes, (outer * inner).sum(0)])
            seconds = np.vstack([seconds, (own * inner + outer * (matrix @ seconds)).sum(0)])
        return seconds[None, -1:]

    def _enclose(self, left: Floats, right: Floats) -> tuple[Floats, bool]:
        """For each piece the least and largest value and slope, and whether all is defined there."""
        pieces = len(left)
        if self._hole is not None and self._removable:
            left = np.append(left, np.minimum(left, self._hole))
            right = np.append(right, np.maximum(right, self._hole))
        table = np.ones((4, len(self._steps) + 1, len(left)))
        table[0, 0], table[1, 0] = left, right
        defined = True
        for count, (function, matrix, offsets) in enumerate(self._steps, 1):
            earlier = table[:, :count]
            lower, upper = image_range(matrix, earlier[0], earlier[1], 2 * EPSILON, offsets[:, None])
            slopes = image_range(matrix, earlier[2], earlier[3], 2 * EPSILON)
            table[:2, count] = function.interval(lower, upper)
            if count in self._removable:
                gentlest, steepest = (np.tile(ends[:, pieces:], 2) for ends in slopes)
                least, most = Ratio().interval(gentlest, steepest)
                table[:2, count] = np.fmax(table[0, count], least), np.fmin(table[1, count], most)
            else:
                defined = defined and _is_inside(function, lower)
            chain = multiply(*function.slopes(lower, upper), *slopes)
            table[2:, count] = chain[0].sum(0), chain[1].sum(0)
        return table[:, -1, :pieces], defined and bool(np.isfinite(table[:2]).all())

    def _samples(self, knots: Floats, side: int) -> Floats:
        """`side` times the curve at the knots, or a lower bound if a hole makes rounding large."""
        if not self._removable:
            return side * self.value(knots[None])
        return side * self._enclose(knots, knots)[0][0 if side > 0 else 1]

    def _tail(self, start: float, side: int, pole: float | None = None) -> tuple[float, float, bool]:
        """The range of the curve for all t >= start, and whether all is defined there.

        The variable is `side * t`, or with a `pole` it is `pole + side / t`.
        """
        tails = [Tail(1.0 if pole is None else -1.0, (side, side))]
        plain, defined = np.array([tails[0].as_power(0.0, start)]).T[:, :, None], True
        for function, matrix, offsets in self._steps:
            offsets = offsets + matrix[:, 0] * (pole or 0.0)
            rows = zip(matrix.tolist(), offsets.tolist(), strict=True)
            arguments = [tail_sum(list(zip(row, tails, strict=True)), offset, start) for row, offset in rows]
            lower, upper = image_range(matrix, plain[0], plain[1], 2 * EPSILON, offsets[:, None])
            scaled = np.array([argument.as_power(0.0, start) for argument in arguments]).T[:, :, None]
            lower, upper = np.fmax(lower, scaled[0]), np.fmin(upper, scaled[1])
            # An argument that only tends to zero keeps the sign of its factor.
            defined = defined and (_is_inside(function, lower) or arguments[-1].factor[0] > 0)
            tails.append(tail_of(function, arguments, start))
            least, most = function.interval(lower, upper)
            ends = tails[-1].as_power(0.0, start)
            plain = np.concatenate([plain, [[np.fmax(least, ends[0])], [np.fmin(most, ends[1])]]], axis=1)
        return plain[0, -1, 0], plain[1, -1, 0], defined

    def _over(self, lower: float, upper: float) -> tuple[float, float, bool]:
        """The range of the curve, and whether all is defined but its pole."""
        parts, pole = [], self._pole
        if upper == np.inf:
            upper = max(lower, 1.0, 1.0 + (pole or 0.0))
            parts.append(self._tail(upper, 1))
        if lower == -np.inf:
            lower = min(upper, -1.0, -1.0 + (pole or 0.0))
            parts.append(self._tail(-lower, -1))
        spans = [(lower, upper)]
        if pole is not None and lower <= pole <= upper and lower < upper:
            spans = []
            for side, end in ((-1, lower), (1, upper)):
                if reach := min(abs(end - pole) / _PIECES, 1.0):
                    parts.append(self._tail((1 - NOISE) / reach, side, pole))
                    spans.append((min(pole + side * reach, end), max(pole + side * reach, end)))
        for first, last in spans:
            knots = np.linspace(first, last, _PIECES + 1)
            table, defined = self._enclose(knots[:-1], knots[1:])
            parts.append((table[0].min(), table[1].max(), defined))
        least, most, flags = zip(*parts, strict=True)
        return float(np.min(least)), float(np.max(most)), all(flags)

    def is_defined(self, lower: float, upper: float) -> bool:
        return self._over(lower, upper)[2]

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        # Propagation asks again and again about a range that has not moved.
        ends, (known, least, most) = (lower[0, 0], upper[0, 0]), self._last_range
        if ends != known:
            least, most, _ = self._over(*ends)
            self._last_range = ends, least, most
        return np.array([least]), np.array([most])

    def tangents(self, arguments: Floats, lower: Floats, upper: Floats, side: int) -> Cuts | None:
        """A supporting line of the envelope: the slope from samples, the intercept from slope bounds."""
        if upper[0, 0] - lower[0, 0] == np.inf:
            return None
        at = min(max(arguments[0, 0], lower[0, 0]), upper[0, 0])
        knots = np.unique(np.append(np.linspace(lower[0, 0], upper[0, 0], _PIECES + 1), at))
        if len(knots) == 1:
            return None
        local_slope = side * self.gradient(np.array([[at]]))[0, 0]
        for _ in range(_ZOOMS):
            values = self._samples(knots, side)
            if not np.isfinite(values).all():
                return None
            slope = _hull_slope(knots, values, at, local_slope)
            heights = values - slope * knots
            minima = self._piece_minima(knots, heights, slope, side)
            loose = np.flatnonzero(minima < heights.min() - _RELATIVE_ACCURACY * np.abs(values).max())
            if len(loose) == 0:
                break
            loose = loose[np.argsort(minima[loose])[:_ZOOMED_PIECES]]
            fresh = knots[loose, None] + np.diff(knots)[loose, None] * _SUBDIVISION
            knots = np.unique(np.append(knots, fresh))
        intercept = minima.min() - NOISE * (np.abs(values).max() + np.abs(slope * knots).max())
        return lines(np.array([[[side * slope]]]), np.array([[side * intercept]]), side)

    def _piece_minima(self, knots: Floats, heights: Floats, slope: float, side: int) -> Floats:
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
            values.append(function.express(express_affine(matrix, offsets, values), library))
        return values[-1]


def _hull_slope(knots: Floats, values: Floats, at: float, local_slope: float) -> float:
    """The slope at the knot `at` of the lower convex hull of the samples."""
    here = int(np.searchsorted(knots, at))
    quotients = (values - values[here]) / (knots - at)
    before, after = quotients[:here].max(initial=-np.inf), quotients[here + 1 :].min(initial=np.inf)
    if before <= after:
        return float(np.clip(np.nan_to_num(local_slope), before, after))
    # Find the hull's edge over `at`: each end in turn moves to the sample that lowers the chord most.
    left, slope = int(quotients[:here].argmax()), 0.0
    for _ in range(8):
        chords = (values[here + 1 :] - values[left]) / (knots[here + 1 :] - knots[left])
        right = here + 1 + int(chords.argmin())
        chords = (values[right] - values[:here]) / (knots[right] - knots[:here])
        previous, left = left, int(chords.argmax())
        slope = float(chords[left])
        if left == previous:
            break
    return slope
