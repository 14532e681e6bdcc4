"""Bounds the objective on an array of boxes, and shrinks each to where a better point can be."""

from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.tolerances import INTEGRALITY, ROUNDING
from pyomo_frac.engines.box_search.enclosure import Enclosure, Planes
from pyomo_frac.engines.box_search.lagrangian import Parts
from pyomo_frac.engines.box_search.stages import AffineMap, Stages

# Each box works with at most this many rows: those that its centre violates most.
_MOST_ROWS = 4


class Bounded(NamedTuple):
    lower: Floats
    upper: Floats
    #: No feasible point of the box as it was given is below both this and the cutoff.
    bounds: Floats
    #: No point of the box is above this.
    maxima: Floats
    #: The slopes of the best plane, and the part of its error that is due to each variable's width.
    slopes: Floats
    error_shares: Floats


class _Slab(NamedTuple):
    """`least <= slopes @ x <= most` at the feasible points of each box."""

    slopes: Floats
    least: Floats
    most: Floats
    weights: Floats | None


def _least(slopes: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.fmin(slopes * lower, slopes * upper).sum(0)


def _shrink(slopes: Floats, room: Floats, lower: Floats, upper: Floats) -> None:
    """Keep the points at which a plane is at most `room` above its least value in the box."""
    reach = np.maximum(room, 0.0) / np.abs(slopes)
    rising = slopes > 0
    np.fmin(upper, lower + reach, out=upper, where=rising)
    np.fmax(lower, upper - reach, out=lower, where=~rising)


def _best_multiplier(slopes: Floats, slab: _Slab, middle: Floats, radius: Floats) -> Floats:
    """The multiple of a slab that raises the least value of a plane most: a weighted median."""
    spans, centre = np.abs(slab.slopes) * radius, (slab.slopes * middle).sum(0)
    span = spans.sum(0)
    least, most = np.fmax(slab.least, centre - span), np.fmin(slab.most, centre + span)
    turns = np.vstack([np.where(spans > 0, -slopes / slab.slopes, 0.0), np.zeros(len(span))])
    order, each = turns.argsort(0), np.arange(len(span))
    passed = np.vstack([spans, 0.5 * (most - least)])[order, each].cumsum(0)
    place = (passed[:-1] < 0.5 * (centre - least + span)).sum(0)
    best = turns[order[place, each], each]
    return np.where(np.isfinite(np.where(best > 0, slab.most, slab.least) * best), best, 0.0)


class BoxBounder:
    def __init__(self, problem: Problem, least_arguments: Floats) -> None:
        self._problem, self.stages = problem, Stages(problem, least_arguments)
        stages, count = self.stages, problem.rows.shape[0]
        self._objective = stages.map_of([problem.objective])
        self._goals = [self._goal([(1.0, problem.objective)])]
        self._rows = AffineMap(problem.rows, np.zeros(count), stages) if count else None
        self._row_weights = problem.rows.toarray().T[stages.order]
        self._row_lower = (problem.row_lower - ROUNDING * np.abs(problem.row_lower))[:, None]
        self._row_upper = (problem.row_upper + ROUNDING * np.abs(problem.row_upper))[:, None]
        self._integers = np.flatnonzero(problem.integer)
        passes = 2 + min(int(problem.nonlinear_rows.sum()), _MOST_ROWS)
        #: The numbers that each box takes in one array, and how many arithmetic steps it takes in all.
        self.entries = problem.width + stages.arguments + count
        self.work = self.entries * passes + 4 * problem.size * min(count, _MOST_ROWS)
        #: The array calls of one sweep, roughly.
        self.calls = 80 + (15 + 15 * passes) * len(stages.stages) + 80 * min(count, _MOST_ROWS)

    def _goal(self, parts: Parts) -> tuple[Floats, Floats, float]:
        """The weights of a sum of forms, the sizes of their summands, and its constant rounded down."""
        summands = [(abs(w), Affine(f.columns, abs(f.coefficients), abs(f.constant))) for w, f in parts]
        sizes = Affine.total(summands)
        total, width, order = Affine.total(parts), self._problem.width, self.stages.order
        constant = total.constant - self.stages.rounding * sizes.constant
        return total.dense(width)[order, None], sizes.dense(width)[order, None], constant

    def use(self, lagrangian: Parts | None) -> None:
        """Bound by this Lagrangian as well as by the objective, in place of the previous one."""
        self._goals[1:] = [] if lagrangian is None else [self._goal(lagrangian)]

    def bound(self, lower: Floats, upper: Floats, cutoff: float) -> Bounded:
        enclosure = Enclosure(self.stages, lower, upper)
        (bounds,), (maxima,) = enclosure.ranges(self._objective)
        bounds[enclosure.is_empty] = np.inf
        lower, upper = lower.copy(), upper.copy()
        slabs = self._slabs(enclosure, bounds)
        for slab in slabs:
            for slopes, limit in ((slab.slopes, slab.most), (-slab.slopes, -slab.least)):
                if limit.min() < np.inf:
                    room = limit - _least(slopes, lower, upper)
                    bounds[room < 0] = np.inf
                    _shrink(slopes, room, lower, upper)
        best = None
        for weights, summands, constant in self._goals:
            plane = enclosure.planes(weights, summands)
            if best is None and slabs:
                plane = self._with_slabs(plane, slabs, lower, upper)
            least = plane.low + constant + _least(plane.slopes, lower, upper)
            _shrink(plane.slopes, cutoff - least, lower, upper)
            if best is not None:
                is_worse = ~(least >= bounds)
                np.copyto(plane.weights, best.weights, where=is_worse)
                np.copyto(plane.slopes, best.slopes, where=is_worse)
            best, bounds = plane, np.fmax(bounds, least)
        if len(self._integers):
            lower[self._integers] = least_integers = np.ceil(lower[self._integers] - INTEGRALITY)
            upper[self._integers] = most_integers = np.floor(upper[self._integers] + INTEGRALITY)
            bounds[(least_integers > most_integers).any(0)] = np.inf
        assert best is not None
        return Bounded(lower, upper, bounds, maxima, best.slopes, enclosure.error_shares(best.weights))

    def _slabs(self, enclosure: Enclosure, bounds: Floats) -> list[_Slab]:
        """Linearize the rows that cut each box most. A box that violates a row gets an infinite bound."""
        if self._rows is None:
            return []
        least, most = enclosure.ranges(self._rows)
        bounds[((least > self._row_upper) | (most < self._row_lower)).any(0)] = np.inf
        outside = np.fmax(most - self._row_upper, self._row_lower - least)
        is_cutting = (outside > 0) & (bounds < np.inf)
        count = min(int(is_cutting.sum(0).max()), _MOST_ROWS)
        if count == 0:
            return []
        shares = np.where(is_cutting, np.fmin(outside / (most - least), 1.0), -1.0)
        slabs, each = [], np.arange(len(bounds))
        for _ in range(count):
            rows = shares.argmax(0)
            shares[rows, each] = -2.0
            weights, sides = self._row_weights[:, rows], (self._row_lower[rows, 0], self._row_upper[rows, 0])
            if self._problem.nonlinear_rows[rows].any():
                slopes, low, high, inner = enclosure.planes(weights, np.abs(weights), is_two_sided=True)
                slabs.append(_Slab(slopes, sides[0] - high, sides[1] - low, inner))
            else:
                noise = enclosure.noise(weights[: self.stages.size])
                slabs.append(_Slab(weights[: self.stages.size], sides[0] - noise, sides[1] + noise, None))
        return slabs

    def _with_slabs(self, plane: Planes, slabs: list[_Slab], lower: Floats, upper: Floats) -> Planes:
        """Add a multiple of each slab in turn. Any multipliers give a valid plane."""
        middle = 0.5 * (lower + upper)
        slopes, multipliers = plane.slopes, np.zeros((len(slabs), lower.shape[1]))
        for slab, multiplier in list(zip(slabs, multipliers, strict=True)) * min(len(slabs), 2):
            slopes = slopes - multiplier * slab.slopes
            multiplier[:] = _best_multiplier(slopes, slab, middle, upper - middle)
            slopes = slopes + multiplier * slab.slopes
        slopes, low, weights = plane.slopes, plane.low, np.abs(plane.weights)
        for slab, multiplier in zip(slabs, multipliers, strict=True):
            slopes = slopes + multiplier * slab.slopes
            side = np.where(multiplier > 0, slab.most, np.where(multiplier < 0, slab.least, 0.0))
            low = low - multiplier * side
            if slab.weights is not None:
                weights += np.abs(multiplier * slab.weights)
        return Planes(slopes, low, plane.high, weights)
