"""Branches on which variables are switched on, for one convex ratio: a portfolio with few assets.

The relaxation gives all binaries small values, which are no guide. So the search branches on the binary of
the largest variable. Switching it on leaves the relaxed point feasible, so only the other child is solved.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.dinkelbach.conic_ratio import bound_by_one_conic_solve, conic_objection, parametric_of
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.heuristics.points import Points
from pyomo_frac.presolve.rewritings.on_off import switches
from pyomo_frac.run.state import Run
from pyomo_frac.search.exploring import explore
from pyomo_frac.search.open_nodes import OpenNodes

# A variable is in use above this share of the largest one.
_LEAST_USED_SHARE = 1e-6
_MOST_FAILURES = 20


class _Node(NamedTuple):
    bound: float
    box: Box


def _objection(problem: Problem, run: Run) -> str | None:
    if not (problem.integer.any() and len(set(switches(problem).values())) == problem.integer.sum()):
        return "it needs integers that are all binaries which switch a variable on"
    return conic_objection(problem, run)


def _steps(problem: Problem, run: Run) -> Steps:
    if bound_by_one_conic_solve(problem, run):
        relaxation = parametric_of(problem, run).relaxation
        search, root = _Search(problem, run), relaxation.box
        yield from explore(search, run, lambda: search.failures < _MOST_FAILURES)
        relaxation.set_box(root)
    return "the conic solver could not settle some nodes"


ON_OFF_SEARCH = Engine(
    name="on_off_search",
    method="dinkelbach",
    reason="binaries switch the variables of one convex ratio on, and each choice is a conic program",
    steps=_steps,
    objection=_objection,
)


class _Search(OpenNodes[_Node]):
    newest_first = True

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._parametric, self._points = problem, parametric_of(problem, run), Points(run)
        self._relaxation, self.failures = self._parametric.relaxation, 0
        self._variables, self._switches = np.array(list(switches(problem).items())).T
        super().__init__(run, [_Node(run.bound, self._relaxation.box.copy())])

    def bytes_of(self, node: _Node) -> int:
        return 2 * node.box.lower.nbytes

    def step(self) -> Iterator[None]:
        bound, box = self.take()
        self.processed += 1
        self._switch_on_in_turn(box, bound)
        self._note_cutoff()
        self.check_memory()
        yield from ()

    def _switch_on_in_turn(self, box: Box, bound: float) -> None:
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
                self.failures += x is None or not uses.any()
                if not uses.any() or self.failures >= _MOST_FAILURES:
                    self.give_up([_Node(bound, box)])
                    return
            switch, off = self._switches[uses.argmax()], box.copy()
            off.upper[switch], box.lower[switch] = 0.0, 1.0
            self.add([_Node(bound, off)])

    def _uses(self, x: Floats) -> Floats:
        shares = x[self._variables] / self._relaxation.scales[self._variables]
        return np.where(shares > _LEAST_USED_SHARE * shares.max(), shares, 0.0)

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
