"""A dense, scaled LP on HiGHS, with as little work around each solve as can be.

Its answers are mere suggestions, which `weak_duality` or the caller makes safe. If HiGHS fails, the answer is
unclear, and the LP is loaded anew from our own copy.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.subsolvers.lp.data import usable_duals
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.program import Resources
from pyomo_frac.subsolvers.lp.working_set import WorkingSet, is_worth_a_working_set
from pyomo_frac.subsolvers.protocol import Answer, Outcome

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
    sides = np.where(duals > 0, limits.row_lower, np.where(duals < 0, limits.row_upper, 0.0)) * duals
    reduced = reduced - _SUM_ERROR * sizes[..., None]
    losses = np.minimum(reduced, 0.0) @ (limits.upper - limits.lower)
    rounding = _SUM_ERROR * (np.abs(sides).sum(-1) - losses)
    return sides.sum(-1) + reduced @ limits.lower + losses - rounding


class DenseProgram:
    def __init__(
        self, resources: Resources, rows: Floats, limits: Limits, core: Floats | None = None
    ) -> None:
        """It takes over `rows`. `core` is the part of them that decides whether a working set pays."""
        core = rows if core is None else core
        self._resources, self.rows = resources, rows
        self.limits = Limits(*(ends.copy() for ends in limits))
        self._has_set = is_worth_a_working_set(int(np.count_nonzero(core)), core.shape)
        self._backend: HighsBackend | WorkingSet | None = None
        self._cost: Floats | None = None
        #: The calls of `suggest` and `keep`, which each new working set is given.
        self._hints: list[Callable[[WorkingSet], None]] = []

    def _loaded(self) -> HighsBackend | WorkingSet:
        if self._backend is None:
            highs = self._resources.backend()
            assert isinstance(highs, HighsBackend)
            self._highs, self._cost = highs, None
            if self._has_set:
                self._backend = working_set = WorkingSet(highs)
                working_set.load_dense(self.rows, *self.limits)
                for hint in self._hints:
                    hint(working_set)
            else:
                self._backend = highs
                highs.load(sparse.csr_array(self.rows), *self.limits)
        return self._backend

    def _tell(self, change: str, *arrays: Any) -> None:
        if self._backend is not None:
            try:
                getattr(self._backend, change)(*arrays)
            except RuntimeError:
                self._backend = None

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

    def _solve(self, cost: Floats, is_nearby: bool, is_cold: bool) -> Answer:
        try:
            backend = self._loaded()
            if cost is not self._cost:
                backend.set_cost(cost)
                self._cost = cost
            self._highs.prefer_primal(is_nearby)
            return backend.solve(self._resources.clock.remaining, is_cold)
        except RuntimeError as error:
            self._backend = None
            return self._resources.answer_for(error)

    def minimize(self, cost: Floats, is_nearby: bool = False) -> Answer:
        """A point and multipliers, or multipliers that suggest infeasibility, or neither.

        `is_nearby` says that the last point is still feasible or nearly so, which suits the primal simplex.
        A cost must not change while it is in use.
        """
        resources = self._resources
        if cost is not self._cost and not math.isfinite(cost.sum()):
            # HiGHS would loop on it, past every limit.
            return Answer(Outcome.unclear)
        for is_cold in (False, True):
            resources.clock.check()
            resources.solves += 1
            answer = self._solve(cost, is_nearby, is_cold)
            if answer.outcome is not Outcome.unclear:
                break
        if answer.duals is not None and answer.priced is None:
            answer.duals = usable_duals(answer.duals, self.limits.row_lower, self.limits.row_upper)
            answer.priced = answer.duals @ self.rows
        return answer
