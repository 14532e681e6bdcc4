"""A dense, scaled LP on HiGHS whose answers are mere suggestions: its user makes them safe.

A `HighsFailure` says that HiGHS refused the LP or a change to it.
"""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.program import Resources
from pyomo_frac.subsolvers.lp.working_set import WorkingSet, is_worth_a_working_set
from pyomo_frac.subsolvers.protocol import Answer, Outcome


class DenseProgram(WorkingSet):
    def __init__(
        self,
        resources: Resources,
        rows: Floats,
        row_lower: Floats,
        row_upper: Floats,
        lower: Floats,
        upper: Floats,
        core: Floats | None = None,
    ) -> None:
        """`core` is the part of the rows that decides whether a working set pays, if not all of them."""
        backend = resources.backend()
        assert isinstance(backend, HighsBackend)
        super().__init__(backend)
        self._resources, core = resources, rows if core is None else core
        self.load_dense(rows, row_lower.copy(), row_upper.copy(), lower.copy(), upper.copy())
        if not is_worth_a_working_set(int(np.count_nonzero(core)), core.shape):
            self.keep(np.arange(core.shape[0]), np.arange(core.shape[1]))

    def minimize(self, cost: Floats, is_nearby: bool = False) -> Answer:
        """A point and multipliers, or multipliers that suggest infeasibility, or neither.

        `is_nearby` says that the last point is still feasible or nearly so, which suits the primal simplex.
        """
        if not math.isfinite(cost.sum()):
            # HiGHS would loop on it, past every limit.
            return Answer(Outcome.unclear)
        resources = self._resources
        self.set_cost(cost)
        self._inner.prefer_primal(is_nearby)
        for is_cold in (False, True):
            resources.clock.check()
            resources.solves += 1
            answer = self.solve(resources.clock.remaining, is_cold)
            if answer.outcome is not Outcome.unclear:
                break
        return answer
