"""The work on one box of roots: bound it, narrow it, and split it if it stays open."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.engines.affine_sums.descent import Descent
from pyomo_frac.engines.affine_sums.floors import floors_of
from pyomo_frac.engines.affine_sums.program import BoxProgram
from pyomo_frac.engines.affine_sums.shifted_sum import ShiftedSum
from pyomo_frac.engines.lp_tree.node import Node
from pyomo_frac.run.state import Run
from pyomo_frac.search.offers import Offers

# Ranges are tightened again while a round leaves at most this share of the gap.
_WORTH_REPEATING = 0.6
# The secants follow a range at once when it shrinks to this share of its width.
_UPDATE = 0.9
# An end of a range that some LP point comes this close to, as a share of the range, is not worth an LP.
_REACHED = 0.05
# The share of the ratios whose ranges are tightened at a node below the root.
_TIGHTENED_SHARE = 0.5
# The tangents move closer together while their error is more than this share of that of the secants.
_COARSE, _REFINEMENTS = 0.3, 4
# A node is given up if its errors make up less than this share of its gap: the LP's accuracy is at an end.
_EXPLAINED = 0.1
_BLIND_SPLITS = 3
# A range is split this share of the way from its middle to the LP's point.
_TOWARDS_THE_POINT = 0.4


class _Relaxed(NamedTuple):
    """The outcomes at the point of a bounding LP, and by how much each ratio is underestimated there."""

    point: Floats
    tops: Floats
    bottoms: Floats
    positions: Floats
    #: What the secant loses, less what the floor gives back.
    errors: Floats
    #: What the tangents lose in all.
    tangent_error: float


class BoxSolver:
    """A node's `ranges` are the ends of sqrt(u). Its LPs work in levels, and its bound is a value."""

    has_integers = False
    plunge = 0

    def __init__(self, ratios: ShiftedSum, run: Run, floors: Floats | None = None) -> None:
        self._ratios, self._run = ratios, run
        self._program = BoxProgram(ratios, run.resources)
        self._descent = Descent(ratios, run.resources)
        self.node_bytes = 32 * ratios.count
        self.floors = floors
        if floors is not None:
            self._program.add_floors(floors)
        self._offers = Offers(ratios.polytope, run)

    def root(self) -> Node:
        return Node(-math.inf, self._ratios.roots.copy(), self._ratios.positions)

    @property
    def _cutoff_level(self) -> float:
        ratios, cutoff = self._ratios, self._run.cutoff
        return (cutoff - ratios.offset + ROUNDING * (abs(cutoff) + abs(ratios.offset))) / ratios.scale

    def _value_at(self, level: float) -> float:
        value = self._ratios.scale * level
        return self._ratios.offset + value - ROUNDING * abs(value)

    def process(self, node: Node) -> list[Node] | None:
        """The children of a node, best first: none if it is closed, and None if it cannot be split."""
        run, gap, has_tried_floors = self._run, math.inf, node.depth > 0
        while True:
            with run.statistics.step("tree", "bounding"):
                if not self._narrow(node):
                    return []
                relaxed = self._bound(node)
            if node.bound >= run.cutoff:
                return []
            if relaxed is None:
                return self._split_blindly(node) if self._narrow(node) else []
            previous, gap = gap, run.cutoff - node.bound
            errors = self._ratios.scale * (relaxed.errors.sum() + relaxed.tangent_error)
            if self._offers.are_refused or not errors > _EXPLAINED * gap:
                return None
            if not gap < _WORTH_REPEATING * previous:
                if has_tried_floors or not self._add_floors(relaxed):
                    self._descend_from(relaxed.point)
                    return self._children(node, relaxed)
                gap, has_tried_floors = math.inf, True
                continue
            with run.statistics.step("tree", "range tightening"):
                self._tighten(node, relaxed)

    def _narrow(self, node: Node) -> bool:
        return self._program.cuts.narrow(node.ranges, self._cutoff_level)

    def _harvest(self) -> Floats:
        """Keep the cuts of the latest LPs, offer the best of their points, and return all of them."""
        points = self._program.harvest()
        if len(points):
            with self._run.statistics.step("heuristic", "LP points") as tally:
                tally.successes += self._offer_best(points)
        return points

    def _offer_best(self, points: Floats) -> bool:
        levels = self._ratios.levels(points)
        return self._offers.offer(points[levels.argmin()], self._value_at(levels.min()))

    def _descend_from(self, point: Floats) -> None:
        if self._descent.is_due:
            with self._run.statistics.step("heuristic", "Frank-Wolfe steps") as tally:
                tally.successes += self._offer_best(self._descent.improve(point)[None])

    def _bound(self, node: Node) -> _Relaxed | None:
        run, program = self._run, self._program
        program.set_roots(node.ranges)
        program.limit_level(math.inf)
        for _ in range(_REFINEMENTS):
            program.set_positions(node.tangent_ranges)
            found = program.least_level()
            relaxed = None if found is None or found[0] >= self._cutoff_level else self._examine(node, *found)
            if relaxed is None or relaxed.tangent_error <= _COARSE * relaxed.errors.sum():
                break
            node.tangent_ranges = _refocused(node.tangent_ranges, relaxed.positions)
        self._harvest()
        node.bound = max(node.bound, self._value_at(program.cuts.bound(node.ranges)))
        if node.depth == 0:
            is_whole = (node.ranges == self._ratios.roots).all()
            run.raise_bound(min(node.bound, run.value if is_whole else run.cutoff))
        return relaxed

    def _examine(self, node: Node, level: float, point: Floats) -> _Relaxed | None:
        ratios, (lower, upper) = self._ratios, node.ranges
        tops, bottoms = ratios.tops @ point, ratios.bottoms @ point
        if not bottoms.min() > 0:
            return None
        secants = np.abs(tops + lower * upper) / (lower + upper)
        estimates = secants * secants / bottoms
        if self.floors is not None:
            estimates = np.maximum(estimates, self.floors @ point)
        errors = ratios.weights * np.maximum(tops / bottoms - estimates, 0.0)
        lost = ratios.weights @ estimates + ratios.linear @ point - level
        return _Relaxed(point, tops, bottoms, secants / bottoms, errors, max(lost, 0.0))

    def _add_floors(self, relaxed: _Relaxed) -> bool:
        """Whether there are floors, and they would raise the bound."""
        with self._run.statistics.step("tree", "vertex floors"):
            floors = floors_of(self._ratios)
        if floors is None:
            return False
        self.floors = floors
        self._program.add_floors(floors)
        shortfalls = self._ratios.weights * (relaxed.tops / relaxed.bottoms - floors @ relaxed.point)
        return bool(np.minimum(shortfalls, relaxed.errors).sum() < 0.9 * relaxed.errors.sum())

    def _widest_errors(self, node: Node, relaxed: _Relaxed) -> Floats:
        """For each ratio, the most that its secant can lose, up to a common factor."""
        return self._ratios.weights * (node.ranges[1] - node.ranges[0]) ** 2 / relaxed.bottoms

    def _tighten(self, node: Node, relaxed: _Relaxed) -> None:
        """Push the ends of the ranges with LPs. The box itself moves only as far as their cuts prove."""
        program, ratios = self._program, self._ratios
        program.limit_level(self._cutoff_level)
        order = np.argsort(-self._widest_errors(node, relaxed))
        if node.depth:
            order = order[: math.ceil(_TIGHTENED_SHARE * len(order))]
        ends, seen = node.ranges**2, np.array([relaxed.tops, relaxed.tops])
        loaded = ends[1] - ends[0]
        for index, end in itertools.product(order.tolist(), (0, 1)):
            if abs(seen[end, index] - ends[end, index]) <= _REACHED * (ends[1, index] - ends[0, index]):
                continue
            if (tops := program.extreme_top(index, 1 - 2 * end)) is None:
                break
            np.minimum(seen[0], tops, out=seen[0])
            np.maximum(seen[1], tops, out=seen[1])
            ends[end, index] = min(max(tops[index], ends[0, index]), ends[1, index])
            if end and ends[1, index] - ends[0, index] < _UPDATE * loaded[index]:
                program.set_roots(np.sqrt(ends))
                loaded = ends[1] - ends[0]
        points = self._harvest()
        if len(points) > 1:
            positions = np.sqrt(np.abs(points @ ratios.tops.T)) / (points @ ratios.bottoms.T)
            positions = np.vstack(
                [positions[((positions > 0) & (positions < np.inf)).all(1)], relaxed.positions]
            )
            node.tangent_ranges = np.array([positions.min(0), positions.max(0)])

    def _children(self, node: Node, relaxed: _Relaxed) -> list[Node] | None:
        index = int((relaxed.errors * self._widest_errors(node, relaxed)).argmax())
        lower, upper = node.ranges[:, index]
        root = min(max(math.sqrt(max(relaxed.tops[index], 0.0)), lower), upper)
        middle = 0.5 * (lower + upper)
        children = _halves(node, index, middle + _TOWARDS_THE_POINT * (root - middle), node.blind_splits)
        return children[::-1] if children and root > middle else children

    def _split_blindly(self, node: Node) -> list[Node] | None:
        """An LP that failed on this box may succeed on its parts."""
        if node.blind_splits >= _BLIND_SPLITS:
            return None
        index = int((self._ratios.weights * (node.ranges[1] - node.ranges[0]) ** 2).argmax())
        return _halves(node, index, node.ranges[:, index].mean(), node.blind_splits + 1)


def _refocused(tangent_ranges: Floats, positions: Floats) -> Floats:
    """Narrow each range around a position within it, and stretch it towards one outside."""
    (first, last), at = np.log(tangent_ranges), np.log(positions)
    middle, reach = 0.5 * (first + last), 0.25 * (last - first)
    is_within = np.abs(at - middle) <= 0.5 * (last - first)
    ends = np.where(is_within, [at - reach, at + reach], [np.minimum(middle, at), np.maximum(middle, at)])
    return np.exp(ends)


def _halves(node: Node, index: int, at: float, blind_splits: int) -> list[Node] | None:
    if not node.ranges[0, index] < at < node.ranges[1, index]:
        return None
    left, right = node.ranges.copy(), node.ranges.copy()
    left[1, index] = right[0, index] = at
    return [
        Node(node.bound, ranges, node.tangent_ranges, node.depth + 1, blind_splits=blind_splits)
        for ranges in (left, right)
    ]
