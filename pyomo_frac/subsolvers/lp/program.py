"""An LP whose answers can be trusted: scaled on the way in, checked and retried on the way out."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.clock import Clock, Status, Stop
from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.subsolvers.failures import SubsolverFailure
from pyomo_frac.subsolvers.lp.data import LinearData, is_plainly_infeasible
from pyomo_frac.subsolvers.lp.polish import polish_duals
from pyomo_frac.subsolvers.lp.working_set import with_working_set
from pyomo_frac.subsolvers.protocol import Answer, Backend, Lp, LpBackend, Outcome

_MAX_FAILURES_IN_A_ROW = 40
# On scaled data: a larger violation, or distance between value and safe bound, asks for a second try.
_ANSWER_TOLERANCE = 1e-6
# A careful solve multiplies the costs by this, which divides the solver's dual tolerance by as much.
_CAREFUL_COST_FACTOR = 2.0**17


@dataclass
class Resources:
    """What all the LPs of one solve share."""

    backend: Callable[[], Backend]
    clock: Clock
    solves: int = 0
    #: The arithmetic steps of the engines that need no LP.
    array_work: float = 0.0
    failures: int = 0
    failures_in_a_row: int = 0
    last_failure: str = ""
    _last_solver_error: str | None = None

    @property
    def is_failing(self) -> bool:
        """Whether so many LPs failed that an open gap is likely the LP solver's fault."""
        return self.failures > 0.1 * self.solves

    def answer_for(self, error: RuntimeError) -> Answer:
        """The unclear answer that stands for a backend's failure."""
        if isinstance(error, SubsolverFailure):
            self._last_solver_error = str(error)
        return Answer(Outcome.unclear, message=str(error))

    def count_outcome(self, outcome: Outcome, message: str) -> None:
        """Keep track of unclear answers, and end the solve once they are all that comes."""
        if outcome is not Outcome.unclear:
            self.failures_in_a_row = 0
            return
        self.clock.check()
        self.failures += 1
        self.failures_in_a_row += 1
        self.last_failure = message or "its answer did not check out"
        if self.failures_in_a_row >= _MAX_FAILURES_IN_A_ROW:
            raise Stop(Status.error, self.failure_message)

    @property
    def failure_message(self) -> str:
        advice = "Check lp_options and the solver's licence"
        if self.last_failure != self._last_solver_error:
            advice = "That comes from numbers of very different sizes: "
            advice += "tighten wide bounds and large penalties, change units"
        return f"the LP solver keeps failing ({self.last_failure}). {advice}, or try another lp_solver"


@dataclass
class Solution:
    outcome: Outcome
    #: A lower bound that holds whatever the outcome: infinity if infeasible.
    bound: float = -math.inf
    point: Floats | None = None
    value: float = math.nan
    #: The multipliers and reduced costs that prove `bound`, if the backend gives duals.
    duals: Floats | None = None
    reduced: Floats | None = None
    #: The size of the numbers that add up to `bound`.
    summands: float = 0.0

    def plus(self, constant: float) -> Solution:
        """The solution for an objective with a constant added."""
        bound, value, summands = self.bound + constant, self.value + constant, self.summands + abs(constant)
        return replace(self, bound=bound, value=value, summands=summands)

    @property
    def is_nonnegative(self) -> bool:
        """Whether the bound is at least zero, or short of that by no more than the rounding of its sum."""
        return self.bound >= -NOISE * self.summands > -math.inf


def row_factors_of(starts: Ints, values: Floats) -> Floats:
    """Powers of two that bring the largest entry of each row near one."""
    largest = np.maximum.reduceat(np.append(np.abs(values), 0.0), starts[:-1])
    return 1 / power_of_two(np.where(starts[1:] > starts[:-1], largest, 1.0))


class ReloadingProgram:
    """An LP in a backend that may fail at any call. It is then loaded anew from our own copy."""

    resources: Resources
    _backend: LpBackend | None = None
    _cost: Floats | None = None

    def _load_backend(self) -> LpBackend:
        raise NotImplementedError

    def _tell(self, change: str, *arrays: Any) -> None:
        """Repeat in the backend a change that was made to our own copy."""
        if self._backend is not None and len(arrays[-1]):
            try:
                getattr(self._backend, change)(*arrays)
            except RuntimeError:
                self._backend = None

    def _ask(self, cost: Floats, solve: Callable[[LpBackend, float], Answer]) -> Answer:
        resources = self.resources
        resources.clock.check()
        if cost is not self._cost and not math.isfinite(cost.sum()):
            # HiGHS would loop on it, past every limit.
            return Answer(Outcome.unclear, message="a cost is not finite")
        resources.solves += 1
        try:
            if self._backend is None:
                self._backend, self._cost = self._load_backend(), None
            if cost is not self._cost and (self._cost is None or (cost != self._cost).any()):
                self._backend.set_cost(cost)
            self._cost = cost
            return solve(self._backend, resources.clock.remaining)
        except RuntimeError as error:
            self._backend = None
            return resources.answer_for(error)


class LinearProgram(ReloadingProgram):
    """Minimizes costs over fixed rows, changing bounds, and `<=` rows that are added and deleted.

    `scales` are the natural sizes of the columns, as powers of two. Added rows are numbered from zero.
    """

    def __init__(
        self,
        resources: Resources,
        rows: Sparse,
        row_lower: Floats,
        row_upper: Floats,
        lower: Floats,
        upper: Floats,
        scales: Floats | None = None,
    ) -> None:
        self.resources = resources
        #: Whether every solve takes the slower route that also sees the smallest costs.
        self.is_careful = False
        #: To be turned off before the first solve if nearly all rows and columns are known to matter.
        self.may_use_working_set = True
        scales = np.ones(len(lower)) if scales is None else scales
        self._load(rows, row_lower, row_upper, lower, upper, scales)

    def _load(
        self, rows: Sparse, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats, scales: Floats
    ) -> None:
        self.scales = scales
        rows = rows if isinstance(rows, sparse.csr_array) else sparse.csr_array(rows)
        values, self._row_factors = self._scaled(rows.indptr, rows.indices, rows.data)
        scaled = sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)
        sides = row_lower * self._row_factors, row_upper * self._row_factors
        self._data, self._backend = LinearData(scaled, *sides, lower / scales, upper / scales), None

    def unscaled(self, cost: Floats) -> Lp:
        """The LP as it now stands, without its scaling."""
        lp, factors = self._data.as_lp(cost), self._row_factors
        values = lp.rows.data / self.scales[lp.rows.indices] / factors[lp.entry_rows]
        rows = sparse.csr_array((values, lp.rows.indices, lp.rows.indptr), shape=lp.rows.shape)
        sides = lp.row_lower / factors, lp.row_upper / factors
        return Lp(cost, rows, *sides, lp.lower * self.scales, lp.upper * self.scales)

    def rescale(self, scales: Floats) -> None:
        """Take other sizes of the columns. The LP stays exactly the same, but the warm start is lost."""
        lp, count = self.unscaled(scales), self._data.loaded
        self._load(lp.rows[:count], lp.row_lower[:count], lp.row_upper[:count], lp.lower, lp.upper, scales)
        added = lp.rows[count:]
        self.add_rows(added.indptr, added.indices, added.data, lp.row_upper[count:])

    @property
    def added(self) -> int:
        return self._data.added

    def _load_backend(self) -> LpBackend:
        data, count = self._data, self._data.loaded
        backend: LpBackend = (whole := self.resources.backend())
        if self.may_use_working_set:
            backend = with_working_set(whole, data.rows)
        limits = data.row_lower[:count], data.row_upper[:count], data.lower, data.upper
        backend.load(data.rows, *map(np.copy, limits))
        if data.added:
            sides = data.row_lower[count:].copy(), data.row_upper[count:].copy()
            backend.add_rows(data.starts.copy(), data.columns.copy(), data.values.copy(), *sides)
        return backend

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        data = self._data
        lower, upper = lower / self.scales, upper / self.scales
        changed = ((lower != data.lower) | (upper != data.upper)).nonzero()[0]
        data.lower, data.upper = lower, upper
        self._tell("set_bounds", changed, lower[changed], upper[changed])

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change the sides of fixed rows."""
        lower, upper = lower * self._row_factors[rows], upper * self._row_factors[rows]
        self._data.row_lower[rows], self._data.row_upper[rows] = lower, upper
        self._tell("set_row_bounds", rows, lower, upper)

    def _scaled(self, starts: Ints, columns: Ints, values: Floats) -> tuple[Floats, Floats]:
        values = values * self.scales[columns]
        row_factors = row_factors_of(starts, values)
        return values * np.repeat(row_factors, starts[1:] - starts[:-1]), row_factors

    def add_rows(self, starts: Ints, columns: Ints, values: Floats, upper: Floats) -> None:
        """Append rows `<= upper`. Row i has the entries `starts[i]:starts[i + 1]`."""
        values, row_factors = self._scaled(starts, columns, values)
        upper = upper * row_factors
        self._row_factors = np.concatenate([self._row_factors, row_factors])
        self._data.append(starts, columns, values, upper)
        self._tell("add_rows", starts, columns, values, np.full(len(upper), -np.inf), upper)

    def update_rows(self, rows: Ints, values: Floats, upper: Floats) -> None:
        """Give added rows, in rising order, new values for all their entries and new sides."""
        data = self._data
        lengths = data.starts[rows + 1] - data.starts[rows]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.arange(starts[-1]) + np.repeat(data.starts[rows] - starts[:-1], lengths)
        values, row_factors = self._scaled(starts, data.columns[entries], values)
        rows, upper = rows + data.loaded, upper * row_factors
        self._row_factors[rows] = row_factors
        changed = entries[values != data.values[entries]]
        data.values[entries] = values
        places = data.owners[changed] + data.loaded, data.columns[changed]
        self._tell("set_coefficients", *places, data.values[changed])
        moved = rows[upper != data.row_upper[rows]]
        data.row_upper[rows] = upper
        self._tell("set_row_bounds", moved, data.row_lower[moved], data.row_upper[moved])

    def delete_rows(self, rows: Ints) -> None:
        """Delete added rows, given in rising order. Later ones move up."""
        self._data.delete(rows)
        self._row_factors = np.delete(self._row_factors, rows + self._data.loaded)
        self._tell("delete_rows", rows + self._data.loaded)

    def slacks(self, point: Floats) -> Floats:
        """The scaled slack of each added row."""
        return self._data.row_upper[self._data.loaded :] - self._data.added_levels(point / self.scales)

    def _attempt(self, cost: Floats, scale: float, **how: Any) -> tuple[Solution, bool]:
        answer = self._ask(cost, lambda backend, seconds: backend.solve(seconds, **how))
        self._last_message = answer.message
        return self._check(answer, cost, scale)

    def minimize(self, cost: Floats, key: Hashable = None) -> Solution:
        """`key` names a cost that recurs, so that a backend can start where its last solve ended."""
        cost = cost * self.scales
        scale = math.ldexp(1.0, math.frexp(np.abs(cost).max(initial=0.0))[1])
        cost /= scale
        if len(cost) == 0:
            if self._data.as_lp(cost).violation(cost) > 0:
                return Solution(Outcome.infeasible, math.inf)
            return Solution(Outcome.optimal, 0.0, cost, 0.0)
        solution, certain = self._attempt(cost, scale, key=key)
        is_sharp = solution.value - solution.bound <= NOISE * solution.summands < math.inf
        if solution.point is not None and ((self.is_careful and not is_sharp) or not certain):
            factor = _CAREFUL_COST_FACTOR
            second, is_confirmed = self._attempt(factor * cost, scale / factor, key=key)
            if second.point is not None and second.bound >= solution.bound:
                solution, certain = second, is_confirmed
            elif second.outcome is Outcome.unbounded and solution.bound == -math.inf:
                solution, certain = second, True
        if not certain:
            second = self._attempt(cost, scale, cold=True)[0]
            # A checked point refutes a claim of infeasibility; of two points, keep the better bound.
            if solution.point is None or (second.point is not None and second.bound >= solution.bound):
                solution = second
        self.resources.count_outcome(solution.outcome, self._last_message)
        return solution

    def bounded_by(self, cost: Floats, duals: Floats) -> Solution:
        """The bound that multipliers of the rows prove, wherever they come from."""
        cost = cost * self.scales
        size = float(power_of_two(np.abs(cost).max()))
        proof = self._data.safe_bound(cost / size, duals / self._row_factors / size, None)
        return Solution(Outcome.optimal, size * proof.bound, summands=size * proof.summands)

    def _check(self, answer: Answer, cost: Floats, scale: float) -> tuple[Solution, bool]:
        """What an answer shows, and whether that is beyond doubt."""
        data, point, duals = self._data, answer.point, answer.duals
        if answer.outcome is Outcome.infeasible:
            rays = () if duals is None else ((duals, answer.priced), (-duals, None))
            is_proved = any(data.safe_bound(0.0, ray, None, priced).bound > 0 for ray, priced in rays)
            if is_proved or is_plainly_infeasible(data.as_lp(cost)):
                return Solution(Outcome.infeasible, math.inf), True
            return Solution(Outcome.unclear), False
        if answer.outcome is Outcome.unbounded:
            is_possible = bool(np.isinf(np.where(cost > 0, data.lower, data.upper)[cost != 0]).any())
            return Solution(Outcome.unbounded if is_possible else Outcome.unclear), is_possible
        value = math.nan if point is None else float(cost @ point)
        if answer.outcome is Outcome.unclear or point is None or not math.isfinite(value):
            return Solution(Outcome.unclear), False
        multipliers = np.zeros(len(self._row_factors)) if duals is None else duals
        proof = data.safe_bound(cost, multipliers, point, answer.priced)
        if proof.bound == -math.inf and duals is not None:
            # On a column without a bound, the last digits of the multipliers decide.
            proof = data.safe_bound(cost, polish_duals(data.as_lp(cost), duals), point)
        solution = Solution(Outcome.optimal, scale * proof.bound, point * self.scales, scale * value)
        solution.summands = scale * proof.summands
        if duals is not None:
            solution.reduced = scale * proof.reduced / self.scales
            solution.duals = scale * proof.duals * self._row_factors
        if abs(value - proof.bound) <= _ANSWER_TOLERANCE * (1 + abs(value)):
            return solution, True
        if data.as_lp(cost).violation(point) > _ANSWER_TOLERANCE * (1 + np.abs(point).max()):
            return Solution(Outcome.unclear, solution.bound), False
        return solution, False
