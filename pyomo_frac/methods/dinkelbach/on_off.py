"""Branches on which variables are switched on, for one convex ratio: a portfolio with few assets.

The relaxation spreads the binaries thinly, so their own values say nothing. The search takes the variable
that is used most. Switching that on changes nothing at first, so only the other child needs a solve.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Problem
from pyomo_frac.heuristics.points import Points
from pyomo_frac.methods.dinkelbach.parametric import Parametric
from pyomo_frac.presolve.rewritings.on_off import switches
from pyomo_frac.run.state import Run

# A variable is in use above this share of the largest one.
_USED = 1e-6
_MOST_STUCK = 20


class _Node(NamedTuple):
    bound: float
    order: int
    box: Box


def has_only_switches(problem: Problem) -> bool:
    return 0 < len(set(switches(problem).values())) == problem.integer.sum()


class OnOffSearch:
    def __init__(self, problem: Problem, parametric: Parametric, run: Run) -> None:
        self._problem, self._parametric, self._run, self._points = problem, parametric, run, Points(run)
        self._relaxation = parametric.relaxation
        self._variables, self._switches = np.array(list(switches(problem).items())).T
        self._order, self._heap = itertools.count(0, -1), list[_Node]()
        self._floor, self._stuck = math.inf, 0

    def search(self) -> None:
        """Leaves the gap open if the conic solver cannot settle some nodes."""
        run, root = self._run, self._relaxation.box
        self._heap = [_Node(run.bound, 0, root.copy())]
        try:
            while self._heap and not run.closed and self._stuck < _MOST_STUCK:
                node = heapq.heappop(self._heap)
                self._dive(node.box, node.bound)
                run.raise_bound(min(self._floor, self._heap[0].bound if self._heap else math.inf))
                run.record(open_nodes=len(self._heap))
        finally:
            self._relaxation.set_box(root)

    def _dive(self, box: Box, bound: float) -> None:
        """Switch on one variable after another, and leave a node for each with it off."""
        run, x = self._run, None
        while bound < run.cutoff and self._relaxation.propagator.narrow(box, math.inf, rounds=2):
            if x is None or not self._still_guides(x, box):
                x, bound = self._solve(box, bound)
                if bound >= run.cutoff:
                    break
            if x is None or not (uses := self._undecided(x, box)).any():
                # What is left to decide is not in use, or the solver has failed.
                uses = 1.0 * (box.lower < box.upper)[self._switches]
                self._stuck += x is None or not uses.any()
                if not uses.any() or self._stuck >= _MOST_STUCK:
                    self._floor = min(self._floor, bound)
                    return
            switch, off = self._switches[uses.argmax()], box.copy()
            off.upper[switch], box.lower[switch] = 0.0, 1.0
            heapq.heappush(self._heap, _Node(bound, next(self._order), off))
        self._floor = min(self._floor, run.cutoff)

    def _uses(self, x: Floats) -> Floats:
        shares = x[self._variables] / self._relaxation.scales[self._variables]
        return np.where(shares > _USED * shares.max(), shares, 0.0)

    def _still_guides(self, x: Floats, box: Box) -> bool:
        """Whether `x` uses no variable that is now off, and some that are yet to be decided."""
        is_cut_off = (self._uses(x) > 0)[box.upper[self._switches] == 0].any()
        return bool(not is_cut_off and self._undecided(x, box).any())

    def _undecided(self, x: Floats, box: Box) -> Floats:
        return self._uses(x) * (box.lower < box.upper)[self._switches]

    def _solve(self, box: Box, bound: float) -> tuple[Floats | None, float]:
        run = self._run
        run.count_node()
        with run.statistics.step("conic", "ratio"):
            found, z = self._parametric.solve_ratio_within(box)
        if z is not None:
            x = z[: self._problem.size].copy()
            x[self._switches] = box.lower[self._switches]
            x[self._switches[self._uses(z) > 0]] = 1.0
            self._points.offer_inexact(x)
        return z, max(bound, found)
