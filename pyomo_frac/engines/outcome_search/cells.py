"""Encloses the outcomes and rows of every block between parallel planes, on small boxes called cells."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Mask, Sparse
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.tolerances import LP, ROUNDING
from pyomo_frac.engines.box_search.enclosure import Enclosure
from pyomo_frac.engines.box_search.stages import AffineMap, Stages

#: An end beyond the first number is stored as the second, which unlike infinity may be multiplied by zero.
LARGEST_END, OPEN_END = 1e50, 1e200


class Cells(NamedTuple):
    """`low <= outcomes - slopes @ (x - centre) <= high` on each cell. The last axis runs over the cells."""

    block: Ints
    lower: Floats
    upper: Floats
    centre: Floats
    slopes: Floats
    low: Floats
    high: Floats
    #: Whether the block's own rows hold on all of the cell. No bound rests on this.
    is_feasible: Mask
    #: The least and the largest outcomes by interval arithmetic, if they were asked for. Unlike the planes,
    #: they keep their relative accuracy where a function falls by many powers of ten.
    ranges: Floats

    def take(self, places: Ints) -> "Cells":
        return Cells._make(array.take(places, axis=-1) for array in self)


class _Map:
    """`matrix @ columns + offsets`. It is sparse, so that an infinite entry stays in its own block."""

    def __init__(self, matrix: Sparse, offsets: Floats) -> None:
        self._matrix, self._offsets = sparse.csr_array(matrix), offsets[:, None]
        self._magnitudes = abs(self._matrix)

    def image(self, forms: Floats, rounding: float, sizes: Floats | float) -> Floats:
        image = (self._matrix @ forms.reshape(len(forms), -1)).reshape(-1, *forms.shape[1:])
        image[:, 0] += self._offsets
        image[:, 1] = self._magnitudes @ (forms[:, 1] + rounding * sizes) + rounding * np.abs(self._offsets)
        return image


class _ForwardEnclosure(Enclosure):
    """Affine arithmetic in which the blocks share their noise symbols, since no inner term mixes two."""

    def affine_forms(self, slots: Ints, centre: Floats, radius: Floats, maps: list[_Map]) -> Floats:
        """For each column and box: a middle, an error, and a coefficient for each symbol in [-1, 1]."""
        stages, boxes = self._stages, centre.shape[1]
        rounding, forms = 2 * stages.rounding, np.zeros((stages.width, 3 + slots.max(), boxes))
        forms[: stages.size, 0], forms[: stages.size, 1] = centre, rounding * (np.abs(centre) + radius)
        forms[np.arange(stages.size), 2 + slots] = radius
        for stage, band, sums in zip(stages.stages, self._bands, maps, strict=True):
            support = stage.arguments.support
            arguments = sums.image(forms[support], rounding, self._sizes[support])
            parts = arguments.reshape(*stage.shape, -1, boxes) * band.slopes[:, :, None]
            np.abs(parts[:, :, 1], out=parts[:, :, 1])
            result = np.sum(parts, axis=0, out=forms[stage.outputs])
            result[:, 0] += 0.5 * (band.low + band.high)
            sizes = np.abs(result).sum(1) + np.abs(band.low) + np.abs(band.high) + self._sizes[stage.outputs]
            result[:, 1] += 0.5 * (band.high - band.low) + rounding * sizes
        return forms


class CellMaker:
    """`sums @ columns + offsets` lists for each block its `count` outcomes, and then its rows `<= 0`."""

    def __init__(self, inner: Problem, members: Ints, sums: Sparse, offsets: Floats, count: int) -> None:
        self._stages = stages = Stages(inner, np.zeros(inner.width))
        self._members, self._count = members, count
        self._is_integer = np.append(inner.integer, False)[members]
        # The place of each variable in `members`, whose spare places hold the number of variables.
        places = np.argsort(members, axis=None, kind="stable")[: inner.size]
        self._slots, self._owners = np.divmod(places, members.shape[1])
        self._maps = [_Map(stage.arguments.transposed.T, stage.arguments.offsets) for stage in stages.stages]
        self._ranges, self._sums = AffineMap(sums, offsets, stages), _Map(sums[:, stages.order], offsets)

    def cells(self, lower: Floats, upper: Floats, is_wanted: Mask, with_ranges: bool = False) -> Cells:
        """The ends are (slot, block, box) arrays. Boxes that the rows leave nothing of are dropped."""
        centre, variables = 0.5 * (lower + upper), (self._slots, self._owners)
        radius = np.maximum(upper - centre, centre - lower)
        enclosure = _ForwardEnclosure(self._stages, lower[variables], upper[variables])
        forms = enclosure.affine_forms(self._slots, centre[variables], radius[variables], self._maps)
        (block, box), (blocks, boxes) = np.nonzero(is_wanted), is_wanted.shape
        image = self._sums.image(forms, 2 * self._stages.rounding, 0.0)
        middle, error, *symbols = image.reshape(blocks, -1, *image.shape[1:])[block, :, :, box].T
        ranges = enclosure.ranges(self._ranges).reshape(2, blocks, -1, boxes)[:, block, :, box]
        least, most = ranges.transpose(1, 2, 0)
        lower, upper, centre, radius = np.array([lower, upper, centre, radius])[:, :, block, box]
        slopes = np.stack(symbols, axis=1) / np.where(radius > 0, radius, 1.0)
        # Where the planes are further apart than the plain range, that serves as two planes with slope zero.
        is_kept = (2 * error <= 1.01 * (most - least)) & (np.abs(middle) + error < LARGEST_END)
        is_kept &= (np.abs(slopes) < LARGEST_END).all(1)
        low, high = np.where(is_kept, middle - error, least), np.where(is_kept, middle + error, most)
        low = np.where(low > -LARGEST_END, np.minimum(low, LARGEST_END), -OPEN_END)
        high = np.where(high < LARGEST_END, np.maximum(high, -LARGEST_END), OPEN_END)
        slopes, count = np.where(is_kept[:, None], slopes, 0.0), self._count
        is_left, is_feasible = np.ones((2, len(block)), dtype=bool)
        for row_slopes, row_low in zip(slopes[count:], low[count:], strict=True):
            # The row implies `row_slopes @ (x - centre) <= -row_low`, which narrows each variable.
            parts = np.minimum(row_slopes * (lower - centre), row_slopes * (upper - centre))
            room = -row_low - parts.sum(0) + ROUNDING * (np.abs(row_low) + np.abs(parts).sum(0))
            reach = room / np.abs(row_slopes) + ROUNDING * (np.abs(lower) + np.abs(upper))
            reach = np.where(self._is_integer[:, block], np.floor(reach), reach)
            is_left &= room >= 0
            lower, upper = (
                np.where(row_slopes < 0, np.fmax(lower, upper - reach), lower),
                np.where(row_slopes > 0, np.fmin(upper, lower + reach), upper),
            )
        for row_slopes, row_high in zip(slopes[count:], high[count:], strict=True):
            parts = np.maximum(row_slopes * (lower - centre), row_slopes * (upper - centre))
            sizes = 1 + (np.abs(row_slopes) * (np.abs(centre) + radius)).sum(0)
            is_feasible &= row_high + parts.sum(0) <= LP * sizes
        ends = np.array([least[: count * with_ranges], most[: count * with_ranges]])
        cells = Cells(
            block, lower, upper, centre, slopes[:count], low[:count], high[:count], is_feasible, ends
        )
        return cells.take(np.flatnonzero(is_left))
