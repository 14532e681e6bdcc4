"""Minimizes the priced outcomes of all nests side by side, by branch and bound in arrays."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.tolerances import EPSILON, LP, THIN
from pyomo_frac.engines.outcome_search.block_sums import BlockSums, BlockTable, are_moderate, ranks_in
from pyomo_frac.engines.outcome_search.cells import LARGEST_END, OPEN_END
from pyomo_frac.engines.outcome_search.covering import MOST_STORED_NUMBERS, WORK_PER_ROUND, Covering
from pyomo_frac.engines.outcome_search.nests.nesting import Nesting
from pyomo_frac.engines.outcome_search.nests.nodes import CutSearch, Nodes
from pyomo_frac.engines.outcome_search.nests.reach import Reach
from pyomo_frac.engines.outcome_search.outcomes import Support
from pyomo_frac.run.state import Run

_MOST_ROUNDS, _MOST_POOLED_POINTS = 60, 20
# A round takes as many nodes of each nest as make about this many pairs with cells, within these limits.
_PAIRS_PER_ROUND, _FEWEST_NODES, _MOST_NODES = 12_000, 4, 48
# The planes of the outcomes, or the cells of the blocks, are made finer while they cause this share of a gap.
_PLANE_SHARE, _CELL_SHARE = 0.2, 0.3
# A range whose ends differ by more than this factor is split at their geometric mean.
_WIDE_FACTOR = 8


class Nests(BlockSums):
    """The nodes of a nest cover it whatever the prices, so each call goes on where the last ones stopped."""

    def __init__(self, problem: Problem, nesting: Nesting, box: Box, sums: Box, run: Run) -> None:
        """`box` has finite ranges for the variables, and `sums` for those of the heads."""
        nests, self._run = nesting.nests, run
        super().__init__(
            table := BlockTable(problem, nests.block_of, nests.outcomes.forms, nests.own_rows), box
        )
        blocks = BlockTable(problem, nesting.block_of, nesting.sums, nesting.block_rows)
        self._covering, count = Covering(blocks, box, run, with_ranges=True), table.blocks
        self._slots = np.append(table.slots, len(table.members))[blocks.members]
        self._first_blocks = np.searchsorted(table.block_of[blocks.members[0]], np.arange(count + 1))
        heads = BlockTable(nesting.heads, nesting.nest_of_head, nesting.head_forms, np.zeros(0, dtype=int))
        used = [form.columns for term in nesting.heads.terms for form in term.arguments]
        self._is_argument = heads.by_slot(np.isin(np.arange(nesting.heads.size), np.concatenate(used)))
        self._maker, self._sums = heads.cell_maker(), (heads.by_slot(sums.lower), heads.by_slot(sums.upper))
        self._has_row = nesting.has_row
        self._spans = table.by_slot(box.upper - box.lower)
        ends = table.by_slot(box.lower), table.by_slot(box.upper), *self._sums
        planes = self._planes(np.arange(count), *self._sums)
        self._nodes = self._root_nodes = Nodes(np.arange(count), *ends, *planes, 0 * ends[2], np.zeros(count))
        #: The best points of the latest calls.
        self._pool = np.zeros((0, problem.size))

    def _planes(self, nest: Ints, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For boxes of sums that are in the order of their nests."""
        ranks = ranks_in(nest)
        ends = [np.repeat(end[..., None], ranks.max() + 1, axis=2) for end in self._sums]
        is_wanted = np.zeros(ends[0].shape[1:], dtype=bool)
        ends[0][:, nest, ranks], ends[1][:, nest, ranks], is_wanted[nest, ranks] = lower, upper, True
        cells = self._maker.cells(ends[0], ends[1], is_wanted)
        return cells.centre, cells.slopes, cells.low, cells.high

    def restrict(self, box: Box) -> None:
        """What is learned within a smaller box holds only there, so the root's nodes are kept aside."""
        old, self._box, by_slot = self._box, box, self._table.by_slot
        if (old.lower == self._root.lower).all() and (old.upper == self._root.upper).all():
            self._root_nodes = self._nodes
        is_wider = np.any(by_slot((box.lower < old.lower) | (box.upper > old.upper)), axis=0)
        if (box.lower == old.lower).all() and (box.upper == old.upper).all():
            return
        kept, fresh = self._nodes, self._root_nodes
        nodes = Nodes.joined([kept.take(~is_wider[kept.nest]), fresh.take(is_wider[fresh.nest])])
        first = np.maximum(nodes.first, by_slot(box.lower)[:, nodes.nest])
        last = np.minimum(nodes.last, by_slot(box.upper)[:, nodes.nest])
        self._nodes = nodes._replace(first=first, last=last).take((first <= last).all(0))

    def support(self, prices: Floats, tolerance: float) -> Support:
        if not are_moderate(prices):
            return Support(-math.inf)
        count, nodes = self._table.blocks, self._nodes
        best, bounds = _BestPoints(self._table, prices), nodes.bounds(*nodes.plane(prices))
        best.offer(np.clip(self._pool, self._box.lower, self._box.upper))
        resting, least = [], np.full(count, np.inf)
        is_full = sum(array.size for array in nodes) > MOST_STORED_NUMBERS
        may_improve = np.full(len(bounds), not is_full)
        for rounds in range(_MOST_ROUNDS + 1):
            # Even the roughest call looks for new points once.
            targets = best.targets(0.9 * tolerance / count if rounds else 0.0)
            is_open = may_improve & (bounds < targets[nodes.nest])
            is_open &= rounds < _MOST_ROUNDS and not self._covering.is_empty
            resting.append(nodes.take(~is_open & (bounds < np.inf)))
            np.minimum.at(least, nodes.nest[~is_open], bounds[~is_open])
            if not is_open.any():
                break
            taken, waiting = self._next(nodes.nest, bounds, np.flatnonzero(is_open))
            allowed = 0.9 * tolerance / count if tolerance < math.inf else 0.0
            children, their_bounds, are_new = self._process(nodes.take(taken), best, allowed)
            nodes = Nodes.joined([nodes.take(waiting), children])
            bounds = np.append(bounds[waiting], their_bounds)
            may_improve = np.append(may_improve[waiting], are_new)
        self._nodes = Nodes.joined(resting)
        if least.max() == math.inf or self._covering.is_empty:
            return Support(math.inf)
        bound = math.fsum(least) - EPSILON * np.abs(least).sum()
        bound = bound if least.min() > -OPEN_END / LARGEST_END**1.5 else -math.inf
        if best.values.max() == math.inf:
            return Support(bound)
        self._pool = np.vstack([self._pool[1 - _MOST_POOLED_POINTS :], best.point])
        return Support(bound, best.point, best.outcomes.sum(0))

    def _next(self, nest: Ints, bounds: Floats, places: Ints) -> tuple[Ints, Ints]:
        """Of the open nodes, the lowest of each nest, nest by nest, and the others."""
        places = places[np.lexsort((bounds[places], nest[places]))]
        cells = np.diff(self._covering.starts[self._first_blocks])[np.unique(nest[places])].sum()
        is_next = ranks_in(nest[places]) < np.clip(_PAIRS_PER_ROUND // cells, _FEWEST_NODES, _MOST_NODES)
        return places[is_next], places[~is_next]

    def _process(self, nodes: Nodes, best: "_BestPoints", allowed: float) -> tuple[Nodes, Floats, Mask]:
        """The nodes or their halves, their bounds, and whether more work might raise those."""
        self._run.clock.check()
        blocks, prices = self._first_blocks[np.array([nodes.nest, nodes.nest + 1])], best.prices
        reach = Reach(self._covering, blocks, self._slots, nodes.first, nodes.last)
        ends = reach.narrowed(nodes.lower, nodes.upper)
        planes = self._planes(
            nodes.nest, *np.where((ends[0] <= ends[1]).all(0), ends, (nodes.lower, nodes.upper))
        )
        nodes = Nodes(nodes.nest, nodes.first, nodes.last, *ends, *planes, nodes.normal, nodes.level)
        search = CutSearch(nodes, reach, prices, best.targets(allowed)[nodes.nest])
        mixture = search.run(self._is_argument[:, nodes.nest], self._has_row)
        nodes, bounds = search.nodes, search.bounds
        self._run.resources.array_work += 3 * WORK_PER_ROUND + 100 * len(reach.cell)

        (near, errors, shortfalls), (far, *_) = reach.corner(mixture.near), reach.corner(mixture.far)
        ranks, mixed = ranks_in(nodes.nest), near + mixture.share * (far - near)
        points = np.tile(self._table.by_slot(self._box.lower), (3, ranks.max() + 1, 1, 1))
        points[:, ranks, :, nodes.nest] = np.stack([near.T, far.T, mixed.T], axis=1)
        best.offer(self._table.point_at(points.reshape(-1, *points.shape[2:])))

        gaps = np.where(best.values[nodes.nest] < np.inf, best.values[nodes.nest] - bounds, np.abs(bounds))
        noise = LP * (np.abs(nodes.plane(prices)[1]) * (np.abs(nodes.lower) + np.abs(nodes.upper))).sum(0)
        is_open = bounds + noise < best.targets(allowed)[nodes.nest]
        plane_errors = search.plane_errors
        wanted = np.where(is_open, _CELL_SHARE * np.maximum(gaps, plane_errors), np.inf)
        depths = np.zeros(len(self._covering.cells.block))
        np.maximum.at(
            depths, reach.cell, shortfalls / reach.per_pair(np.where(errors > wanted, wanted, np.inf))
        )
        waits = self._covering.refine(depths > 1, -depths) & (errors > wanted) & (errors > plane_errors)
        halves, is_split = self._halves(nodes, plane_errors > _PLANE_SHARE * gaps, mixed, np.abs(far - near))
        is_split &= is_open & ~waits
        children = Nodes.joined([nodes.take(~is_split), *(half.take(is_split) for half in halves)])
        inherited = np.concatenate([bounds[~is_split], bounds[is_split], bounds[is_split]])
        are_new = np.append(waits[~is_split], np.ones(2 * is_split.sum(), dtype=bool))
        return children, np.maximum(inherited, children.bounds(*children.plane(prices))), are_new

    def _halves(
        self, nodes: Nodes, is_curved: Mask, mixture: Floats, differences: Floats
    ) -> tuple[tuple[Nodes, Nodes], Mask]:
        """Split a sum where the planes are far apart, or else a variable in which the mixed points differ."""
        each, lower, upper = np.arange(len(nodes.nest)), nodes.lower, nodes.upper
        root_lower, root_upper = (end[:, nodes.nest] for end in self._sums)
        spans = np.where(root_lower > 0, np.minimum(root_upper - root_lower, upper), root_upper - root_lower)
        is_wide = self._is_argument[:, nodes.nest] & (upper - lower > THIN * np.maximum(-lower, upper))
        widths = np.where(is_wide, (upper - lower) / spans, 0.0)
        is_integer = self._table.by_slot(self._integer)[:, nodes.nest]
        is_free = nodes.last - nodes.first > THIN * self._spans[:, nodes.nest]
        scores = (differences + THIN * (nodes.last - nodes.first)) / self._spans[:, nodes.nest]
        scores = np.where(is_free, scores * (1 + 3 * is_integer), 0.0)
        by_sum = widths.any(0) & (is_curved | ~scores.any(0))
        left, right = (Nodes._make(array.copy() for array in nodes) for _ in range(2))

        at = widths.argmax(0)[by_sum], each[by_sum]
        start, end = lower[at], upper[at]
        is_geometric = (start > 0) & (end > _WIDE_FACTOR * start)
        left.upper[at] = right.lower[at] = np.where(is_geometric, np.sqrt(start * end), 0.5 * (start + end))

        at = scores.argmax(0)[~by_sum], each[~by_sum]
        start, end, step = nodes.first[at], nodes.last[at], is_integer[at]
        mark = np.clip(mixture[at], start + 0.01 * (end - start), end - 0.01 * (end - start))
        mark = np.where(differences[at] > 0, mark, 0.5 * (start + end))
        left.last[at] = mark = np.where(step, np.floor(mark), mark)
        right.first[at] = mark + step
        return (left, right), by_sum | scores.any(0)


class _BestPoints:
    """The best point of each nest so far, joined into one point."""

    def __init__(self, table: BlockTable, prices: Floats) -> None:
        self._table, self.prices = table, prices
        self.point, self.values = np.zeros(table.inner.size), np.full(table.blocks, np.inf)
        self.outcomes = np.zeros((table.blocks, table.count))

    def targets(self, allowed: float) -> Floats:
        """The bound from which a node of each nest is of no interest."""
        allowed_or_noise = np.maximum(allowed, LP * (np.abs(self.outcomes) @ np.abs(self.prices)))
        return np.where(self.values < np.inf, self.values - allowed_or_noise, np.inf)

    def offer(self, points: Floats) -> None:
        if not len(points):
            return
        table, each = self._table, np.arange(self._table.blocks)
        levels = table.levels(points)
        values = np.where(table.are_feasible(levels), levels[..., : table.count] @ self.prices, np.inf)
        chosen = values.argmin(0)
        is_better = values[chosen, each] < self.values
        self.values = np.minimum(self.values, values[chosen, each])
        self.outcomes[is_better] = levels[chosen, each, : table.count][is_better]
        self.point = np.where(
            is_better[table.block_of], points[chosen[table.block_of], np.arange(len(self.point))], self.point
        )
