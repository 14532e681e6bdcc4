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
from pyomo_frac.search.tightening import Tightener, tighten_by_duals
from pyomo_frac.subsolvers.program import Solution
from pyomo_frac.subsolvers.protocol import Outcome

# Ranges are tightened again while a round leaves at most this share of the gap.
_WORTH_REPEATING = 0.7
# The share of the terms in error whose ranges are tightened at a node below the root.
_TIGHTENED_SHARE = 0.5
_MOST_TIGHTENED = 25
_CUT_ROUNDS = 400
# A node is given up after this many splits in a row that no error in an LP point asked for.
_BLIND_SPLITS = 8


@dataclass(eq=False)
class Node:
    bound: float
    #: The lower and upper bounds of the tracked columns.
    ranges: Floats
    depth: int = 0
    #: The split that made this node, and whether this is its right child.
    made_by: tuple[Split, bool] | None = None
    blind_splits: int = 0


@dataclass
class _State:
    """A solved relaxation with the true values at its point and the errors that only branching mends."""

    solution: Solution
    z: Floats
    true: Floats
    errors: Floats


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

    def _note_point(self, z: Floats) -> None:
        if self._at_root:
            self.heuristics.points.offer(z)

    def root(self) -> Node | None:
        """Find first ranges and a first incumbent. None if no point is left."""
        relaxation, brancher = self.relaxation, self.brancher
        outputs = np.flatnonzero(brancher.nonconvex).tolist()
        terms = [(output, brancher.columns[output], brancher.shaping[output]) for output in outputs]
        if relaxation.is_empty or not self._tightener.root(terms):
            return None
        if not self._propagator.narrow(relaxation.box, math.inf, rounds=2):
            return None
        relaxation.set_box(relaxation.box)
        self.base = relaxation.box.copy()
        brancher.measure_against(self.base)
        return Node(-math.inf, self._ranges(self.base))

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
        while True:
            # The first LP of all ignores the cutoff, so that an exact relaxation gives an exact bound.
            cutoff = math.inf if self._at_root and gap == math.inf else run.cutoff
            if not self._propagator.narrow(box, cutoff, rounds=1 if gap < math.inf else 2):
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
            if not self._tighten(state):
                return []
        if self._at_root:
            self.brancher.measure_against(box)
        return self._split(node, box, state)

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
        stalls = 0
        for attempt in range(_CUT_ROUNDS):
            solution = relaxation.solve(relaxation.cost)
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
            state = _State(solution, z, true, self.brancher.errors(solution, z, true))
            fractional = len(self.brancher.fractional(z)) > 0
            promising = not fractional and relaxation.cost @ (true - z) < run.cutoff - bound
            if attempt == 0 or not fractional:
                self.heuristics.at_node(z, bool(promising))
            if node.bound >= run.cutoff or not relaxation.tangents:
                break
            gap = min(run.cutoff - node.bound, abs(node.bound) + run.tolerance)
            stalls = stalls + 1 if attempt and not gained > (0.002 if self._at_root else 0.03) * gap else 0
            spatial = state.errors[self.brancher.nonconvex & ~relaxation.tangents.local].sum()
            can_branch = fractional or spatial > 0 or (stalls > 3 and self.brancher.nonconvex.any())
            if can_branch and (
                stalls > self._at_root * 3
                or state.errors.sum() - spatial < max(0.3 * spatial, 0.02 * gap * fractional)
            ):
                break
            if not self._separate(state):
                break
        return state

    def _separate(self, state: _State) -> bool:
        tangents, box = self.relaxation.tangents, self.relaxation.box
        wanted = state.errors > 1e-3 * state.errors[tangents.served].max()
        if (best := self._run.point) is not None:
            tangents.separate_near(state.z, box, self.relaxation.judge.extend(best))
        return bool(
            tangents.separate(state.z, box, wanted).any() or tangents.separate(state.z, box, ~wanted).any()
        )

    def _is_spatial(self, state: _State, gap: float) -> bool:
        """Whether the terms, more than integrality, keep the node open."""
        error = state.errors[self.brancher.nonconvex].sum()
        if len(self.brancher.fractional(state.z)) == 0:
            return error > 0
        return error > 0.3 * gap

    def _tighten(self, state: _State) -> bool:
        errors = np.where(self.brancher.nonconvex, state.errors, 0.0)
        count = np.count_nonzero(self.brancher.nonconvex if self._at_root else errors > 0)
        if not self._at_root:
            count = min(math.ceil(_TIGHTENED_SHARE * count), _MOST_TIGHTENED)
        order = np.argsort(np.where(self.brancher.nonconvex, -errors, np.inf))
        self._tightener.forget(state.z)
        return self._tighten_terms(order[:count].tolist())

    def _tighten_terms(self, outputs: list[int]) -> bool:
        self.relaxation.set_cutoff(self._run.cutoff)
        columns, shaping = self.brancher.columns, self.brancher.shaping
        return all(self._tightener.term(output, columns[output], shaping[output]) for output in outputs)

    def _tighten_open_ranges(self) -> bool:
        """Let the cutoff close the ranges that leave the relaxation unbounded."""
        self._tightener.forget()
        return self._tighten_terms(np.flatnonzero(self.brancher.nonconvex).tolist())

    def _split(self, node: Node, box: Box, state: _State | None) -> list[Node] | None:
        brancher, split, blind = self.brancher, None, node.blind_splits
        if state is not None:
            fractional = brancher.fractional(state.z)
            if self._is_spatial(state, self._run.cutoff - node.bound):
                split = brancher.on_terms(state.z, np.where(brancher.nonconvex, state.errors, 0.0))
            if split is None and len(fractional):
                split = brancher.on_integer(state.z, fractional)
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
            children.append(Node(node.bound, ranges, node.depth + 1, (split, right), blind))
        return children[::-1] if split.at >= 0.5 * (split.left_upper + split.right_lower) else children
