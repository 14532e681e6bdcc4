"""Lets a MILP solver branch when only integrality and convex terms are left."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.milp.solving import Accuracy, minimize_integer
from pyomo_frac.subsolvers.protocol import Outcome

_RECORD_SECONDS = 0.2
_POINTS_COMPLETED = 4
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


def outer_approximation(relaxation: Relaxation, run: Run) -> bool:
    """Alternate MILPs with tangents at their points. False if that stalls before the gap is closed.

    The box of the relaxation must hold every feasible point.
    """
    problem = relaxation.problem
    integer = np.zeros(len(relaxation.cost), dtype=bool)
    integer[: problem.size] = problem.integer
    constant, gap_share = problem.objective.constant, 0.5
    points: list[Floats] = []
    recorded = run.clock.elapsed

    def watch(z: Floats | None, bound: float) -> None:
        nonlocal recorded
        run.raise_bound(min(bound + constant, run.value))
        if z is not None:
            points.append(z)
        if (z is not None and run.offer(z)) or run.clock.elapsed > recorded + _RECORD_SECONDS:
            recorded = run.clock.elapsed
            run.record()

    while not run.closed:
        run.count_node()
        points.clear()
        # Without an incumbent, the solver's relative gap has to do, although it leaves out the constant.
        rel_gap = gap_share * run.settings.rel_gap if run.value == math.inf or not problem.terms else 0.0
        abs_gap = gap_share * (run.settings.abs_gap if rel_gap else run.tolerance)
        accuracy, before = Accuracy(rel_gap, abs_gap, _DOUBT_SHARE * run.expected_tolerance), run.value
        # The incumbent stays feasible, so that "infeasible" is never the proof of its optimality.
        cutoff = run.value + run.tolerance - constant
        solution = minimize_integer(relaxation.program, relaxation.cost, integer, cutoff, accuracy, watch)
        if solution.outcome is Outcome.infeasible and run.value < math.inf:
            return False
        if solution.point is not None:
            run.offer(solution.point)
            points.append(solution.point)
        run.raise_bound(min(solution.bound + constant, run.value))
        rows = relaxation.program.added
        for z in points[::-1][: 0 if run.closed else _POINTS_COMPLETED]:
            relaxation.tangents.separate(z, relaxation.box)
            if (completed := complete(relaxation, relaxation.cost, z)) is not None:
                run.offer(completed)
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
