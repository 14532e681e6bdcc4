"""The work on one node, a box of the roots sqrt(u): bound it, narrow it, and split it if it stays open."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.engines.affine_sums.descent import Descent
from pyomo_frac.engines.affine_sums.program import AffineSumProgram
from pyomo_frac.engines.affine_sums.shifted_sum import ShiftedSum
from pyomo_frac.engines.affine_sums.underestimators import underestimators_of
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.run.state import Run
from pyomo_frac.search.dense_tree import DenseNode, DenseProcessor, halves, split_blindly

# Ranges are tightened again while a round leaves at most this share of the gap.
_REPEAT_SHARE = 0.6
# The secants are updated within a round once a range shrinks to this share of its width.
_UPDATE_SHARE = 0.9
# An end of a range that some LP point comes this close to, as a share of the range, is not worth an LP.
_REACHED_SHARE = 0.05
# The share of the ratios whose ranges are tightened at a node below the root.
_TIGHTENED_SHARE = 0.5
# The tangents move closer together while their error is more than this share of that of the secants.
_TANGENT_ERROR_SHARE, _REFINEMENTS = 0.3, 4
# A node is given up if its errors make up less than this share of its gap, since the rest is LP inaccuracy.
_EXPLAINED_SHARE = 0.1
# A range is split this share of the way from its middle to the LP's point.
_TOWARDS_THE_POINT = 0.4


@dataclass(eq=False)
class Node(DenseNode):
    #: For each ratio, the range of sqrt(u)/d over which its tangents are spread.
    tangent_ranges: Floats


class _Relaxed(NamedTuple):
    """The outcomes at the point of a bounding LP, and by how much each ratio is underestimated there."""

    point: Floats
    tops: Floats
    bottoms: Floats
    positions: Floats
    #: The error of the secant, or that of the affine underestimator if it is less.
    errors: Floats
    #: The total error from having only a few tangents.
    tangent_error: float


class AffineSumProcessor(DenseProcessor):
    plunge = 0

    def __init__(self, ratios: ShiftedSum, underestimators: Floats | None, run: Run) -> None:
        super().__init__(ratios.polytope, ratios.scale, ratios.offset, run)
        self._ratios, self.underestimators, self.node_bytes = ratios, underestimators, 32 * ratios.count
        self._program, self._descent = (
            AffineSumProgram(ratios, run.resources),
            Descent(ratios, run.resources, run.settings.seed),
        )
        if underestimators is not None:
            self._program.add_underestimators(underestimators)

    def root(self) -> Node:
        return Node(-math.inf, self._ratios.roots.copy(), self._ratios.positions)

    @property
    def _cutoff_level(self) -> float:
        ratios, cutoff = self._ratios, self._run.cutoff
        return (cutoff - ratios.offset + ROUNDING * (abs(cutoff) + abs(ratios.offset))) / ratios.scale

    def process(self, node: Node) -> list[Node] | None:
        run, gap, has_tried_planes = self._run, math.inf, node.depth > 0
        while True:
            with run.statistics.step("tree", "bounding"):
                if not self._narrow(node):
                    return []
                relaxed = self._bound(node)
            if node.bound >= run.cutoff:
                return []
            if relaxed is None:
                if not self._narrow(node):
                    return []
                return split_blindly(node, node.box, self._largest_errors(node))
            previous, gap = gap, run.cutoff - node.bound
            errors = self._ratios.scale * (relaxed.errors.sum() + relaxed.tangent_error)
            if self._points_are_refused or not errors > _EXPLAINED_SHARE * gap:
                return None
            if not gap < _REPEAT_SHARE * previous:
                if has_tried_planes or not self._add_underestimators(relaxed):
                    if self._descent.is_due:
                        with run.statistics.step("heuristic", "Frank-Wolfe steps") as tally:
                            tally.successes += self._descend_from(relaxed.point)
                    return self._children(node, relaxed)
                gap, has_tried_planes = math.inf, True
                continue
            with run.statistics.step("tree", "range tightening"):
                self._tighten(node, relaxed)

    def _descend_from(self, point: Floats) -> bool:
        """Frank-Wolfe steps crawl near an optimum inside a face, so a local solve finishes a better point."""
        run, before = self._run, self._run.value
        self._offer_best(self._descent.improve(point)[None])
        if run.value < before - run.tolerance and (best := run.point) is not None:
            found = local_optimum(run.problem, run, best)
            run.offer(best if found is None else found)
        return run.value < before

    def _narrow(self, node: Node) -> bool:
        return self._program.cuts.narrow(node.box, self._cutoff_level)

    def _collect(self) -> Floats:
        """Keep the cuts of the latest LPs, offer the best of their points, and return all of them."""
        points = self._program.collect()
        if len(points):
            with self._run.statistics.step("heuristic", "LP points") as tally:
                tally.successes += self._offer_best(points)
        return points

    def _offer_best(self, points: Floats) -> bool:
        levels = self._ratios.levels(points)
        return self._offer(points[levels.argmin()], levels.min())

    def _bound(self, node: Node) -> _Relaxed | None:
        run, program = self._run, self._program
        program.set_roots(node.box)
        program.limit_level(math.inf)
        for _ in range(_REFINEMENTS):
            program.set_positions(node.tangent_ranges)
            found = program.least_level()
            relaxed = None if found is None or found[0] >= self._cutoff_level else self._examine(node, *found)
            if relaxed is None or relaxed.tangent_error <= _TANGENT_ERROR_SHARE * relaxed.errors.sum():
                break
            node.tangent_ranges = _refocused(node.tangent_ranges, relaxed.positions)
        self._collect()
        node.bound = max(node.bound, self._value_at(program.cuts.bound(node.box)))
        if node.depth == 0:
            # Once the cutoff has narrowed the box, its bound says nothing of the points above that.
            is_narrowed = (node.box != self._ratios.roots).any()
            run.raise_bound(min(node.bound, run.cutoff if is_narrowed else run.value))
        return relaxed

    def _examine(self, node: Node, level: float, point: Floats) -> _Relaxed | None:
        ratios, (lower, upper) = self._ratios, node.box
        tops, bottoms = ratios.tops @ point, ratios.bottoms @ point
        if not bottoms.min() > 0:
            return None
        secants = np.abs(tops + lower * upper) / (lower + upper)
        estimates = secants * secants / bottoms
        if self.underestimators is not None:
            estimates = np.maximum(estimates, self.underestimators @ point)
        errors = ratios.weights * np.maximum(tops / bottoms - estimates, 0.0)
        lost = ratios.weights @ estimates + ratios.linear @ point - level
        return _Relaxed(point, tops, bottoms, secants / bottoms, errors, max(lost, 0.0))

    def _add_underestimators(self, relaxed: _Relaxed) -> bool:
        """Whether there are affine underestimators, and they would raise the bound."""
        with self._run.statistics.step("tree", "affine underestimators"):
            planes = underestimators_of(self._ratios)
        if planes is None:
            return False
        self.underestimators = planes
        self._program.add_underestimators(planes)
        shortfalls = self._ratios.weights * (relaxed.tops / relaxed.bottoms - planes @ relaxed.point)
        return bool(np.minimum(shortfalls, relaxed.errors).sum() < 0.9 * relaxed.errors.sum())

    def _largest_errors(self, node: Node) -> Floats:
        """For each ratio, the largest error of its secant, times 4 d."""
        return self._ratios.weights * (node.box[1] - node.box[0]) ** 2

    def _tighten(self, node: Node, relaxed: _Relaxed) -> None:
        """Minimize and maximize numerators by LPs. The box moves only as far as the resulting cuts prove."""
        program, ratios = self._program, self._ratios
        program.limit_level(self._cutoff_level)
        order = np.argsort(-self._largest_errors(node) / relaxed.bottoms)
        if node.depth:
            order = order[: math.ceil(_TIGHTENED_SHARE * len(order))]
        ends, seen = node.box**2, np.array([relaxed.tops, relaxed.tops])
        loaded = ends[1] - ends[0]
        for index, end in itertools.product(order.tolist(), (0, 1)):
            if abs(seen[end, index] - ends[end, index]) <= _REACHED_SHARE * (ends[1, index] - ends[0, index]):
                continue
            if (tops := program.extreme_top(index, 1 - 2 * end)) is None:
                break
            np.minimum(seen[0], tops, out=seen[0])
            np.maximum(seen[1], tops, out=seen[1])
            ends[end, index] = min(max(tops[index], ends[0, index]), ends[1, index])
            if end and ends[1, index] - ends[0, index] < _UPDATE_SHARE * loaded[index]:
                program.set_roots(np.sqrt(ends))
                loaded = ends[1] - ends[0]
        points = self._collect()
        if len(points) > 1:
            positions = np.sqrt(np.abs(points @ ratios.tops.T)) / (points @ ratios.bottoms.T)
            is_usable = ((positions > 0) & (positions < np.inf)).all(1)
            positions = np.vstack([positions[is_usable], relaxed.positions])
            node.tangent_ranges = np.array([positions.min(0), positions.max(0)])

    def _children(self, node: Node, relaxed: _Relaxed) -> list[Node] | None:
        index = int((relaxed.errors * (self._largest_errors(node) / relaxed.bottoms)).argmax())
        lower, upper = node.box[:, index]
        root = min(max(math.sqrt(max(relaxed.tops[index], 0.0)), lower), upper)
        middle = 0.5 * (lower + upper)
        children = halves(node, index, middle + _TOWARDS_THE_POINT * (root - middle), node.blind_splits)
        return children[::-1] if children and root > middle else children


def _refocused(tangent_ranges: Floats, positions: Floats) -> Floats:
    """Narrow each range around a position within it, and stretch it towards one outside."""
    (first, last), at = np.log(tangent_ranges), np.log(positions)
    middle, reach = 0.5 * (first + last), 0.25 * (last - first)
    is_within = np.abs(at - middle) <= 0.5 * (last - first)
    ends = np.where(is_within, [at - reach, at + reach], [np.minimum(middle, at), np.maximum(middle, at)])
    return np.exp(ends)
