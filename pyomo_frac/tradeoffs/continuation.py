"""A point of a smooth convex frontier from its two neighbours, at a fraction of the cost of a solve.

Class: linear rows, continuous variables, a linear cap, and an objective that is convex or is one ratio with
convex level sets. Newton's method starts between the neighbours, and the tangent at its point is the proof.
"""

import math

from pyomo_frac.clock import Clock, Status
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.engines.scenario_ratios.newton import Newton, newton_objection
from pyomo_frac.run.settings import Settings
from pyomo_frac.run.state import Run
from pyomo_frac.solver.variants import Answer, with_row

# Continuation is dropped once it has failed this many times more often than it has succeeded.
_MOST_FAILURES = 3


class Continuation:
    """Minimizes the objective of a problem under changing caps on the form `capped`."""

    def __init__(self, problem: Problem, capped: Affine, settings: Settings, clock: Clock) -> None:
        self._capped, self._run = capped, Run(with_row(problem, capped, math.inf), settings, clock)
        applies = (
            settings.method == "auto"
            and problem.is_affine(capped)
            and not problem.is_affine(problem.objective)
        )
        self._newton = None
        if applies and newton_objection(self._run.problem) is None:
            self._newton = Newton(self._run.problem, self._run)
        self._credit = _MOST_FAILURES

    def answer(self, cap: float, below: Floats, above: Floats) -> Answer | None:
        """The proved optimum under a cap that lies between those of two points, or None."""
        newton, problem = self._newton, self._run.problem
        if newton is None or not self._credit:
            return None
        if not (low := self._capped.at(below)) <= cap < (high := self._capped.at(above)):
            return None
        newton.set_upper_side(len(problem.row_upper) - 1, cap - self._capped.constant)
        x = newton.descend(below + (cap - low) / (high - low) * (above - below))
        if x is not None and (value := evaluator_of(problem).feasible_value(x)) < math.inf:
            level = value - 0.5 * self._run.tolerance_at(value)
            if newton.proves(x, level):
                self._credit += 1
                return Answer(Status.optimal, level, x, value, 1, 1)
        self._credit -= 1
        return None
