"""Local solves from the model's own values, the middle of the box, and then random points."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.heuristics.base import Heuristic
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.heuristics.obvious_points import finite_box


class Multistart(Heuristic):
    name, share = "multistart", 0.1
    starts_from_scratch = True
    _starts = 0

    def applies(self) -> bool:
        """Over linear rows, the points of a bounded relaxation are better starts."""
        problem = self._problem
        is_convex = self._relaxation.enforced_sides.is_convex(self._relaxation.layout)
        is_hard = problem.nonlinear_rows.any() or self._run.bound == -np.inf
        return bool(is_hard and not (is_convex or problem.integer.all()))

    def _start(self) -> Floats:
        problem, run, box = self._problem, self._run, self._relaxation.box
        self._starts += 1
        if self._starts == 1 and run.guess is not None:
            return np.nan_to_num(run.reduce(run.guess))
        lower, upper = finite_box(problem, box.lower[: problem.size], box.upper[: problem.size])
        shares = np.random.default_rng([run.settings.seed % 2**31, self._starts]).random(problem.size)
        # The exact middle is often a pole, or a stationary point by symmetry.
        return lower + (upper - lower) * (0.35 + 0.3 * shares if self._starts < 3 else shares)

    def improve(self, x: Floats) -> Floats:
        start: Floats | None = self._start()
        if start is not None and self._problem.integer.any():
            start = local_optimum(self._problem, self._run, start, is_relaxed=True)
        if start is not None:
            self.complete(start)
        return x
