"""Lets a MILP solver branch when only integrality and convex terms are left."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.heuristics.points import Points
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.milp.solving import Accuracy, minimize_integer
from pyomo_frac.subsolvers.protocol import Outcome

_RECORD_SECONDS = 0.2
# A MILP is young for this many looks at its progress.
_EARLY, _MOST_RESTARTS = 300, 4
# The share of the gap that the MILP solver's tolerances may take up.
_DOUBT_SHARE = 0.25


def complete(relaxation: Relaxation, cost: Floats, z: Floats) -> Floats | None:
    """The best point with the integers of `z`. The tangents that this needs stay in the relaxation."""
    box, problem = relaxation.box, relaxation.problem
    integers = np.flatnonzero(problem.integer)
    lower, upper = box.lower.copy(), box.upper.copy()
    lower[integers] = upper[integers] = np.round(z[integers])
    relaxation.program.set_bounds(lower, upper)
    relaxation.box = Box(lower, upper)
    try:
        return relaxation.minimize(cost, rounds=40).point
    finally:
        relaxation.box = box
        relaxation.program.set_bounds(box.lower, box.upper)


class _Restart(Exception):
    """Ends a MILP whose own best point has turned out to be worse than it thinks."""


class _OuterApproximation:
    def __init__(self, relaxation: Relaxation, run: Run) -> None:
        self._relaxation, self._run, self._constant = relaxation, run, relaxation.problem.objective.constant
        self._integer = np.zeros(len(relaxation.cost), dtype=bool)
        self._integer[: relaxation.problem.size] = relaxation.problem.integer
        self._points, self._recorded = Points(run), run.clock.elapsed
        self._completed: set[bytes] = set()
        self._looks = self._restarts = 0

    def _take(self, z: Floats) -> bool:
        """Offer a MILP's point and its completion, and cut it off. True if the incumbent gained."""
        relaxation, run, before = self._relaxation, self._run, self._run.value
        run.offer(z)
        if relaxation.tangents.separate(z, relaxation.box) or (
            relaxation.problem.terms and run.value == before
        ):
            key = np.round(z[self._integer]).tobytes()
            if (
                key not in self._completed
                and (completed := complete(relaxation, relaxation.cost, z)) is not None
            ):
                self._points.offer_inexact(completed)
                if relaxation.cost @ completed + self._constant < run.cutoff:
                    # Tangents reach a curved row only from outside.
                    found = local_optimum(relaxation.problem, run, completed)
                    if found is not None and not run.offer(found):
                        self._points.offer_inexact(found)
            self._completed.add(key)
        return run.value < before

    def _watch(self, z: Floats | None, bound: float) -> None:
        run, relaxation = self._run, self._relaxation
        run.raise_bound(min(bound + self._constant, run.value))
        self._looks += 1
        rows = relaxation.program.added
        if (z is not None and self._take(z)) or run.clock.elapsed > self._recorded + _RECORD_SECONDS:
            self._recorded = run.clock.elapsed
            run.record()
        if run.closed:
            raise _Restart
        # With that point it can never prove the cutoff, and so early on little work is lost.
        is_misled = z is not None and relaxation.cost @ z + self._constant < run.cutoff - run.tolerance
        if (
            is_misled
            and relaxation.program.added > rows
            and self._looks < _EARLY
            and self._restarts < _MOST_RESTARTS
        ):
            self._restarts += 1
            raise _Restart

    def solve(self) -> bool:
        relaxation, run, gap_share = self._relaxation, self._run, 0.5
        relaxation.tangents.add_grid(relaxation.box)
        while not run.closed:
            run.count_node()
            # Without an incumbent, the solver's relative gap has to do, although it leaves out the constant.
            is_relative = run.value == math.inf or not relaxation.problem.terms
            rel_gap = gap_share * run.settings.rel_gap if is_relative else 0.0
            abs_gap = gap_share * (run.settings.abs_gap if rel_gap else run.tolerance)
            accuracy, before = Accuracy(rel_gap, abs_gap, _DOUBT_SHARE * run.expected_tolerance), run.value
            # The incumbent stays feasible, so that "infeasible" is never the proof of its optimality.
            cutoff, rows, self._looks = (
                run.value + run.tolerance - self._constant,
                relaxation.program.added,
                0,
            )
            start = None if (best := run.point) is None else relaxation.evaluator.extend(best)
            try:
                solution = minimize_integer(
                    relaxation.program, relaxation.cost, self._integer, cutoff, accuracy, self._watch, start
                )
            except _Restart:
                continue
            if solution.outcome is Outcome.infeasible and run.value < math.inf:
                return False
            if solution.point is not None:
                run.offer(solution.point)
            run.raise_bound(min(solution.bound + self._constant, run.value))
            if solution.point is not None and not run.closed:
                self._take(solution.point)
            run.record()
            if not (solution.is_believed or run.closed):
                # A better cutoff fixes more columns, after which the tolerances may fit.
                if not run.value < before - run.tolerance:
                    return False
            elif relaxation.program.added == rows and not run.closed:
                if gap_share < 1e-3:
                    return False
                gap_share /= 100
        return True


def outer_approximation(relaxation: Relaxation, run: Run) -> bool:
    """Alternate MILPs with tangents at their points. False if that stalls before the gap is closed.

    The box of the relaxation must hold every feasible point.
    """
    return _OuterApproximation(relaxation, run).solve()
