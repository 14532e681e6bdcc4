"""The work on one node: bound it, narrow it, and split it if it stays open."""

import math
from collections.abc import Generator

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.terms import Floor
from pyomo_frac.engines.lp_tree.bounding import NodeBounder, Relaxed
from pyomo_frac.engines.lp_tree.branching import Brancher, Node, Split
from pyomo_frac.engines.lp_tree.budget import TighteningBudget
from pyomo_frac.engines.lp_tree.jumps import step_off_jumps
from pyomo_frac.engines.lp_tree.root_ratios import RootRatios
from pyomo_frac.heuristics.schedule import Heuristics
from pyomo_frac.relaxation.enclosing_simplex import add_vertex_rows
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.relaxation.propagator import NODE_ENTRIES, Propagator
from pyomo_frac.relaxation.tightening import Tightener, tighten_by_duals
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import Solution

# Ranges are tightened again while a round leaves at most this share of the gap.
_REPEAT_SHARE = 0.6
# The envelopes are updated within a round once a range shrinks to this share of its width.
_UPDATE_SHARE = 0.9
# With fractional integers, the terms are worked on only if their errors make up this share of the gap.
_SPATIAL_SHARE = 0.3
# The share of the terms in error whose ranges are tightened at a node below the root.
_TIGHTENED_SHARE = 0.7
_MOST_TIGHTENED = 25
# Nothing is tightened while terms that one split makes exact hold this share of the error.
_PIECEWISE_SHARE = 0.3
# An error, or a loss in an LP's bound, matters from this share of the gap on.
_MATERIAL_SHARE = 0.1
# An infinite gap counts as this, so that it still compares as less than the gap before any LP.
_LARGEST_GAP = 1e300
# With more nonconvex terms, the root gets a bound and a point before its ranges are tightened.
_MOST_TERMS_TIGHTENED_FIRST = 25
# A node is given up after this many splits in a row that no error in an LP point asked for.
_MOST_BLIND_SPLITS = 8


class NodeSolver:
    plunge = 0

    def __init__(self, relaxation: Relaxation, run: Run) -> None:
        self.relaxation, self._run = relaxation, run
        self.brancher, self.heuristics = Brancher(relaxation), Heuristics(relaxation, run)
        self._bounder = NodeBounder(relaxation, self.brancher, self.heuristics, run)
        self._tightener = Tightener(relaxation, self._note_point)
        self._propagator = Propagator(relaxation.layout, relaxation.system, relaxation.scales, NODE_ENTRIES)
        problem = relaxation.problem
        self.has_integers = bool(problem.integer.any())
        tracked = np.ones(relaxation.layout.width, dtype=bool)
        tracked[: problem.size] = problem.integer
        tracked[self._propagator.columns] = True
        for batch in relaxation.layout.batches:
            tracked[batch.inputs] = True
        self._tracked = np.flatnonzero(tracked)
        self._untracked, self.node_bytes = ~tracked, 16 * len(self._tracked)
        #: Holds the bounds of the columns that nodes do not store.
        self.base = relaxation.box.copy()
        self._at_root, self._budget = True, TighteningBudget(problem, run)
        add_vertex_rows(relaxation, np.flatnonzero(self.brancher.nonconvex).tolist())

    def _note_point(self, z: Floats) -> None:
        # An LP point all but never meets a nonlinear equality.
        if self._at_root and not self.relaxation.problem.has_nonlinear_equalities:
            self.heuristics.points.offer(z)

    def root(self, shifted: RootRatios) -> Generator[None, None, Node | None]:
        """Find first ranges and a first incumbent. None if no point is left."""
        relaxation, brancher = self.relaxation, self.brancher
        for output, ends in shifted.ranges.items():
            relaxation.box.narrow(brancher.shaping[output], *np.array(ends)[:, None])
        if relaxation.is_empty or (relaxation.box.lower > relaxation.box.upper).any():
            return None
        corner = np.clip(0.0, relaxation.problem.lower, relaxation.problem.upper)[:, None]
        samples = shifted.samples if shifted.samples.size else corner
        relaxation.envelopes.focus_on(relaxation.evaluator.extend(samples))
        outputs = [c for c in np.flatnonzero(brancher.nonconvex).tolist() if c not in shifted.ranges]
        terms = [(brancher.columns[output], brancher.shaping[output]) for output in outputs]
        if len(terms) > _MOST_TERMS_TIGHTENED_FIRST:
            self.heuristics.search_hard(self._run.incumbent is None or not self.has_integers)
            self._bounder.bound(Node(-math.inf, np.zeros(0), relaxation.envelopes.tangent_ranges), True)
            self._run.record()
            # The other ranges are tightened later, if their terms turn out to be in error.
            box = relaxation.box
            terms = [term for term in terms if np.isinf(box.upper - box.lower)[term[1]].any()]
        with self._run.statistics.step("tree", "range tightening"):
            if not (yield from self._tightener.root(terms, self._budget.at_root)):
                return None
        if not self._propagator.narrow(relaxation.box, math.inf, rounds=2):
            return None
        relaxation.set_box(relaxation.box)
        self.base = relaxation.box.copy()
        brancher.measure_against(self.base)
        return Node(-math.inf, self._ranges(self.base), relaxation.envelopes.tangent_ranges)

    def _ranges(self, box: Box) -> Floats:
        return np.array([box.lower[self._tracked], box.upper[self._tracked]])

    def box_of(self, node: Node) -> Box:
        box = self.base.copy()
        box.lower[self._tracked], box.upper[self._tracked] = node.ranges
        return box

    def process(self, node: Node) -> Generator[None, None, list[Node] | None]:
        """`node.bound` rises as the work goes on, and holds for the node's points below the cutoff."""
        self._at_root, box = node.depth == 0, self.box_of(node)
        self.relaxation.envelopes.tangent_ranges = node.tangent_ranges
        is_first = True
        while True:
            is_open, relaxed = yield from self._bound_and_narrow(node, box, is_first)
            if not is_open:
                self._budget.judge(True)
                return []
            if self._at_root:
                self.brancher.measure_against(box)
            children = self._children(node, box, relaxed)
            if not (self._is_inexact(node, relaxed, children) and self.relaxation.be_careful()):
                return [] if children is None and self._is_one_point_above_cutoff(box) else children
            self.heuristics.wake()
            is_first = False

    def _is_one_point_above_cutoff(self, box: Box) -> bool:
        """A single point is evaluated directly, since an LP's rounding grows even with inactive big Ms."""
        evaluator, run, x = self.relaxation.evaluator, self._run, box.lower[: self.relaxation.problem.size]
        if (x != box.upper[: len(x)]).any():
            return False
        run.offer(x)
        z = evaluator.extend(x)
        if np.isnan(z).any() and not any(isinstance(t.function, Floor) for t in evaluator.problem.terms):
            # The model is undefined here. Beside a jump, NaN would only mean that no point is taken.
            return evaluator.pole_distance(z) == 0
        value = evaluator.cost @ z + evaluator.problem.objective.constant
        return bool(value - evaluator.rounding_errors(z)[0] >= run.cutoff)

    def _bound_and_narrow(
        self, node: Node, box: Box, is_first: bool
    ) -> Generator[None, None, tuple[bool, Relaxed | None]]:
        """Alternate the two while that shrinks the gap. Returns whether the node is open, and its last LP."""
        run, gap, budget = self._run, math.inf, self._budget
        while True:
            # The first LP of all ignores the cutoff, so that an exact relaxation gives an exact bound.
            cutoff = math.inf if self._at_root and is_first else run.cutoff
            if not self._propagator.narrow(box, cutoff, rounds=2 if self._at_root else 1):
                return False, None
            self.relaxation.set_box(box)
            with run.statistics.step("tree", "bounding"):
                relaxed = self._bounder.bound(node, is_first)
            if node.bound >= run.cutoff:
                return False, None
            previous, gap, is_first = gap, min(run.cutoff - node.bound, _LARGEST_GAP), False
            budget.judge(gap < _REPEAT_SHARE * previous)
            if relaxed is not None:
                self._use_duals(box, relaxed.solution)
            if not (self._is_worth_tightening(relaxed, gap, previous) and budget.allows(self._at_root)):
                return True, relaxed
            with run.statistics.step("tree", "range tightening"), budget.spending():
                is_left = yield from self._tighten(relaxed)
            if not is_left:
                return False, None

    def _is_worth_tightening(self, relaxed: Relaxed | None, gap: float, previous_gap: float) -> bool:
        if relaxed is None:
            return previous_gap == math.inf and self._run.value < math.inf
        if not (gap < _REPEAT_SHARE * previous_gap and self._is_spatial(relaxed, gap)):
            return False
        errors = relaxed.nonconvex_errors
        return self._at_root or errors[self.brancher.piecewise].sum() <= _PIECEWISE_SHARE * errors.sum()

    def _is_inexact(self, node: Node, relaxed: Relaxed | None, children: list[Node] | None) -> bool:
        """Whether the LP's own accuracy, more than the relaxation, keeps the node open."""
        if relaxed is None:
            return children is None or self._run.resources.failures > 0
        if children is None or children[0].blind_splits > node.blind_splits:
            return True
        if len(self.relaxation.big_m_integers) and len(relaxed.fractional) == 0:
            return True
        lost = relaxed.solution.value - relaxed.solution.bound
        return lost > _MATERIAL_SHARE * max(self._run.cutoff - node.bound, self._run.tolerance)

    def _use_duals(self, box: Box, solution: Solution) -> None:
        before = box.copy()
        room = self._run.cutoff - solution.bound - self.relaxation.problem.objective.constant
        tighten_by_duals(box, solution, room, self.relaxation.scales)
        np.copyto(box.lower, before.lower, where=self._untracked)
        np.copyto(box.upper, before.upper, where=self._untracked)
        if not self._propagator.settle(box, before):
            box.lower, box.upper = before.lower, before.upper

    def _is_spatial(self, relaxed: Relaxed, gap: float) -> bool:
        """Whether the terms, more than integrality, keep the node open."""
        error = relaxed.nonconvex_errors.sum()
        if len(relaxed.fractional) == 0:
            return error > 0
        # An integer outside the terms switches rows on and off, and no range narrows much before it is set.
        return bool(self.brancher.in_terms[relaxed.fractional].all()) and error > _SPATIAL_SHARE * gap

    def _tighten(self, relaxed: Relaxed | None) -> Generator[None, None, bool]:
        if relaxed is None:
            # The cutoff may close the ranges that leave the relaxation unbounded.
            self._tightener.forget()
            return (yield from self._tighten_terms(np.flatnonzero(self.brancher.nonconvex).tolist()))
        errors = relaxed.nonconvex_errors
        count = int(np.count_nonzero(self.brancher.nonconvex if self._at_root else errors > 0))
        if not self._at_root:
            count = min(math.ceil(_TIGHTENED_SHARE * count), _MOST_TIGHTENED)
        order = np.argsort(np.where(self.brancher.nonconvex, -errors, np.inf))
        self._tightener.forget(relaxed.z)
        if not (yield from self._tighten_terms(order[:count].tolist())):
            return False
        if len(self._tightener.points) > 1:
            self.relaxation.envelopes.focus_on(np.array(self._tightener.points).T)
        return True

    def _tighten_terms(self, outputs: list[int]) -> Generator[None, None, bool]:
        relaxation, box = self.relaxation, self.relaxation.box
        relaxation.set_cutoff(self._run.cutoff)
        last = self._run.resources.solves + self._budget.at_root
        for output in outputs:
            if self._run.resources.solves > last:
                break
            shaping = self.brancher.shaping[output]
            widths = box.upper[shaping] - box.lower[shaping]
            if not self._tightener.term(self.brancher.columns[output], shaping):
                return False
            has_shrunk = (box.upper[shaping] - box.lower[shaping] < _UPDATE_SHARE * widths).any()
            if has_shrunk and output != outputs[-1]:
                relaxation.set_box(box)
            yield
        return True

    def _split_for(self, relaxed: Relaxed, gap: float) -> Split | None:
        """The split that an error in the LP point asks for."""
        brancher, z, is_integral = self.brancher, relaxed.z, len(relaxed.fractional) == 0
        split = brancher.on_columns(z, self.relaxation.big_m_integers) if is_integral else None
        if split is None and self._is_spatial(relaxed, gap):
            split = brancher.on_terms(z, relaxed.spatial_errors)
            if (worst := int(relaxed.spatial_errors.argmax())) in brancher.shaping:
                self._run.statistics.splits[self.relaxation.problem.term_at(worst).origin] += 1
        if split is None and not is_integral:
            split = brancher.on_integer(z, relaxed.fractional)
        if split is None and self.relaxation.program.is_careful:
            # Tangents fail on a convex term whose values span more than the LP's tolerance resolves.
            is_material = relaxed.errors > _MATERIAL_SHARE * self._run.tolerance
            split = brancher.on_terms(z, relaxed.errors * is_material)
        return split

    def _children(self, node: Node, box: Box, relaxed: Relaxed | None) -> list[Node] | None:
        blind = node.blind_splits
        if relaxed is None:
            z = true = np.clip(0.0, box.lower, box.upper)
            split = self.brancher.on_open_range(z)
        else:
            step_off_jumps(self.relaxation, relaxed.z, relaxed.true, self.heuristics.points)
            z, true, split = relaxed.z, relaxed.true, self._split_for(relaxed, self._run.cutoff - node.bound)
        if split is None and (split := self.brancher.as_last_resort(z, true)) is not None:
            blind += split.left_upper == split.right_lower and not np.isnan(true).any()
        if split is None or blind > _MOST_BLIND_SPLITS:
            return None
        left, right, place = self._ranges(box), self._ranges(box), self._tracked.searchsorted(split.column)
        left[1, place] = min(left[1, place], split.left_upper)
        right[0, place] = max(right[0, place], split.right_lower)
        tangent_ranges = self.relaxation.envelopes.tangent_ranges
        children = [
            Node(node.bound, ranges, tangent_ranges, node.depth + 1, (split, ranges is right), blind)
            for ranges in (left, right)
        ]
        return children[::-1] if split.at >= 0.5 * (split.left_upper + split.right_lower) else children
