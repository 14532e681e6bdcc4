"""Bounds a box: solves its relaxation, and adds tangents for as long as they matter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.terms import Exp, Log, Norm, Perspective, Power
from pyomo_frac.engines.lp_tree.branching import Brancher, Node
from pyomo_frac.heuristics.schedule import Heuristics
from pyomo_frac.relaxation.conic import ConicSolver
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.relaxation.tangents import Proposal
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import Solution
from pyomo_frac.subsolvers.protocol import Outcome

_MOST_CUT_ROUNDS = 400
# The conic solver is called after this many rounds, if convex terms have more than this many arguments.
_ROUNDS_BEFORE_CONES, _ARGUMENTS_FOR_CONES = 8, 25
# Tangents are minor if they remove less than these shares of the error left to branching, and of the gap.
_MINOR_TO_BRANCHING, _MINOR_TO_GAP = 0.3, 0.02
# A round of tangents stalls if it closes less than this share of the gap: at the root, and below it.
_ROOT_STALL_SHARE, _STALL_SHARE = 0.002, 0.03
_STALLS_AT_ROOT = 3
# A round adds no tangent that removes less than this share of the error that the best one does.
_LEAST_TANGENT_SHARE = 1e-3
# How far out, in multiples of the scales, an unbounded LP is asked for a point.
_PROBE_SCALES = 10


@dataclass
class Relaxed:
    """A solved relaxation. Errors are by term, weighted by their effect on the objective."""

    solution: Solution
    z: Floats
    #: The true value of each column at the variables of `z`.
    true: Floats
    fractional: Ints
    errors: Floats
    #: The errors of the nonconvex terms alone, and the part of those that no tangent removes.
    nonconvex_errors: Floats
    spatial_errors: Floats
    #: The tangents that cut off `z`, and the error that they remove.
    proposals: list[Proposal]
    removable: Floats

    def favours_branching(self, gap: float, is_stalled: bool) -> bool:
        """Whether branching would do more than another round of tangents."""
        is_fractional, spatial = len(self.fractional) > 0, self.spatial_errors.sum()
        minor = max(_MINOR_TO_BRANCHING * spatial, _MINOR_TO_GAP * gap * is_fractional)
        return bool((is_fractional or spatial > 0) and (is_stalled or self.removable.sum() < minor))


class NodeBounder:
    def __init__(self, relaxation: Relaxation, brancher: Brancher, heuristics: Heuristics, run: Run) -> None:
        self._relaxation, self._brancher, self._heuristics, self._run = relaxation, brancher, heuristics, run

    def bound(self, node: Node, is_first: bool) -> Relaxed | None:
        """Raise `node.bound` on the relaxation's box. None if that has no finite optimum.

        `is_first` says that the box is still the one that the node was made with.
        """
        run, relaxation, relaxed = self._run, self._relaxation, None
        relaxation.set_cutoff(math.inf)
        if node.depth == 0 and is_first and self._is_a_conic_program:
            self._solve_with_cones(node, is_first)
            if node.bound >= run.cutoff:
                return None
        share, patience = (_ROOT_STALL_SHARE, _STALLS_AT_ROOT) if node.depth == 0 else (_STALL_SHARE, 0)
        stalls = 0
        for attempt in range(_MOST_CUT_ROUNDS):
            before = node.bound
            solution = self._solve(node, is_first, follows_branching=is_first and attempt == 0)
            if solution.point is None or node.bound >= run.cutoff:
                break
            relaxed = self._examine(solution, solution.point, wants_heuristics=attempt == 0)
            gap = min(run.cutoff - node.bound, abs(node.bound) + run.tolerance)
            # The gain of the first LP comes from the branching before it.
            stalls = 0 if attempt == 0 or node.bound - before > share * gap else stalls + 1
            if gap <= 0 or not relaxed.proposals or relaxed.favours_branching(gap, stalls > patience):
                break
            self._add_tangents(relaxed)
            if attempt == _ROUNDS_BEFORE_CONES and self._needs_cones:
                self._solve_with_cones(node, is_first)
        return relaxed

    @cached_property
    def _conic(self) -> ConicSolver:
        return ConicSolver(self._relaxation, with_ranges=True)

    @cached_property
    def _needs_cones(self) -> bool:
        """Whether so many arguments enter convex terms that tangents alone would take hundreds of rounds."""
        essential, batches = self._relaxation.tangents.essential, self._relaxation.layout.batches
        conic = (b for b in batches if isinstance(b.function, Norm | Power | Exp | Log | Perspective))
        return sum(len(b.inputs) * int(essential[b.outputs].sum()) for b in conic) > _ARGUMENTS_FOR_CONES

    @cached_property
    def _is_a_conic_program(self) -> bool:
        is_convex = not (self._brancher.nonconvex.any() or self._relaxation.problem.integer.any())
        return is_convex and self._needs_cones

    def _solve_with_cones(self, node: Node, is_first: bool) -> None:
        relaxation = self._relaxation
        with self._run.statistics.step("conic", "node"):
            solution = self._conic.minimize(relaxation.cost)
        if solution.point is not None:
            self._heuristics.points.offer_inexact(solution.point)
        self._raise_bound(node, solution.bound + relaxation.problem.objective.constant, is_first)

    def _raise_bound(self, node: Node, bound: float, is_first: bool) -> None:
        node.bound = max(node.bound, bound)
        if node.depth == 0:
            # Once the cutoff has narrowed the box, its bound says nothing of the points above that.
            self._run.raise_bound(min(node.bound, self._run.value if is_first else self._run.cutoff))

    def _solve(self, node: Node, is_first: bool, follows_branching: bool) -> Solution:
        run, relaxation = self._run, self._relaxation
        solution = relaxation.solve(relaxation.cost, "objective")
        bound = solution.bound + relaxation.problem.objective.constant
        gain = min(bound, run.cutoff) - node.bound
        is_measured = follows_branching and solution.outcome is not Outcome.unclear and math.isfinite(gain)
        if is_measured and node.made_by:
            self._brancher.learn(*node.made_by, gain)
        self._raise_bound(node, bound, is_first)
        if solution.outcome is Outcome.unbounded:
            far = relaxation.far_point(relaxation.cost, _PROBE_SCALES)
            if far is not None:
                self._heuristics.points.offer(far)
        return solution

    def _examine(self, solution: Solution, z: Floats, wants_heuristics: bool) -> Relaxed:
        relaxation, brancher = self._relaxation, self._brancher
        true = relaxation.evaluator.extend(z[: relaxation.problem.size])
        (misses, weights), fractional = brancher.errors(solution, z, true), brancher.fractional(z)
        if wants_heuristics or len(fractional) == 0:
            room = self._run.cutoff - solution.bound - relaxation.problem.objective.constant
            self._heuristics.at_node(z, len(fractional) == 0 and bool(relaxation.cost @ (true - z) < room))
        proposals = relaxation.tangents.propose(z, relaxation.box, (misses > 0) | ~relaxation.tangents.local)
        removable = np.zeros(len(z))
        for proposal in proposals:
            removable[proposal.columns[:, -1]] += proposal.violations
        errors = misses * weights
        spatial = np.where(brancher.nonconvex, np.maximum(misses - removable, 0.0), 0.0) * weights
        nonconvex = np.where(brancher.nonconvex, errors, 0.0)
        removable *= weights
        return Relaxed(solution, z, true, fractional, errors, nonconvex, spatial, proposals, removable)

    def _add_tangents(self, relaxed: Relaxed) -> None:
        relaxation = self._relaxation
        if (best := self._run.point) is not None:
            relaxation.tangents.separate_near(relaxed.z, relaxation.box, relaxation.evaluator.extend(best))
        wanted = relaxed.removable >= _LEAST_TANGENT_SHARE * relaxed.removable.max()
        relaxation.tangents.add(relaxed.proposals, wanted)
