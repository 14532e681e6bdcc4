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
from pyomo_frac.subsolvers.lp.data import LinearData
from pyomo_frac.subsolvers.lp.polish import polish_duals
from pyomo_frac.subsolvers.lp.working_set import with_working_set
from pyomo_frac.subsolvers.protocol import Answer, Backend, Lp, LpBackend, Outcome

_PATIENCE = 40
# On scaled data: a larger violation, or distance between value and safe bound, asks for a second try.
_SLOPPY = 1e-6
# A careful solve multiplies the costs by this, which divides the solver's dual tolerance by as much.
_MAGNIFICATION = 2.0**17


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
    _last_refusal: str | None = None

    @property
    def is_failing(self) -> bool:
        """Whether an open question is more likely the LP solver's fault than the model's."""
        return self.failures > 0.1 * self.solves

    def answer_for(self, error: RuntimeError) -> Answer:
        """What a backend's failure says of its LP: nothing."""
        if isinstance(error, SubsolverFailure):
            self._last_refusal = str(error)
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
        if self.failures_in_a_row >= _PATIENCE:
            raise Stop(Status.error, self.failure_message)

    @property
    def failure_message(self) -> str:
        if self.last_failure == self._last_refusal:
            return (
                f"the LP solver keeps failing ({self.last_failure}). Check lp_options and the solver's "
                "licence, or try another lp_solver"
            )
        return (
            f"the LP solver keeps failing ({self.last_failure}). That comes from numbers of very different "
            "sizes: tighten wide bounds and large penalties, change units, or try another lp_solver"
        )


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


class LinearProgram:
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
        self._load(
            rows, row_lower, row_upper, lower, upper, np.ones(len(lower)) if scales is None else scales
        )

    def _load(
        self, rows: Sparse, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats, scales: Floats
    ) -> None:
        self.scales = scales
        rows = rows if isinstance(rows, sparse.csr_array) else sparse.csr_array(rows)
        values, self._row_factors = self._scaled(rows.indptr, rows.indices, rows.data)
        scaled = sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)
        self._data = LinearData(
            scaled,
            row_lower * self._row_factors,
            row_upper * self._row_factors,
            lower / scales,
            upper / scales,
        )
        self._backend: LpBackend | None = None
        self._cost: Floats | None = None

    def unscaled(self, cost: Floats) -> Lp:
        """The LP as it now stands, without its scaling."""
        data, matrix = self._data, self._data.matrix()
        values = (
            matrix.data / self.scales[matrix.indices] / np.repeat(self._row_factors, np.diff(matrix.indptr))
        )
        rows = sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
        sides = data.row_lower / self._row_factors, data.row_upper / self._row_factors
        return Lp(cost, rows, *sides, data.lower * self.scales, data.upper * self.scales)

    def rescale(self, scales: Floats) -> None:
        """Take other sizes of the columns. The LP stays exactly the same, but the warm start is lost."""
        lp, count = self.unscaled(scales), self._data.loaded
        self._load(lp.rows[:count], lp.row_lower[:count], lp.row_upper[:count], lp.lower, lp.upper, scales)
        first = lp.rows.indptr[count]
        if count < len(lp.row_upper):
            added = lp.rows.indptr[count:] - first, lp.rows.indices[first:], lp.rows.data[first:]
            self.add_rows(*added, lp.row_upper[count:])

    @property
    def added(self) -> int:
        return self._data.added

    def _loaded(self) -> LpBackend:
        """The backend, loaded anew from our own copy if it was lost."""
        if self._backend is None:
            data, count = self._data, self._data.loaded
            backend = with_working_set(self.resources.backend(), data.rows)
            sides = data.row_lower[:count], data.row_upper[:count]
            backend.load(data.rows, *(array.copy() for array in (*sides, data.lower, data.upper)))
            if data.added:
                added: tuple[Any, ...] = (
                    data.starts,
                    data.columns,
                    data.values,
                    data.row_lower[count:],
                    data.row_upper[count:],
                )
                backend.add_rows(*(array.copy() for array in added))
            self._backend, self._cost = backend, None
        return self._backend

    def _tell(self, change: str, *arrays: Any) -> None:
        if self._backend is not None and len(arrays[-1]):
            try:
                getattr(self._backend, change)(*arrays)
            except RuntimeError:
                self._backend = None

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
        self._tell(
            "set_coefficients",
            data.owners[changed] + data.loaded,
            data.columns[changed],
            data.values[changed],
        )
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

    def _ask(self, cost: Floats, question: Callable[[LpBackend, float], Answer]) -> Answer:
        resources = self.resources
        resources.clock.check()
        if not math.isfinite(cost.sum()):
            # HiGHS would loop on it, past every limit.
            return Answer(Outcome.unclear, message="a cost is not finite")
        resources.solves += 1
        try:
            backend = self._loaded()
            if self._cost is None or (cost != self._cost).any():
                backend.set_cost(cost)
                self._cost = cost
            return question(backend, resources.clock.remaining)
        except RuntimeError as error:
            self._backend = None
            return resources.answer_for(error)

    def minimize(self, cost: Floats, key: Hashable = None) -> Solution:
        """`key` names a cost that recurs, so that a backend can start where its last solve ended."""
        cost = cost * self.scales
        scale = math.ldexp(1.0, math.frexp(np.abs(cost).max(initial=0.0))[1])
        cost /= scale
        if len(cost) == 0:
            feasible = self._data.violation(cost) <= 0
            return (
                Solution(Outcome.optimal, 0.0, cost, 0.0)
                if feasible
                else Solution(Outcome.infeasible, math.inf)
            )
        answer = self._ask(cost, lambda backend, seconds: backend.solve(seconds, key=key))
        solution, certain = self._check(answer, cost, scale)
        is_sharp = solution.value - solution.bound <= NOISE * solution.summands < math.inf
        if solution.point is not None and ((self.is_careful and not is_sharp) or not certain):
            large = _MAGNIFICATION * cost
            answer = self._ask(large, lambda backend, seconds: backend.solve(seconds, key=key))
            second, is_confirmed = self._check(answer, large, scale / _MAGNIFICATION)
            if second.point is not None and second.bound >= solution.bound:
                solution, certain = second, is_confirmed
            elif second.outcome is Outcome.unbounded and solution.bound == -math.inf:
                solution, certain = second, True
        if not certain:
            answer = self._ask(cost, lambda backend, seconds: backend.solve(seconds, cold=True))
            second = self._check(answer, cost, scale)[0]
            # A checked point refutes a claim of infeasibility; of two points, keep the better bound.
            if solution.point is None or (second.point is not None and second.bound >= solution.bound):
                solution = second
        self.resources.count_outcome(solution.outcome, answer.message)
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
            if is_proved or data.is_plainly_infeasible():
                return Solution(Outcome.infeasible, math.inf), True
            return Solution(Outcome.unclear), False
        if answer.outcome is Outcome.unbounded:
            is_possible = bool(np.isinf(np.where(cost > 0, data.lower, data.upper)[cost != 0]).any())
            return Solution(Outcome.unbounded if is_possible else Outcome.unclear), is_possible
        if (
            answer.outcome is Outcome.unclear
            or point is None
            or not math.isfinite(value := float(cost @ point))
        ):
            return Solution(Outcome.unclear), False
        proof = data.safe_bound(
            cost, np.zeros(len(self._row_factors)) if duals is None else duals, point, answer.priced
        )
        if proof.bound == -math.inf and duals is not None:
            # On a column without a bound, the last digits of the multipliers decide.
            sides = data.row_lower, data.row_upper, data.lower, data.upper
            proof = data.safe_bound(cost, polish_duals(Lp(cost, data.matrix(), *sides), duals), point)
        solution = Solution(Outcome.optimal, scale * proof.bound, point * self.scales, scale * value)
        solution.summands = scale * proof.summands
        if duals is not None:
            solution.reduced = scale * proof.reduced / self.scales
            solution.duals = scale * proof.duals * self._row_factors
        if abs(value - proof.bound) <= _SLOPPY * (1 + abs(value)):
            return solution, True
        if data.violation(point) > _SLOPPY * (1 + np.abs(point).max()):
            return Solution(Outcome.unclear, solution.bound), False
        return solution, False
