"""The support function of sums over independent blocks: the sum of the blocks' own minima."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Term, stack
from pyomo_frac.core.tolerances import EPSILON, FEASIBILITY, LP
from pyomo_frac.engines.outcome_search.cells import LARGEST_END, OPEN_END, CellMaker, Cells
from pyomo_frac.engines.outcome_search.outcomes import Cut, Region, Support
from pyomo_frac.engines.outcome_search.partition import Partition
from pyomo_frac.run.state import Run

_PARTS_PER_SPLIT, _MOST_ROUNDS = 4, 12
# A round splits as many cells of each block as keep its arrays within about this many columns, and 2 to 16.
_COLUMNS_PER_ROUND = 4000
_MOST_STORED_NUMBERS = 3e7
# The Python around a pass over the cells, and around a round of splits, in arithmetic steps.
_WORK_PER_PASS, _WORK_PER_ROUND = 20_000, 150_000
# A range whose ends differ by more than this factor is split evenly in its logarithm.
_WIDE_FACTOR = 30


def _inner_problem(problem: Problem, is_inner: Mask) -> Problem:
    """The variables and the terms within blocks."""
    places = np.cumsum(is_inner) - 1
    terms = tuple(
        Term(t.function, tuple(Affine(places[a.columns], a.coefficients, a.constant) for a in t.arguments))
        for t, is_kept in zip(problem.terms, is_inner[problem.size :], strict=True)
        if is_kept
    )
    rows, none = sparse.csr_array((0, problem.size + len(terms))), np.zeros(0)
    goal = Affine.of_constant(0.0)
    return Problem(problem.lower, problem.upper, problem.integer, terms, goal, rows, none, none)


class Blocks(Region):
    """Each block is covered by cells, which are split where they might hold its minimum."""

    def __init__(self, problem: Problem, partition: Partition, box: Box, moves: Floats, run: Run) -> None:
        """`box` must be finite. A point beyond it has outcomes within `moves` of a point inside."""
        self._moves = moves
        self._run, self._integer, self._root = run, problem.integer, box
        self._block_of = block_of = partition.block_of[: problem.size]
        self._blocks, self._count = int(block_of.max()) + 1, len(partition.outcomes.forms)
        slots = _ranks(block_of)
        #: The variable in each slot of each block. A spare slot has one more variable, which is zero.
        self._members = np.full((slots.max() + 1, self._blocks), problem.size)
        self._members[slots, block_of] = np.arange(problem.size)
        inner = _inner_problem(problem, partition.block_of >= 0)
        self._evaluator = evaluator_of(inner)
        self._tabulate(problem, partition)
        self._maker = CellMaker(inner, self._members, self._sums, self._offsets, self._count)
        self._ends = [self._by_slot(ends)[..., None] for ends in (box.lower, box.upper)]
        self._cells = self._maker.cells(self._ends[0], self._ends[1], np.ones((self._blocks, 1), dtype=bool))
        self._splits_per_block = int(np.clip(_COLUMNS_PER_ROUND // inner.width, 2, 16))
        self._box = box
        self._clip()

    def _tabulate(self, problem: Problem, partition: Partition) -> None:
        """One sparse row for each block's part of each outcome, and for each side of its own rows."""
        rows = [
            problem.row(row).scaled(sign, -sign * side)
            for row in partition.own_rows
            for sign, side in ((1.0, problem.row_upper[row]), (-1.0, problem.row_lower[row]))
            if math.isfinite(side)
        ]
        owners = partition.block_of[[row.columns[0] for row in rows]]
        places = np.append(np.arange(self._count), self._count + _ranks(owners))
        matrix, constants = stack([*partition.outcomes.forms, *rows], problem.width)
        entries, stride = matrix.tocoo(), places.max() + 1
        targets = partition.block_of[entries.col] * stride + places[entries.row]
        columns = np.cumsum(partition.block_of >= 0) - 1
        shape = self._blocks * stride, columns[-1] + 1
        self._sums = sparse.csr_array((entries.data, (targets, columns[entries.col])), shape=shape)
        self._offsets = np.zeros(shape[0])
        self._offsets[owners * stride + places[self._count :]] = constants[self._count :]

    def _by_slot(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.append(values, values.dtype.type(0))[self._members]

    def restrict(self, box: Box) -> None:
        if (box.lower != self._box.lower).any() or (box.upper != self._box.upper).any():
            self._box = box
            self._clip()

    def _clip(self) -> None:
        cells = self._cells
        self._lower = np.maximum(cells.lower, self._by_slot(self._box.lower)[:, cells.block])
        self._upper = np.minimum(cells.upper, self._by_slot(self._box.upper)[:, cells.block])
        self._steps = self._lower - cells.centre, self._upper - cells.centre
        self._outside = np.where((self._lower > self._upper).any(0), np.inf, 0.0)
        self._starts = np.searchsorted(cells.block, np.arange(self._blocks + 1))

    def _levels(self, points: Floats) -> Floats:
        """The outcomes and own rows of each block, as a (points, blocks, sums) array."""
        levels = (self._sums @ self._evaluator.lift(points.T)).T + self._offsets
        return levels.reshape(len(points), self._blocks, -1)

    def _first_minima(self, values: Floats) -> Ints:
        starts = self._starts[:-1]
        places = np.flatnonzero(values == np.minimum.reduceat(values, starts)[self._cells.block])
        return places[np.searchsorted(places, starts)]

    def _point_at(self, by_slot: Floats) -> Floats:
        point = np.empty(len(self._integer) + 1)
        point[self._members] = by_slot
        return np.where(self._integer, np.round(point[:-1]), point[:-1])

    def support(self, prices: Floats, tolerance: float) -> Support:
        if not ((prices == 0) | (np.abs(np.log10(np.abs(prices))) < math.log10(LARGEST_END))).all():
            return Support(-math.inf)
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            cells = self._cells
            if not np.diff(self._starts).all():
                return Support(math.inf)
            slopes = (prices @ cells.slopes.reshape(self._count, -1)).reshape(cells.lower.shape)
            bounds = np.maximum(prices, 0.0) @ cells.low + np.minimum(prices, 0.0) @ cells.high
            bounds += np.minimum(slopes * self._steps[0], slopes * self._steps[1]).sum(0) + self._outside
            best = chosen = self._first_minima(bounds)
            self._run.resources.array_work += _WORK_PER_PASS + cells.slopes.size / 2
            if (least := bounds[best]).max() == math.inf:
                return Support(math.inf)
            if not cells.is_feasible.all():
                chosen = self._first_minima(np.where(cells.is_feasible, bounds, np.inf))
            lower, upper = self._lower[:, chosen], self._upper[:, chosen]
            corner = np.where(slopes[:, chosen] < 0, upper, lower)
            outcomes = self._levels((point := self._point_at(corner))[None])[0, :, : self._count]
            if (is_undefined := np.isnan(outcomes).any(1)).any():
                point = self._point_at(np.where(is_undefined, 0.5 * (lower + upper), corner))
                outcomes = self._levels(point[None])[0, :, : self._count]
            is_found = cells.is_feasible[chosen] & (bounds[chosen] < np.inf) & np.isfinite(outcomes).all(1)
            values = np.where(is_found, outcomes @ prices, np.inf)
            if not rounds_left or (values - least).sum() <= tolerance < math.inf:
                break
            allowed = np.maximum(0.5 * tolerance / self._blocks, LP * (np.abs(outcomes) @ np.abs(prices)))
            if not self._refine(bounds, np.where(is_found, values - allowed, np.inf)):
                break
        # Each cell's planes already allow for the rounding of its own bound, which leaves that of the sum.
        bound = math.fsum(least) - EPSILON * np.abs(least).sum() - np.abs(prices) @ self._moves
        bound = bound if least.min() > -OPEN_END / LARGEST_END**1.5 else -math.inf
        return Support(bound, point, outcomes.sum(0)) if is_found.all() else Support(bound)

    def _refine(self, bounds: Floats, targets: Floats) -> bool:
        """Split the lowest cells whose bounds are below their block's target. False if there is none."""
        cells = self._cells
        self._run.clock.check()
        places = np.flatnonzero(bounds < targets[cells.block])
        if not len(places) or sum(array.size for array in cells) > _MOST_STORED_NUMBERS:
            return False
        places = places[np.argsort(bounds[places], kind="stable")]
        ranks = _ranks(cells.block[places])
        places, ranks = places[ranks < self._splits_per_block], ranks[ranks < self._splits_per_block]
        block, boxes = cells.block[places], (ranks.max() + 1) * _PARTS_PER_SPLIT
        lower, upper = (np.repeat(0.5 * (self._ends[0] + self._ends[1]), boxes, axis=2) for _ in range(2))
        is_wanted = np.zeros((self._blocks, boxes), dtype=bool)
        at = block[:, None], ranks[:, None] * _PARTS_PER_SPLIT + np.arange(_PARTS_PER_SPLIT)
        lower[:, at[0], at[1]], upper[:, at[0], at[1]], is_wanted[at] = self._parts(places)
        new = self._maker.cells(lower, upper, is_wanted)
        self._run.resources.array_work += _WORK_PER_ROUND + 10 * boxes * self._evaluator.problem.width
        merged = Cells(*(np.concatenate(pair, axis=-1) for pair in zip(cells, new, strict=True)))
        kept = np.delete(np.arange(len(merged.block)), places)
        self._cells = merged.take(kept[np.argsort(merged.block[kept], kind="stable")])
        self._clip()
        return True

    def _parts(self, places: Ints) -> tuple[Floats, Floats, Mask]:
        """The ends of the parts that cover each cell, and which parts are not mere repeats."""
        cells, each = self._cells, np.arange(len(places))
        lower, upper, block = cells.lower[:, places], cells.upper[:, places], cells.block[places]
        is_integer = self._by_slot(self._integer)[:, block]
        spans = (self._ends[1] - self._ends[0])[:, block, 0]
        spans = np.where(self._ends[0][:, block, 0] > 0, np.minimum(spans, upper), spans)
        slot = np.where(upper > lower, (upper - lower) / spans * (1 + 3 * is_integer), 0.0).argmax(0)
        start, end, is_integer = (array[slot, each, None] for array in (lower, upper, is_integer))
        shares, end = np.linspace(0, 1, _PARTS_PER_SPLIT + 1), end + is_integer
        is_wide = (start > 0) & (end > _WIDE_FACTOR * start)
        marks = np.where(is_wide, start * (end / start) ** shares, start + (end - start) * shares)
        marks = np.clip(np.where(is_integer, np.round(marks), marks), start, end)
        marks[:, :1], marks[:, -1:] = start, end
        lower, upper = (np.repeat(ends[..., None], _PARTS_PER_SPLIT, axis=2) for ends in (lower, upper))
        lower[slot, each], upper[slot, each] = marks[:, :-1], marks[:, 1:] - is_integer
        is_new = marks[:, 1:] > marks[:, :-1]
        is_new[:, 0] |= ~is_new.any(1)
        return np.minimum(lower, upper), upper, is_new

    def holds(self, points: Floats) -> Mask:
        box = self._box
        cut = np.flatnonzero((box.lower > self._root.lower) | (box.upper < self._root.upper))
        return np.all((points[:, cut] >= box.lower[cut]) & (points[:, cut] <= box.upper[cut]), axis=1)

    def moved_inside(self, points: Floats) -> tuple[Floats, Floats]:
        points = np.clip(points, self._box.lower, self._box.upper)
        levels = self._levels(points)
        is_kept = np.isfinite(levels).all((1, 2)) & (levels[:, :, self._count :] <= FEASIBILITY).all((1, 2))
        return points[is_kept], levels[is_kept, :, : self._count].sum(1)

    def variables(self, points: Floats, weights: Floats) -> Floats:
        """In each block, the mean of the points that have the integers of the heaviest one."""
        if not self._integer.any():
            return weights @ points
        differs = np.pad((points != points[weights.argmax()]) & self._integer, [(0, 0), (0, 1)])
        shares = (weights[:, None] * ~differs[:, self._members].any(1))[:, self._block_of]
        mean = (shares * points).sum(0) / shares.sum(0)
        return np.where(self._integer, np.round(mean), mean)

    def cut(self, points: Floats, weights: Floats, prices: Floats) -> Cut | None:
        levels = self._levels(np.vstack([points, self.variables(points, weights)]))
        misses = np.abs(np.tensordot(weights, levels[:-1], 1) - levels[-1])[:, : self._count]
        errors = np.nan_to_num(misses @ np.abs(prices), nan=LARGEST_END)
        errors[(levels[-1, :, self._count :] > FEASIBILITY).any(1)] += errors.max() + 1 / LARGEST_END
        mean, spans = weights @ points, self._root.upper - self._root.lower
        spreads = weights @ np.abs(points - mean)
        spreads = np.where(np.ptp(points, axis=0) > LP * spans, spreads / spans + self._integer, 0.0)
        if not spreads.any():
            return None
        errors = np.where(self._by_slot(spreads).any(0), errors, -1.0)
        variable = int((spreads * (self._block_of == errors.argmax())).argmax())
        least, most = points[:, variable].min(), points[:, variable].max()
        if self._integer[variable]:
            at = min(max(math.floor(mean[variable]), least), most - 1)
            return Cut(errors.max(), variable, at, at + 1)
        at = 0.8 * mean[variable] + 0.1 * (least + most)
        return Cut(errors.max(), variable, at, at)


def _ranks(groups: Ints) -> Ints:
    """For each entry, how many equal ones come before it."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty(len(groups), dtype=int)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks
