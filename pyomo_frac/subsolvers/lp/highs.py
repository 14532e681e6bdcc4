"""The default backend: one warm HiGHS model in this process."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from highspy import HighsModelStatus, HighsStatus, cb
from highspy._core import _Highs

from pyomo_frac.core.arrays import Floats, Ints, Mask, Sparse
from pyomo_frac.core.tolerances import INTEGRALITY, LP
from pyomo_frac.errors import OptionError
from pyomo_frac.subsolvers.lp.bases import Bases
from pyomo_frac.subsolvers.protocol import Answer, Outcome, Watcher

_FIXED = {"output_flag": False, "parallel": "off", "small_matrix_value": 1e-12}
# The data come scaled, and answers are checked. Strategy 0 lets HiGHS take the primal simplex after a change
# of cost, and Devex weights (1) spare it from computing exact ones for every new basis.
_WARM = {
    "solver": "simplex",
    "presolve": "off",
    "simplex_strategy": 0,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "rebuild_refactor_solution_error_tolerance": -1.0,
    "primal_feasibility_tolerance": LP,
    "dual_feasibility_tolerance": LP,
}
_COLD = {
    **_WARM,
    "simplex_strategy": 1,
    "simplex_scale_strategy": 2,
    "simplex_dual_edge_weight_strategy": -1,
    "rebuild_refactor_solution_error_tolerance": 1e-8,
    "primal_feasibility_tolerance": 10 * LP,
    "dual_feasibility_tolerance": 0.1 * LP,
}
_PRESOLVED = {**_COLD, "presolve": "on"}
# On a very large LP the interior-point method is the quickest way to a first basis. Later solves keep
# HiGHS's scaling, without which the primal simplex takes thousands of steps to confirm that basis.
_INTERIOR = {**_PRESOLVED, "solver": "ipx"}
_WARM_AND_SCALED = {**_COLD, "simplex_strategy": 0}
_PRIMAL_STRATEGY = 4
_ROWS_FOR_PRESOLVE, _ROWS_FOR_INTERIOR_POINT = 1500, 10_000
_INTEGER = {"mip_feasibility_tolerance": INTEGRALITY}
_OUTCOMES = {
    HighsModelStatus.kOptimal: Outcome.optimal,
    HighsModelStatus.kInfeasible: Outcome.infeasible,
    HighsModelStatus.kUnbounded: Outcome.unbounded,
}
# From this many nonzeros on, one solve can last long enough to need a way in for Ctrl-C.
_NONZEROS_FOR_INTERRUPTS = 30_000
# What exceptions of C++ become in Python, besides RuntimeError.
_CPP_ERRORS = (ValueError, IndexError, OverflowError, MemoryError)


class HighsFailure(RuntimeError):
    """HiGHS refused a model or broke down on it."""


def _run(highs: Any) -> None:
    try:
        highs.run()
    except _CPP_ERRORS as error:
        raise HighsFailure(f"HiGHS failed: {error}") from error


class _Listener:
    """Lets Python run during a solve, as for Ctrl-C, and keeps its exception until HiGHS has returned."""

    def __init__(self, watcher: Watcher | None) -> None:
        self._watcher = watcher
        self.raised: BaseException | None = None

    def __call__(self, kind: int, message: str, state: Any, reply: Any, data: Any) -> None:
        improved = kind == int(cb.HighsCallbackType.kCallbackMipImprovingSolution)
        try:
            if self._watcher and self.raised is None:
                self._watcher(np.array(state.mip_solution) if improved else None, state.mip_dual_bound)
        except BaseException as error:
            self.raised = error
        if not improved:
            reply.user_interrupt = self.raised is not None


class HighsBackend:
    largest_integer_cost = 2.0**20
    #: A point whose integers the next MILP solve tries first.
    start: Floats | None = None

    def __init__(self, options: dict[str, Any] | None = None) -> None:
        self._options = options or {}
        self._highs = self._fresh(_WARM)
        self._listening = self._has_basis = self._prefers_primal = False
        self._bases = Bases(self._highs)
        self._all_columns = np.zeros(0, dtype=np.int32)

    def _fresh(self, options: dict[str, Any]) -> Any:
        highs = _Highs()
        self._configure(highs, _FIXED | options)
        return highs

    def _configure(self, highs: Any, options: dict[str, Any]) -> None:
        for name, value in (options | self._options).items():
            if highs.setOptionValue(name, value) == HighsStatus.kError:
                raise OptionError(f"HiGHS does not take the option {name}={value!r} of lp_options.")

    def load(self, rows: Sparse, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats) -> None:
        self._highs.clearModel()
        self._bases = Bases(self._highs)
        self._check(self._highs.addVars(len(lower), lower, upper))
        self._bases.columns.append(len(lower))
        self.add_rows(rows.indptr, rows.indices, rows.data, row_lower, row_upper)

    def _check(self, status: Any) -> None:
        if status == HighsStatus.kError:
            raise HighsFailure("HiGHS rejected a change to its model")

    def set_cost(self, cost: Floats) -> None:
        if len(cost) != len(self._all_columns):
            self._all_columns = np.arange(len(cost), dtype=np.int32)
        self._highs.changeColsCost(len(cost), self._all_columns, cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._check(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        change = self._highs.changeCoeff
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            change(*entry)

    def add_rows(self, starts: Ints, columns: Ints, values: Floats, lower: Floats, upper: Floats) -> None:
        self._check(self._highs.addRows(len(lower), lower, upper, len(values), starts, columns, values))
        self._bases.rows.append(len(lower))

    def delete_rows(self, rows: Ints) -> None:
        self._check(self._highs.deleteRows(len(rows), rows))
        self._bases.rows.delete(rows)

    def add_columns(
        self, starts: Ints, rows: Ints, values: Floats, cost: Floats, lower: Floats, upper: Floats
    ) -> None:
        self._check(self._highs.addCols(len(cost), cost, lower, upper, len(values), starts, rows, values))
        self._bases.columns.append(len(cost))

    def delete_columns(self, columns: Ints) -> None:
        self._check(self._highs.deleteCols(len(columns), columns))
        self._bases.columns.delete(columns)

    def prefer_primal(self, is_preferred: bool) -> None:
        """Take the primal simplex even if the last basis is no longer feasible, until a cold solve."""
        if is_preferred != self._prefers_primal and "simplex_strategy" not in self._options:
            self._prefers_primal = is_preferred
            self._highs.setOptionValue("simplex_strategy", _PRIMAL_STRATEGY if is_preferred else 0)

    def solve(self, seconds: float, cold: bool = False, key: Hashable = None) -> Answer:
        highs = self._highs
        if not self._listening and highs.getNumNz() > _NONZEROS_FOR_INTERRUPTS:
            self._listening = True
            highs.setCallback(_Listener(None), None)
            highs.startCallback(cb.HighsCallbackType.kCallbackSimplexInterrupt)
            highs.startCallback(cb.HighsCallbackType.kCallbackIpmInterrupt)
        self._bases.turn_to(key)
        if cold:
            highs.clearSolver()
            self._configure(highs, _COLD)
        # Presolve pays on a large sparse LP, until there is a basis to start from.
        presolves = highs.getNumRow() > _ROWS_FOR_PRESOLVE and (cold or not self._has_basis)
        is_very_large = presolves and highs.getNumRow() > _ROWS_FOR_INTERIOR_POINT
        if presolves:
            self._configure(highs, _INTERIOR if is_very_large and not cold else _PRESOLVED)
        # A warm solve on a thin box can cycle without end. HiGHS's clock runs across solves.
        size = highs.getNumRow() + highs.getNumCol()
        highs.setOptionValue("simplex_iteration_limit", 1000 + (200 if cold else 10) * size)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
        _run(highs)
        answer = self._answer()
        if answer.outcome is Outcome.optimal:
            self._bases.keep()
            self._has_basis = True
        if cold or presolves:
            self._prefers_primal = False
            self._configure(highs, _WARM_AND_SCALED if is_very_large else _WARM)
        return answer

    def _answer(self) -> Answer:
        status = self._highs.getModelStatus()
        outcome = _OUTCOMES.get(status, Outcome.unclear)
        if outcome is Outcome.optimal:
            solution = self._highs.getSolution()
            return Answer(outcome, np.array(solution.col_value), np.array(solution.row_dual))
        if outcome is Outcome.infeasible:
            # The primal simplex leaves no ray, and HiGHS would take it again to look for one.
            self.prefer_primal(False)
            _, found, ray = self._highs.getDualRay()
            return Answer(outcome, duals=np.array(ray) if found else None)
        return Answer(outcome, message=self._highs.modelStatusToString(status))

    def solve_integer(
        self, integer: Mask, seconds: float, rel_gap: float, abs_gap: float, watcher: Watcher
    ) -> Answer:
        limits = {"time_limit": max(seconds, 0.0), "mip_rel_gap": rel_gap, "mip_abs_gap": abs_gap}
        highs = self._fresh(_INTEGER | limits)
        highs.passModel(self._highs.getLp())
        columns = np.flatnonzero(integer)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
        if self.start is not None:
            highs.setSolution(len(columns), columns.astype(np.int32), self.start[columns])
        listener = _Listener(watcher)
        highs.setCallback(listener, None)
        highs.startCallback(cb.HighsCallbackType.kCallbackMipInterrupt)
        highs.startCallback(cb.HighsCallbackType.kCallbackMipImprovingSolution)
        try:
            _run(highs)
        finally:
            if listener.raised is not None:
                raise listener.raised
        status, solution = highs.getModelStatus(), highs.getSolution()
        outcome = _OUTCOMES.get(status, Outcome.unclear)
        trusted = outcome is Outcome.optimal or status == HighsModelStatus.kTimeLimit
        return Answer(
            outcome,
            np.array(solution.col_value) if solution.value_valid else None,
            bound=highs.getInfo().mip_dual_bound if trusted else -math.inf,
            message=highs.modelStatusToString(status),
        )
