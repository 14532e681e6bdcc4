"""The work on one node: bound it, narrow it, and split it if it stays open."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_frac.arrays import Floats
from pyomo_frac.run import Run
from pyomo_frac.search.box import NODE_ENTRIES, Box, Propagator
from pyomo_frac.search.branching import Brancher, Split
from pyomo_frac.search.heuristics import Heuristics
from pyomo_frac.search.relaxation import Relaxation
from pyomo_frac.search.shifts import Shifted
from pyomo_frac.search.simplex import add_vertex_rows
from pyomo_frac.search.tightening import Tightener, tighten_by_duals
from pyomo_frac.subsolvers.program import Solution
from pyomo_frac.subsolvers.protocol import Outcome

# Ranges are tightened again while a round leaves at most this share of the gap.
_WORTH_REPEATING = 0.6
# The envelopes follow a range at once when it shrinks to this share of its width.
_UPDATE = 0.9
# Tangents are not worth another LP while they mend less than this share of what branching would.
_MINOR = 0.3
# With fractional integers, the terms are worked on only if their errors make up this share of the gap.
_SPATIAL_SHARE = 0.3
# The share of the terms in error whose ranges are tightened at a node below the root.
_TIGHTENED_SHARE = 0.7
_MOST_TIGHTENED = 25
# Nothing is tightened while terms that one split makes exact hold this share of the error.
_PIECEWISE_SHARE = 0.3
_CUT_ROUNDS = 400
# A node is given up after this many splits in a row that no error in an LP point asked for.
_BLIND_SPLITS = 8


@dataclass(eq=False)
class Node:
    bound: float
    #: The lower and upper bounds of the tracked columns.
    ranges: Floats
    #: Where the tangents of the sweeping terms lie.
    windows: Floats
    depth: int = 0
    #: The split that made this node, and whether this is its right child.
    made_by: tuple[Split, bool] | None = None
    blind_splits: int = 0


@dataclass
class _State:
    """A solved relaxation."""

    solution: Solution
    z: Floats
    #: The true value of each column at the variables of `z`.
    true: Floats
    #: What the error of each nonconvex term is worth, and the part of that which no tangent mends.
    errors: Floats
    spatial: Floats
    #: What the error of each term is worth, whether it is convex or not.
    worth: Floats


class NodeSolver:
    def __init__(self, relaxation: Relaxation, run: Run) -> None:
        self.relaxation, self._run = relaxation, run
        self.brancher, self.heuristics = Brancher(relaxation), Heuristics(relaxation, run)
        self._tightener = Tightener(relaxation, self._note_point)
        self._propagator = Propagator(relaxation.layout, relaxation.system, relaxation.units, NODE_ENTRIES)
        problem = relaxation.problem
        tracked = np.ones(relaxation.layout.width, dtype=bool)
        tracked[: problem.size] = problem.integer
        tracked[self._propagator.columns] = True
        for batch in relaxation.layout.batches:
            tracked[batch.inputs] = True
        self._tracked = np.flatnonzero(tracked)
        self._untracked = ~tracked
        #: Holds the bounds of the columns that nodes do not store.
        self.base = relaxation.box.copy()
        self._at_root = True
        add_vertex_rows(relaxation, np.flatnonzero(self.brancher.nonconvex).tolist())

    def _note_point(self, z: Floats) -> None:
        if self._at_root:
            self.heuristics.points.offer(z)

    def root(self, shifted: Shifted) -> Node | None:
        """Find first ranges and a first incumbent. None if no point is left."""
        relaxation, brancher = self.relaxation, self.brancher
        for output, ends in shifted.ranges.items():
            relaxation.box.narrow(brancher.shaping[output], *np.array(ends)[:, None])
        if (relaxation.box.lower > relaxation.box.upper).any():
            return None
        samples = (
            shifted.samples
            if shifted.samples.size
            else np.clip(0.0, relaxation.problem.lower, relaxation.problem.upper)[:, None]
        )
        relaxation.envelopes.focus_on(relaxation.judge.extend(samples))
        outputs = [
            output for output in np.flatnonzero(brancher.nonconvex).tolist() if output not in shifted.ranges
        ]
        terms = [(output, brancher.columns[output], brancher.shaping[output]) for output in outputs]
        if relaxation.is_empty or not self._tightener.root(terms):
            return None
        if not self._propagator.narrow(relaxation.box, math.inf, rounds=2):
            return None
        relaxation.set_box(relaxation.box)
        self.base = relaxation.box.copy()
        brancher.measure_against(self.base)
        return Node(-math.inf, self._ranges(self.base), relaxation.envelopes.windows)

    def _ranges(self, box: Box) -> Floats:
        return np.array([box.lower[self._tracked], box.upper[self._tracked]])

    def box_of(self, node: Node) -> Box:
        box = self.base.copy()
        box.lower[self._tracked], box.upper[self._tracked] = node.ranges
        return box

    def process(self, node: Node) -> list[Node] | None:
        """The children of a node, best first: none if it is closed, and None if it cannot be split.

        `node.bound` rises as the work goes on, and holds for the points of the node below the cutoff.
        """
        run, relaxation = self._run, self.relaxation
        self._at_root = node.depth == 0
        box, gap = self.box_of(node), math.inf
        relaxation.envelopes.windows = node.windows
        while True:
            # The first LP of all ignores the cutoff, so that an exact relaxation gives an exact bound.
            cutoff = math.inf if self._at_root and gap == math.inf else run.cutoff
            if not self._propagator.narrow(box, cutoff, rounds=2 if self._at_root else 1):
                return []
            relaxation.set_box(box)
            state = self._bound(node, first=gap == math.inf)
            if node.bound >= run.cutoff:
                return []
            if state is None:
                if gap < math.inf or run.value == math.inf or not self._tighten_open_ranges():
                    break
                gap = 1e300
                continue
            previous, gap = gap, min(run.cutoff - node.bound, 1e300)
            self._use_duals(box, state.solution)
            if not (gap < _WORTH_REPEATING * previous and self._is_spatial(state, gap)):
                break
            if (
                not self._at_root
                and state.errors[self.brancher.piecewise].sum() > _PIECEWISE_SHARE * state.errors.sum()
            ):
                break
            if not self._tighten(state):
                return []
        if self._at_root:
            self.brancher.measure_against(box)
        children = self._split(node, box, state)
        if self._is_inexact(node, state, children) and relaxation.be_careful():
            node.ranges = self._ranges(box)
            return self.process(node)
        return children

    def _is_inexact(self, node: Node, state: _State | None, children: list[Node] | None) -> bool:
        """Whether the LP's own accuracy, more than the relaxation, keeps the node open."""
        if state is None:
            return children is None or self._run.resources.failures > 0
        if children is None or children[0].blind_splits > node.blind_splits:
            return True
        if len(self.relaxation.big_m_integers) and len(self.brancher.fractional(state.z)) == 0:
            return True
        lost = state.solution.value - state.solution.bound
        return lost > 0.1 * max(self._run.cutoff - node.bound, self._run.tolerance)

    def _use_duals(self, box: Box, solution: Solution) -> None:
        before = box.copy()
        tighten_by_duals(
            box, solution, self._run.cutoff - solution.bound - self.relaxation.problem.objective.constant
        )
        np.copyto(box.lower, before.lower, where=self._untracked)
        np.copyto(box.upper, before.upper, where=self._untracked)
        if not self._propagator.settle(box, before):
            box.lower, box.upper = before.lower, before.upper

    def _bound(self, node: Node, first: bool) -> _State | None:
        """Solve the relaxation, with tangents while they matter. None if it has no finite optimum."""
        run, relaxation, state = self._run, self.relaxation, None
        relaxation.set_cutoff(math.inf)
        tangents, stalls = relaxation.tangents, 0
        for attempt in range(_CUT_ROUNDS):
            solution = relaxation.solve(relaxation.cost, "objective")
            bound = solution.bound + relaxation.problem.objective.constant
            if first and attempt == 0 and node.made_by and solution.outcome is not Outcome.unclear:
                gain = min(bound, run.cutoff) - node.bound
                if math.isfinite(gain):
                    self.brancher.learn(*node.made_by, gain)
            gained, node.bound = bound - node.bound, max(node.bound, bound)
            if node.depth == 0:
                run.raise_bound(min(node.bound, run.value if first else run.cutoff))
            if (
                solution.outcome is Outcome.unbounded
                and (far := relaxation.far_point(relaxation.cost, 10)) is not None
            ):
                self.heuristics.points.offer(far)
            if (z := solution.point) is None or node.bound >= run.cutoff:
                return state
            true = relaxation.judge.extend(z[: relaxation.problem.size])
            misses, weights = self.brancher.errors(solution, z, true)
            fractional = len(self.brancher.fractional(z)) > 0
            if attempt == 0 or not fractional:
                promising = not fractional and relaxation.cost @ (true - z) < run.cutoff - bound
                self.heuristics.at_node(z, bool(promising))
            proposals = tangents.propose(z, relaxation.box, (misses > 0) | ~tangents.local)
            cuttable = np.zeros(len(z))
            for proposal in proposals:
                cuttable[proposal.columns[:, -1]] += proposal.violations
            spatial = np.where(self.brancher.nonconvex, np.maximum(misses - cuttable, 0.0), 0.0) * weights
            cuttable *= weights
            state = _State(
                solution,
                z,
                true,
                np.where(self.brancher.nonconvex, misses * weights, 0.0),
                spatial,
                misses * weights,
            )
            if node.bound >= run.cutoff or not proposals:
                break
            gap = min(run.cutoff - node.bound, abs(node.bound) + run.tolerance)
            stalls = stalls + 1 if attempt and not gained > (0.002 if self._at_root else 0.03) * gap else 0
            is_minor = cuttable.sum() < max(_MINOR * spatial.sum(), 0.02 * gap * fractional)
            if (fractional or spatial.any()) and (is_minor or stalls > 3 * self._at_root):
                break
            if (best := run.point) is not None:
                tangents.separate_near(z, relaxation.box, relaxation.judge.extend(best))
            tangents.add(proposals, cuttable >= 1e-3 * cuttable.max())
        return state

    def _is_spatial(self, state: _State, gap: float) -> bool:
        """Whether the terms, more than integrality, keep the node open."""
        error, fractional = state.errors.sum(), self.brancher.fractional(state.z)
        if len(fractional) == 0:
            return error > 0
        # An integer outside the terms switches rows on and off, and no range narrows much before it is set.
        return bool(self.brancher.in_terms[fractional].all()) and error > _SPATIAL_SHARE * gap

    def _tighten(self, state: _State) -> bool:
        errors = state.errors
        count = int(np.count_nonzero(self.brancher.nonconvex if self._at_root else errors > 0))
        if not self._at_root:
            count = min(math.ceil(_TIGHTENED_SHARE * count), _MOST_TIGHTENED)
        order = np.argsort(np.where(self.brancher.nonconvex, -errors, np.inf))
        self._tightener.forget(state.z)
        if not self._tighten_terms(order[:count].tolist()):
            return False
        if len(self._tightener.points) > 1:
            self.relaxation.envelopes.focus_on(np.array(self._tightener.points).T)
        return True

    def _tighten_terms(self, outputs: list[int]) -> bool:
        relaxation, box = self.relaxation, self.relaxation.box
        relaxation.set_cutoff(self._run.cutoff)
        for output in outputs:
            shaping = self.brancher.shaping[output]
            widths = box.upper[shaping] - box.lower[shaping]
            if not self._tightener.term(output, self.brancher.columns[output], shaping):
                return False
            if output != outputs[-1] and (box.upper[shaping] - box.lower[shaping] < _UPDATE * widths).any():
                relaxation.set_box(box)
        return True

    def _tighten_open_ranges(self) -> bool:
        """Let the cutoff close the ranges that leave the relaxation unbounded."""
        self._tightener.forget()
        return self._tighten_terms(np.flatnonzero(self.brancher.nonconvex).tolist())

    def _split(self, node: Node, box: Box, state: _State | None) -> list[Node] | None:
        brancher, split, blind = self.brancher, None, node.blind_splits
        if state is not None:
            fractional = brancher.fractional(state.z)
            if len(fractional) == 0:
                split = brancher.on_columns(state.z, self.relaxation.big_m_integers)
            if split is None and self._is_spatial(state, self._run.cutoff - node.bound):
                split = brancher.on_terms(state.z, state.spatial)
            if split is None and len(fractional):
                split = brancher.on_integer(state.z, fractional)
            if split is None and self.relaxation.program.is_careful:
                # Tangents fail on a convex term whose values span more than the LP's tolerance resolves.
                split = brancher.on_terms(state.z, state.worth * (state.worth > 0.1 * self._run.tolerance))
            z, true = state.z, state.true
        else:
            z = true = np.clip(0.0, box.lower, box.upper)
            split = brancher.on_open_range(z)
        if split is None:
            split = brancher.as_last_resort(z, true)
            if split is not None and split.left_upper == split.right_lower and not np.isnan(true).any():
                blind += 1
        if split is None or blind > _BLIND_SPLITS:
            return None
        place, children = np.searchsorted(self._tracked, split.column), []
        for right in (False, True):
            ranges = self._ranges(box)
            if right:
                ranges[0, place] = max(ranges[0, place], split.right_lower)
            else:
                ranges[1, place] = min(ranges[1, place], split.left_upper)
            children.append(
                Node(
                    node.bound,
                    ranges,
                    self.relaxation.envelopes.windows,
                    node.depth + 1,
                    (split, right),
                    blind,
                )
            )
        return children[::-1] if split.at >= 0.5 * (split.left_upper + split.right_lower) else children
