"""An LP whose answers can be trusted: scaled on the way in, checked and retried on the way out."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.arrays import Floats, Ints, Mask, Sparse
from pyomo_frac.clock import Clock, Status, Stop
from pyomo_frac.errors import FracoptError
from pyomo_frac.subsolvers.data import LinearData
from pyomo_frac.subsolvers.protocol import Answer, Backend, Outcome, Watcher
from pyomo_frac.subsolvers.working_set import with_working_set
from pyomo_frac.units import power_of_two

_PATIENCE = 40
# On scaled data: a larger violation, or distance between value and safe bound, asks for a second try.
_SLOPPY = 1e-6
# MILP solvers compare objective values with absolute tolerances, so their costs are scaled up.
_INTEGER_COST = 1024.0


@dataclass
class Resources:
    """What all the LPs of one solve share."""

    backend: Callable[[], Backend]
    clock: Clock
    solves: int = 0
    failures: int = 0
    failures_in_a_row: int = 0
    last_failure: str = ""

    @property
    def is_failing(self) -> bool:
        """Whether an open question is more likely the LP solver's fault than the model's."""
        return self.failures > 0.1 * self.solves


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


def _row_scales(starts: Ints, values: Floats) -> Floats:
    """Powers of two that bring the largest entry of each row near one."""
    largest = np.maximum.reduceat(np.append(np.abs(values), 0.0), starts[:-1])
    return 1 / power_of_two(np.where(starts[1:] > starts[:-1], largest, 1.0))


class LinearProgram:
    """Minimizes costs over fixed rows, changing bounds, and `<=` rows that are added and deleted.

    `units` are the natural sizes of the columns, as powers of two. Added rows are numbered from zero.
    """

    def __init__(
        self,
        resources: Resources,
        rows: Sparse,
        row_lower: Floats,
        row_upper: Floats,
        lower: Floats,
        upper: Floats,
        units: Floats | None = None,
    ) -> None:
        self._resources = resources
        self.units = np.ones(len(lower)) if units is None else units
        rows = rows if isinstance(rows, sparse.csr_array) else sparse.csr_array(rows)
        values = rows.data * self.units[rows.indices]
        self._scales = _row_scales(rows.indptr, values)
        values *= np.repeat(self._scales, np.diff(rows.indptr))
        scaled = sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)
        self._data = LinearData(
            scaled, row_lower * self._scales, row_upper * self._scales, lower / self.units, upper / self.units
        )
        self._backend: Backend | None = None
        self._cost: Floats | None = None

    @property
    def added(self) -> int:
        return self._data.added

    def _loaded(self) -> Backend:
        """The backend, loaded anew from our own copy if it was lost."""
        if self._backend is None:
            data, count = self._data, self._data.loaded
            backend = with_working_set(self._resources.backend(), data.rows)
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
            except (FracoptError, Stop):
                raise
            except Exception:
                self._backend = None

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        data = self._data
        lower, upper = lower / self.units, upper / self.units
        changed = ((lower != data.lower) | (upper != data.upper)).nonzero()[0]
        data.lower, data.upper = lower, upper
        self._tell("set_bounds", changed, lower[changed], upper[changed])

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change the sides of fixed rows."""
        lower, upper = lower * self._scales[rows], upper * self._scales[rows]
        self._data.row_lower[rows], self._data.row_upper[rows] = lower, upper
        self._tell("set_row_bounds", rows, lower, upper)

    def _scaled(self, starts: Ints, columns: Ints, values: Floats) -> tuple[Floats, Floats]:
        values = values * self.units[columns]
        scales = _row_scales(starts, values)
        return values * np.repeat(scales, starts[1:] - starts[:-1]), scales

    def add_rows(self, starts: Ints, columns: Ints, values: Floats, upper: Floats) -> None:
        """Append rows `<= upper`. Row i has the entries `starts[i]:starts[i + 1]`."""
        values, scales = self._scaled(starts, columns, values)
        upper = upper * scales
        self._scales = np.concatenate([self._scales, scales])
        self._data.append(starts, columns, values, upper)
        self._tell("add_rows", starts, columns, values, np.full(len(upper), -np.inf), upper)

    def update_rows(self, rows: Ints, values: Floats, upper: Floats) -> None:
        """Give added rows, in rising order, new values for all their entries and new sides."""
        data = self._data
        lengths = data.starts[rows + 1] - data.starts[rows]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.arange(starts[-1]) + np.repeat(data.starts[rows] - starts[:-1], lengths)
        values, scales = self._scaled(starts, data.columns[entries], values)
        rows, upper = rows + data.loaded, upper * scales
        self._scales[rows] = scales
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
        self._scales = np.delete(self._scales, rows + self._data.loaded)
        self._tell("delete_rows", rows + self._data.loaded)

    def slacks(self, point: Floats) -> Floats:
        """The scaled slack of each added row."""
        return self._data.row_upper[self._data.loaded :] - self._data.added_levels(point / self.units)

    def _ask(self, cost: Floats, question: Callable[[Backend, float], Answer]) -> Answer:
        resources = self._resources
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
        except (FracoptError, Stop, _Passing):
            raise
        except Exception as error:
            self._backend = None
            return Answer(Outcome.unclear, message=f"{type(error).__name__}: {error}")

    def _counted(self, solution: Solution, message: str) -> Solution:
        resources = self._resources
        if solution.outcome is not Outcome.unclear:
            resources.failures_in_a_row = 0
            return solution
        resources.clock.check()
        resources.failures += 1
        resources.failures_in_a_row += 1
        resources.last_failure = message or "its answer did not check out"
        if resources.failures_in_a_row >= _PATIENCE:
            raise Stop(Status.error, f"the LP solver keeps failing: {resources.last_failure}")
        return solution

    def minimize(self, cost: Floats, key: Hashable = None) -> Solution:
        """`key` names a cost that recurs, so that a backend can start where its last solve ended."""
        cost = cost * self.units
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
        solution, certain = self._judge(answer, cost, scale)
        if not certain:
            answer = self._ask(cost, lambda backend, seconds: backend.solve(seconds, cold=True))
            second = self._judge(answer, cost, scale)[0]
            # A checked point refutes a claim of infeasibility; of two points, keep the better bound.
            if solution.point is None or (second.point is not None and second.bound >= solution.bound):
                solution = second
        return self._counted(solution, answer.message)

    def _judge(self, answer: Answer, cost: Floats, scale: float) -> tuple[Solution, bool]:
        """What an answer shows, and whether that is beyond doubt."""
        data, point, duals = self._data, answer.point, answer.duals
        if answer.outcome is Outcome.infeasible:
            if duals is None:
                return Solution(Outcome.infeasible, math.inf), False
            rays = (duals, answer.priced), (-duals, None)
            if any(data.safe_bound(0.0, ray, None, priced).bound > 0 for ray, priced in rays):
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
        solution = Solution(Outcome.optimal, scale * value, point * self.units, scale * value)
        if duals is not None:
            bound, duals, reduced = data.safe_bound(cost, duals, point, answer.priced)
            solution.bound, solution.reduced = scale * bound, scale * reduced / self.units
            solution.duals = scale * duals * self._scales
            if abs(value - bound) <= _SLOPPY * (1 + abs(value)):
                return solution, True
        if data.violation(point) > _SLOPPY * (1 + np.abs(point).max()):
            return Solution(Outcome.unclear, -math.inf if duals is None else solution.bound), False
        return solution, duals is None

    def minimize_integer(
        self, cost: Floats, integer: Mask, rel_gap: float, abs_gap: float, watcher: Watcher
    ) -> Solution:
        """Solve as a MILP. The bound is the backend's word: no duals exist to check it with."""
        cost = cost * self.units
        scale = float(power_of_two(np.abs(cost).max())) / _INTEGER_COST

        def watch(point: Floats | None, bound: float) -> None:
            try:
                watcher(None if point is None else point * self.units, bound * scale)
            except Exception as error:
                raise _Passing from error

        def ask(backend: Backend, seconds: float) -> Answer:
            return backend.solve_integer(integer, seconds, rel_gap, abs_gap / scale, watch)

        try:
            answer = self._ask(cost / scale, ask)
            if answer.outcome is Outcome.infeasible:
                # No certificate comes with that, so it has to be said twice, the second time afresh.
                self._backend = None
                answer = self._ask(cost / scale, ask)
        except _Passing as passing:
            assert passing.__cause__ is not None
            raise passing.__cause__ from None
        solution = Solution(answer.outcome, -math.inf if answer.bound is None else scale * answer.bound)
        point = answer.point
        if answer.outcome is Outcome.infeasible:
            solution.bound = math.inf
        elif point is not None and self._data.violation(point) <= 10 * _SLOPPY * (1 + np.abs(point).max()):
            solution.point, solution.value = point * self.units, float(cost @ point)
            solution.bound = min(solution.bound, solution.value)
        elif answer.outcome is Outcome.optimal:
            solution = Solution(Outcome.unclear)
        return solution if self._resources.clock.remaining <= 0 else self._counted(solution, answer.message)


class _Passing(Exception):
    """Carries an exception of the watcher past the handling of backend failures."""
