"""A dense, scaled LP on HiGHS, with as little work around each solve as can be.

Its answers are unchecked. The caller makes them safe, as with `weak_duality`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.subsolvers.lp.data import dual_bound, usable_duals
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.program import ReloadingProgram, Resources
from pyomo_frac.subsolvers.lp.working_set import WorkingSet, is_worth_a_working_set
from pyomo_frac.subsolvers.protocol import Answer, LpBackend, Outcome

# The error of a reduced cost, as a share of the size of its summands.
_SUM_ERROR = 4 * ROUNDING


class Limits(NamedTuple):
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats


def weak_duality(limits: Limits, duals: Floats, reduced: Floats, sizes: Floats) -> Floats:
    """A lower bound on `(reduced + duals @ rows) @ z`, for one set of multipliers or one in each row.

    The columns are nonnegative and bounded. `sizes` bounds the summands that went into any reduced cost.
    """
    sides = np.where(duals > 0, limits.row_lower, np.where(duals < 0, limits.row_upper, 0.0))
    reduced = reduced - _SUM_ERROR * sizes[..., None]
    return dual_bound(duals, sides, reduced, np.where(reduced > 0, limits.lower, limits.upper), _SUM_ERROR)[0]


class DenseProgram(ReloadingProgram):
    def __init__(
        self, resources: Resources, rows: Floats, limits: Limits, core: Floats | None = None
    ) -> None:
        """`rows` is not copied. `core` is the part of it that decides whether a working set pays."""
        core = rows if core is None else core
        self.resources, self.rows = resources, rows
        self.limits = Limits(*(ends.copy() for ends in limits))
        self._has_set = is_worth_a_working_set(int(np.count_nonzero(core)), core.shape)
        #: The calls of `suggest` and `keep`, which each new working set is given.
        self._hints: list[Callable[[WorkingSet], None]] = []

    def _load_backend(self) -> LpBackend:
        highs = self.resources.backend()
        assert isinstance(highs, HighsBackend)
        self._highs = highs
        if not self._has_set:
            highs.load(sparse.csr_array(self.rows), *self.limits)
            return highs
        working_set = WorkingSet(highs)
        working_set.load(self.rows, *self.limits)
        for hint in self._hints:
            hint(working_set)
        return working_set

    def suggest(self, columns: Ints) -> None:
        """Name columns that are likely to be used, before the first solve."""
        self._hints.append(lambda working_set: working_set.suggest(columns))

    def keep(self, rows: Ints, columns: Ints) -> None:
        """Name rows and columns that are always used, before the first solve."""
        self._hints.append(lambda working_set: working_set.keep(rows, columns))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.limits.lower[columns], self.limits.upper[columns] = lower, upper
        self._tell("set_bounds", columns, lower, upper)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.limits.row_lower[rows], self.limits.row_upper[rows] = lower, upper
        self._tell("set_row_bounds", rows, lower, upper)

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        self.rows[rows, columns] = values
        self._tell("set_coefficients", rows, columns, values)

    def minimize(self, cost: Floats, is_nearby: bool = False) -> Answer:
        """A point and multipliers, or multipliers that suggest infeasibility, or neither.

        `is_nearby` says that the last point is still feasible or nearly so, which suits the primal simplex.
        A cost must not change while it is in use.
        """

        def solve(backend: LpBackend, seconds: float, cold: bool = False) -> Answer:
            self._highs.prefer_primal(is_nearby)
            return backend.solve(seconds, cold)

        answer = self._ask(cost, solve)
        if answer.outcome is Outcome.unclear:
            answer = self._ask(cost, partial(solve, cold=True))
        if answer.duals is not None and answer.priced is None:
            answer.duals = usable_duals(answer.duals, self.limits.row_lower, self.limits.row_upper)
            answer.priced = answer.duals @ self.rows
        return answer
