"""Bounds a box of outcomes by column generation, and splits it or a block."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import ROUNDING, THIN
from pyomo_frac.engines.outcome_search.branching import halves, outer_cut, term_errors
from pyomo_frac.engines.outcome_search.first_ranges import RangeFinder
from pyomo_frac.engines.outcome_search.master import Estimate, Master
from pyomo_frac.engines.outcome_search.outcomes import Region, Support
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.relaxation.linear import column_scales
from pyomo_frac.relaxation.propagator import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.highs import HighsBackend

_MOST_POOLED_POINTS, _MOST_PRICINGS, _MOST_REFINEMENTS = 60, 200, 6
# Pricing stops once it could gain no more than these shares of the node's gap, or of the run's tolerance.
_ROUGH_SHARE, _FINE_SHARE, _TOLERANCE_SHARE = 0.3, 0.03, 0.05
# The outer terms are branched on while they account for this share of the node's gap.
_OUTER_SHARE = 0.2
_MOST_DESCENTS = 12


@dataclass(eq=False)
class Node:
    bound: float
    #: The ranges of the outer problem's extended columns, and of the variables.
    box: Box
    ranges: Box
    #: The points that the parent's LP combined, one in each row, and their outcomes.
    points: Floats
    outcomes: Floats
    #: The first box, by which widths are measured.
    root: Box
    depth: int = 0


class OutcomeProcessor:
    has_integers, plunge = False, 0

    def __init__(self, outer: Problem, make_region: Callable[[Run], Region], run: Run) -> None:
        self._region, self._run = make_region(run), run
        self._load(outer)
        self._highs = self._new_highs()
        #: The latest points, each with its outcomes.
        self._pool: list[tuple[Floats, Floats]] = []
        self._stalls = 0
        self.node_bytes = 16 * self._layout.width + 8 * (outer.size + 3) * run.problem.size
        #: The outer columns at the best point that was found here.
        self.best: Floats | None = None

    def _load(self, outer: Problem) -> None:
        self.outer, self._evaluator = outer, evaluator_of(outer)
        self._layout = layout = self._evaluator.layout
        matrix, lower, upper = system = linear_system(layout)
        self._system = matrix.toarray()[:-1], lower[:-1], upper[:-1]
        scales = column_scales(self._evaluator, interval_box(layout))
        self._propagator = Propagator(layout, system, scales, ROOT_ENTRIES)

    def _new_highs(self) -> HighsBackend:
        highs = self._run.resources.backend()
        assert isinstance(highs, HighsBackend)
        return highs

    def root(self, ranges: Box) -> Node | None:
        """None if an outcome or a term has no finite range."""
        size, finder = self.outer.size, RangeFinder(self._kept_support)
        least = np.array([finder.least(prices) for prices in np.vstack([np.eye(size), -np.eye(size)])])
        if (least == math.inf).any():
            return Node(math.inf, ranges, ranges, np.zeros(0), np.zeros(0), ranges)
        lower, upper = np.fmax(self.outer.lower, least[:size]), np.fmin(self.outer.upper, -least[size:])
        self._load(replace(self.outer, lower=lower, upper=upper))
        box = interval_box(self._layout)
        if self._pool and np.isfinite(upper - lower).all() and not np.isfinite(box.upper - box.lower).all():
            try:
                self._load(finder.within_rows(self.outer, self._highs, self._run.resources))
            except RuntimeError as error:
                self._run.resources.answer_for(error)
                return None
            box = interval_box(self._layout)
        for column, term in self.outer.terms_of(Ratio) if self._pool else ():
            if self.outer.has_affine_arguments(term):
                top, bottom = term.arguments
                ends = [finder.least_ratio(top.scaled(sign), bottom, box) for sign in (1, -1)]
                box.narrow(np.array([column]), np.array(ends[:1]), -np.array(ends[1:]))
        self._descend()
        is_left = (box.lower <= box.upper).all() and self._propagator.narrow(box, self._run.cutoff, 6)
        if is_left and not (self._pool and np.isfinite(box.upper - box.lower).all()):
            return None
        points, outcomes = (np.array([pair[k] for pair in self._pool]) for k in (0, 1))
        return Node(-math.inf if is_left else self._run.cutoff, box, ranges, points, outcomes, box)

    def _descend(self) -> None:
        """Frank and Wolfe's steps: the point that is best for the objective's gradient is often better."""
        for _ in range(_MOST_DESCENTS):
            if self.best is None:
                return
            before, prices = self._run.value, self._evaluator.gradient(self.best[: self.outer.size])
            if np.isfinite(prices).all():
                self._kept_support(prices, _ROUGH_SHARE * self._run.tolerance)
            if not self._run.value < before - self._run.tolerance:
                return

    def _kept_support(self, prices: Floats, tolerance: float) -> Support:
        self._keep(found := self._region.support(prices, tolerance))
        return found

    def _keep(self, found: Support) -> None:
        if found.point is not None and found.outcomes is not None:
            self._pool = [*self._pool[1 - _MOST_POOLED_POINTS :], (found.point, found.outcomes)]
            if self._evaluator.feasible_value(found.outcomes) < self._run.value:
                self._offer(self._region.variables(found.point[None], np.ones(1)), found.outcomes)

    def _offer(self, x: Floats, outcomes: Floats) -> None:
        if np.isfinite(x).all() and self._run.offer(x):
            self.best = self._evaluator.lift(outcomes)

    def _known_points(self, node: Node) -> tuple[Floats, Floats]:
        points = np.vstack([node.points, *(point for point, _ in self._pool)])
        outcomes = np.vstack([node.outcomes, *(outcomes for _, outcomes in self._pool)])
        is_inside = self._region.holds(points)
        if is_inside[: len(node.points)].all():
            return points[is_inside], outcomes[is_inside]
        moved = self._region.moved_inside(node.points[~is_inside[: len(node.points)]])
        return np.vstack([points[is_inside], moved[0]]), np.vstack([outcomes[is_inside], moved[1]])

    def process(self, given: Node) -> list[Node] | None:
        node = replace(given, box=given.box.copy())
        if not self._propagator.narrow(node.box, self._run.cutoff, 2):
            return []
        self._region.restrict(node.ranges)
        node.points, node.outcomes = self._known_points(node)
        if not len(node.points):
            found = self._region.support(np.zeros(self.outer.size), 0.0)
            if found.point is None or found.outcomes is None:
                return [] if found.bound == math.inf else None
            node.points, node.outcomes = found.point[None], found.outcomes[None]
        try:
            before, estimate = self._run.cutoff, self._price(node)
            if self._run.value < before:
                self._descend()
        except RuntimeError as error:
            self._run.resources.answer_for(error)
            self._highs, estimate = self._new_highs(), None
        given.bound = node.bound
        if node.bound >= self._run.cutoff:
            return []
        return None if estimate is None else self._children(node, estimate)

    def _gap_at(self, value: float) -> float:
        """What a node with this value lacks for being dropped. Without a cutoff it is a rough accuracy."""
        run = self._run
        return run.cutoff - value if run.value < math.inf else max(0.01 * abs(value), run.tolerance_at(value))

    def _price(self, node: Node) -> Estimate | None:
        """Raise the node's bound, narrow its box and add to its points. The result is the last LP's."""
        run, cost, constant = self._run, self._evaluator.cost, self.outer.objective.constant
        box, last = node.box.copy(), None
        master = Master(self._highs, run.resources, self._layout, self._system, box, cost)
        master.add_points(node.outcomes)
        highest = self.outer.objective.interval(box.lower, box.upper)[1]
        highest += THIN * (np.abs(cost) @ (np.abs(box.lower) + np.abs(box.upper)) + abs(constant))
        for _ in range(_MOST_PRICINGS):
            if isinstance(estimate := master.solve(), bool):
                node.bound = math.inf if estimate else node.bound
                break
            last = estimate = estimate._replace(value=estimate.value + constant)
            finest = _TOLERANCE_SHARE * run.tolerance_at(min(run.value, estimate.value))
            bound, reduced = master.lagrangian(cost, estimate.duals, estimate.prices)
            self._keep(found := self._support(estimate, bound + constant, finest))
            if math.isfinite(found.bound):
                bound -= ROUNDING * (abs(found.bound) + abs(constant))
            bound += found.bound + constant
            # A bound above every value in the box shows that it has no point.
            node.bound = math.inf if bound > highest else max(node.bound, bound)
            if node.bound >= run.cutoff:
                break
            reach = (run.cutoff - bound) / reduced * (1 + THIN)
            ends = (
                np.where(reduced < 0, box.upper + reach, -np.inf),
                np.where(reduced > 0, box.lower + reach, np.inf),
            )
            node.box.narrow(slice(None), *ends)
            lacking = estimate.value - node.bound
            is_cut = master.add_tangents(
                estimate.z, 0.2 * max(finest, _FINE_SHARE * self._gap_at(estimate.value))
            )
            is_priced = found.outcomes is None or self._is_priced(node, estimate, lacking, finest)
            if is_priced and not is_cut and not (estimate.is_penalized and master.raise_penalty()):
                break
            if found.point is not None and found.outcomes is not None:
                node.points = np.vstack([node.points, found.point])
                node.outcomes = np.vstack([node.outcomes, found.outcomes])
                master.add_points(found.outcomes[None])
        return last

    def _support(self, estimate: Estimate, rest: float, finest: float) -> Support:
        """Accurate enough to drop the node or to improve its LP. The bound is `rest` plus the support's."""
        tolerance, gap = math.inf, self._gap_at(estimate.value)
        for _ in range(_MOST_REFINEMENTS):
            found = self._region.support(estimate.prices, tolerance)
            error = (
                math.inf if found.outcomes is None else float(estimate.prices @ found.outcomes) - found.bound
            )
            lacking = estimate.value - rest - found.bound
            wanted = max(0.5 * finest, 0.5 * _FINE_SHARE * gap, -0.5 * gap)
            if rest + found.bound >= self._run.cutoff or error <= max(wanted, 0.6 * lacking) < math.inf:
                break
            if (
                tolerance == math.inf
                and lacking <= _ROUGH_SHARE * gap
                and self._is_in_error(estimate, lacking)
            ):
                break
            tolerance = max(wanted, 0.3 * error if error < math.inf else abs(gap))
        return found

    def _is_in_error(self, estimate: Estimate, lacking: float) -> bool:
        return bool(lacking <= self._errors(estimate).sum())

    def _is_priced(self, node: Node, estimate: Estimate, lacking: float, finest: float) -> bool:
        """Whether branching would gain more than further points, which can gain at most `lacking`."""
        if lacking > max(_ROUGH_SHARE * self._gap_at(estimate.value), finest):
            return False
        used = np.flatnonzero(estimate.weights)
        self._offer(
            self._region.variables(node.points[used], estimate.weights[used]), estimate.z[: self.outer.size]
        )
        gap = self._gap_at(estimate.value)
        if node.bound >= self._run.cutoff or lacking <= max(_FINE_SHARE * gap, finest):
            return True
        return lacking <= _ROUGH_SHARE * gap and self._is_in_error(estimate, lacking)

    def _errors(self, estimate: Estimate) -> Floats:
        return term_errors(self.outer, estimate, self._gap_at(estimate.value))

    def _children(self, node: Node, estimate: Estimate) -> list[Node] | None:
        run, used = self._run, np.flatnonzero(estimate.weights)
        node.points, node.outcomes, node.depth = node.points[used], node.outcomes[used], node.depth + 1
        errors, weights = self._errors(estimate), estimate.weights[used]
        if errors.sum() < _OUTER_SHARE * self._gap_at(estimate.value) or run.value == math.inf:
            cut = self._region.cut(node.points, weights, estimate.prices)
            is_exact = errors.sum() <= _FINE_SHARE * _TOLERANCE_SHARE * run.tolerance_at(estimate.value)
            self._stalls += 1
            if self._stalls.bit_count() == 1 or (is_exact and cut is None):
                for start in self._region.starts(node.points, weights):
                    if np.isfinite(start).all() and (x := local_optimum(run.problem, run, start)) is not None:
                        self._offer(x, estimate.z[: self.outer.size])
                    if node.bound >= run.cutoff:
                        return []
            if cut is not None and (is_exact or cut.error > errors.sum()):
                return [replace(node, ranges=half) for half in halves(node.ranges, cut)]
            if is_exact:
                return None
        cut = outer_cut(self._layout, node.box, node.root, errors, estimate.z)
        return None if cut is None else [replace(node, box=half) for half in halves(node.box, cut)]
