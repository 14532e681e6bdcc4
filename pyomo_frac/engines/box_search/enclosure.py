"""Encloses every term on an array of boxes, and from that any sum of them between two planes.

This is affine arithmetic run backwards: one pass gives the planes of one sum, whatever the number of
variables, and their distance shrinks with the square of a box's width.
"""

from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.terms import Domain
from pyomo_frac.engines.box_search.bands import Band
from pyomo_frac.engines.box_search.stages import AffineMap, Stage, Stages

# Larger numbers count as infinite, so that no product of two overflows.
_MOST_SIZE = 1e150
# Stands for an infinite width or error in `error_shares`.
_OPEN_WIDTH = 1e30


class Planes(NamedTuple):
    """`low <= sum - slopes @ x <= high` at each point of each box where the terms are defined."""

    slopes: Floats
    low: Floats
    high: Floats
    #: The weight that each column has in the sum, through all that depends on it.
    weights: Floats


class Enclosure:
    """The boxes are the columns of `lower` and `upper`. All results are rounded outward."""

    def __init__(self, stages: Stages, lower: Floats, upper: Floats) -> None:
        self._stages, count = stages, lower.shape[1]
        self._ends, self._sizes = np.empty((stages.width, 2, count)), np.empty((stages.width, count))
        self._outward = np.array([[-stages.rounding], [stages.rounding]])
        self._bands: list[Band] = []
        self._widths: list[Floats] = []
        self._is_finite = True
        #: Whether some term is defined nowhere in the box.
        self.is_empty = np.zeros(count, dtype=bool)
        self._store(slice(0, stages.size), lower, upper)
        for stage in stages.stages:
            self._pass(stage)

    def _store(self, columns: slice, least: Floats, most: Floats) -> None:
        """Widen the ranges by enough for their own rounding, and for that of each sum they go into."""
        ends = self._ends[columns]
        ends[:, 0], ends[:, 1] = least, most
        sizes = np.abs(ends)
        if not np.maximum(sizes[:, 0], sizes[:, 1], out=self._sizes[columns]).max() < _MOST_SIZE:
            self._is_finite = False
            ends[:, 0] = np.where(least > -_MOST_SIZE, np.minimum(least, _MOST_SIZE), -np.inf)
            ends[:, 1] = np.where(most < _MOST_SIZE, np.maximum(most, -_MOST_SIZE), np.inf)
            sizes = np.abs(ends)
            np.minimum(sizes.max(1), _MOST_SIZE * _MOST_SIZE, out=self._sizes[columns])
        sizes *= self._outward
        ends += sizes

    def _pass(self, stage: Stage) -> None:
        lower, upper = stage.arguments.image(self._ends, self._is_finite).reshape(2, *stage.shape, -1)
        least = stage.least_arguments
        if stage.domain in (Domain.positive, Domain.nonnegative) and lower[-1].min() <= least.max():
            is_outside = (upper[-1] < least) | ((upper[-1] <= 0) & (stage.domain is Domain.positive))
            self.is_empty |= is_outside.any(0)
            # Adding zero turns -0.0, whose reciprocal is negative, into 0.0.
            lower[-1], upper[-1] = (np.maximum(end[-1], least) + 0.0 for end in (lower, upper))
        band = stage.rule(stage.function, lower, upper)
        self._store(stage.outputs, band.least, band.most)
        if not (self._is_finite and (band.high - band.low).max() < _MOST_SIZE):
            # Where the planes are not finite, the term's range serves as two planes with slope zero.
            is_kept, ends = np.abs(band.high - band.low) < _MOST_SIZE, self._ends[stage.outputs]
            low, high = np.where(is_kept, band.low, ends[:, 0]), np.where(is_kept, band.high, ends[:, 1])
            widths = np.fmin(upper - lower, _OPEN_WIDTH)
            shares = np.fmin(widths / (np.abs(lower) + np.abs(upper)), 1.0) / (widths + 1 / _MOST_SIZE)
            shares = np.where(np.isinf(upper - lower), 1 / _OPEN_WIDTH, shares)
            effects = band.slopes if band.effects is None else band.effects
            effects = np.where(is_kept & (widths < _OPEN_WIDTH).all(0), effects, shares)
            band = Band(band.least, band.most, np.where(is_kept, band.slopes, 0.0), low, high, effects)
        self._bands.append(band)
        self._widths.append(upper - lower)

    def ranges(self, forms: AffineMap) -> Floats:
        """The natural interval bounds, as a (2, forms, boxes) array."""
        return forms.image(self._ends, self._is_finite)

    def noise(self, slopes: Floats) -> Floats:
        """The rounding error of a linear function of the variables."""
        return 2 * self._stages.rounding * np.einsum("ij,ij->j", np.abs(slopes), self._sizes[: len(slopes)])

    def planes(self, weights: Floats, summands: Floats, is_two_sided: bool = False) -> Planes:
        """The planes of a weighted sum of columns. `summands` are the sizes that made up each weight.

        Both have one column, or one for each box. Unless `is_two_sided`, the upper plane is not found.
        """
        zeros = np.zeros(self._sizes.shape)
        weights, summands = weights + zeros, summands + zeros
        low, high, noise = np.zeros((3, zeros.shape[1]))
        for stage, band in zip(reversed(self._stages.stages), reversed(self._bands), strict=True):
            outer, arguments = weights[stage.outputs], stage.arguments
            ends = outer * band.low, outer * band.high
            for total, extreme in ((low, np.fmin), (high, np.fmax))[: 1 + is_two_sided]:
                parts = extreme(*ends)
                if not self._is_finite:
                    parts[outer == 0] = 0.0
                total += parts.sum(0)
            inner = (band.slopes * outer).reshape(arguments.count, -1)
            constant, sizes = arguments.offsets @ inner, np.abs(inner)
            low += constant
            high += constant
            noise += np.abs(arguments.offsets) @ sizes
            weights[arguments.support] += arguments.transposed @ inner
            summands[arguments.support] += arguments.transposed_sizes @ sizes
        noise += np.einsum("ij,ij->j", summands, self._sizes)
        noise *= 2 * self._stages.rounding
        high = high + noise if is_two_sided else np.full(len(high), np.inf)
        return Planes(weights[: self._stages.size], low - noise, high, weights)

    def error_shares(self, weights: Floats) -> Floats:
        """How much of the distance between the planes of a sum is due to the width of each variable."""
        per_width = np.zeros(self._sizes.shape)
        steps = zip(self._stages.stages, self._bands, self._widths, strict=True)
        for stage, band, widths in reversed(list(steps)):
            errors, spans = band.high - band.low, band.most - band.least
            if not self._is_finite:
                errors, spans, widths = (np.fmin(part, _OPEN_WIDTH) for part in (errors, spans, widths))
            due = np.abs(weights[stage.outputs]) * errors + per_width[stage.outputs] * spans
            if len(widths) == 1:
                due /= widths[0] + 1 / _MOST_SIZE
            else:
                effects = np.abs(band.slopes if band.effects is None else band.effects)
                due = effects * (due / ((effects * widths).sum(0) + 1 / _MOST_SIZE))
            due = due.reshape(stage.arguments.count, -1)
            per_width[stage.arguments.support] += stage.arguments.transposed_sizes @ due
        ends = self._ends[: self._stages.size]
        return per_width[: self._stages.size] * np.fmin(ends[:, 1] - ends[:, 0], _OPEN_WIDTH)
