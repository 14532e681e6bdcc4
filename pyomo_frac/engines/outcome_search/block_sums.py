"""Outcomes that are sums over independent blocks: each block's part of them, and branching inside a block."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Term, stack
from pyomo_frac.core.tolerances import FEASIBILITY, LP
from pyomo_frac.engines.outcome_search.cells import LARGEST_END, CellMaker
from pyomo_frac.engines.outcome_search.outcomes import Cut, Region


def ranks_in(groups: Ints) -> Ints:
    """For each entry, how many equal ones come before it."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty(len(groups), dtype=int)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


def first_minima(values: Floats, groups: Ints, starts: Ints) -> Ints:
    """The place of the least value of each group. The groups are in order, and begin at `starts`."""
    places = np.flatnonzero(values == np.minimum.reduceat(values, starts)[groups])
    return places[np.searchsorted(places, starts)]


def are_moderate(prices: Floats) -> bool:
    """Whether no product of a price with an end of a cell can overflow or underflow."""
    return bool(((prices == 0) | (np.abs(np.log10(np.abs(prices))) < math.log10(LARGEST_END))).all())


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


class BlockTable:
    """One sparse row for each block's part of each form, and for each side of the block's own rows."""

    def __init__(self, problem: Problem, block_of: Ints, forms: list[Affine], own_rows: Ints) -> None:
        """`block_of` has the block of each column, or -1 for a term that belongs to none."""
        self.inner, self.block_of = _inner_problem(problem, block_of >= 0), block_of[: problem.size]
        self.blocks, self.count = int(self.block_of.max()) + 1, len(forms)
        self.slots = ranks_in(self.block_of)
        #: The variable in each slot of each block. A spare slot has one more variable, which is zero.
        self.members = np.full((self.slots.max() + 1, self.blocks), problem.size)
        self.members[self.slots, self.block_of] = np.arange(problem.size)
        rows = [
            problem.row(row).scaled(sign, -sign * side)
            for row in own_rows
            for sign, side in ((1.0, problem.row_upper[row]), (-1.0, problem.row_lower[row]))
            if math.isfinite(side)
        ]
        owners = block_of[[row.columns[0] for row in rows]]
        places = np.append(np.arange(self.count), self.count + ranks_in(owners))
        matrix, constants = stack([*forms, *rows], problem.width)
        entries, stride = matrix.tocoo(), places.max() + 1
        targets = block_of[entries.col] * stride + places[entries.row]
        columns = np.cumsum(block_of >= 0) - 1
        shape = self.blocks * stride, columns[-1] + 1
        self._sums = sparse.csr_array((entries.data, (targets, columns[entries.col])), shape=shape)
        self._offsets = np.zeros(shape[0])
        self._offsets[owners * stride + places[self.count :]] = constants[self.count :]

    def cell_maker(self) -> CellMaker:
        return CellMaker(self.inner, self.members, self._sums, self._offsets, self.count)

    def by_slot(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.append(values, values.dtype.type(0))[self.members]

    def point_at(self, by_slot: Floats) -> Floats:
        point = by_slot[..., self.slots, self.block_of]
        return np.where(self.inner.integer, np.round(point), point)

    def levels(self, points: Floats) -> Floats:
        """The forms and then the own rows `<= 0` of each block, as a (points, blocks, sums) array."""
        levels = (self._sums @ evaluator_of(self.inner).lift(points.T)).T + self._offsets
        return levels.reshape(len(points), self.blocks, -1)

    def are_feasible(self, levels: Floats) -> Mask:
        """For each point and block."""
        return np.all(np.isfinite(levels), axis=-1) & np.all(
            levels[..., self.count :] <= FEASIBILITY, axis=-1
        )


class BlockSums(Region):
    """All that a region of blocks needs but its support function."""

    def __init__(self, table: BlockTable, box: Box) -> None:
        self._table, self._integer, self._root, self._box = table, table.inner.integer, box, box

    def holds(self, points: Floats) -> Mask:
        box = self._box
        cut = np.flatnonzero((box.lower > self._root.lower) | (box.upper < self._root.upper))
        return np.all((points[:, cut] >= box.lower[cut]) & (points[:, cut] <= box.upper[cut]), axis=1)

    def moved_inside(self, points: Floats) -> tuple[Floats, Floats]:
        points = np.clip(points, self._box.lower, self._box.upper)
        levels = self._table.levels(points)
        is_kept = self._table.are_feasible(levels).all(1)
        return points[is_kept], levels[is_kept, :, : self._table.count].sum(1)

    def variables(self, points: Floats, weights: Floats) -> Floats:
        """In each block, the mean of the points that have the integers of the heaviest one."""
        if not self._integer.any():
            return weights @ points
        differs = np.pad((points != points[weights.argmax()]) & self._integer, [(0, 0), (0, 1)])
        shares = (weights[:, None] * ~differs[:, self._table.members].any(1))[:, self._table.block_of]
        mean = (shares * points).sum(0) / shares.sum(0)
        return np.where(self._integer, np.round(mean), mean)

    def cut(self, points: Floats, weights: Floats, prices: Floats) -> Cut | None:
        levels = self._table.levels(np.vstack([points, self.variables(points, weights)]))
        misses = np.abs(np.tensordot(weights, levels[:-1], 1) - levels[-1])[:, : self._table.count]
        errors = np.nan_to_num(misses @ np.abs(prices), nan=LARGEST_END)
        errors[(levels[-1, :, self._table.count :] > FEASIBILITY).any(1)] += errors.max() + 1 / LARGEST_END
        mean, spans = weights @ points, self._root.upper - self._root.lower
        spreads = weights @ np.abs(points - mean)
        spreads = np.where(np.ptp(points, axis=0) > LP * spans, spreads / spans + self._integer, 0.0)
        if not spreads.any():
            return None
        errors = np.where(self._table.by_slot(spreads).any(0), errors, -1.0)
        variable = int((spreads * (self._table.block_of == errors.argmax())).argmax())
        least, most = points[:, variable].min(), points[:, variable].max()
        if self._integer[variable]:
            at = min(max(math.floor(mean[variable]), least), most - 1)
            return Cut(errors.max(), variable, at, at + 1)
        at = 0.8 * mean[variable] + 0.1 * (least + most)
        return Cut(errors.max(), variable, at, at)
