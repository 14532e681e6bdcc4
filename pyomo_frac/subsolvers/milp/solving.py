"""Solves an LP as a MILP. No duals exist to check its bound, so that counts only within the tolerances."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import MILP
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources, Solution
from pyomo_frac.subsolvers.milp import conditioning
from pyomo_frac.subsolvers.protocol import Answer, Backend, Lp, Outcome, Watcher

# Solvers compare objective values with absolute tolerances, so the largest cost is made at least this.
_MIN_LARGEST_COST = 1024.0
# They prune nodes that gain less than this multiple of their tolerance.
_PRUNING_IN_TOLERANCES = 10.0
# The largest violation of a scaled row at which a solver's point is still worth wrapped on.
_MAX_VIOLATION = 1e-5
_MOST_FREE_COLUMNS = 25


class Accuracy(NamedTuple):
    """The gaps at which the solver may stop, and the error in its bound that its tolerances may cause."""

    rel_gap: float
    abs_gap: float
    doubt: float


@dataclass
class IntegerSolution(Solution):
    #: False if the solver's tolerances were too coarse for its bound to count.
    is_believed: bool = True


def minimize_integer(
    program: LinearProgram,
    cost: Floats,
    integer: Mask,
    cutoff: float,
    accuracy: Accuracy,
    watcher: Watcher,
    start: Floats | None = None,
) -> IntegerSolution:
    """Minimize over the points of `program` below `cutoff`. The bound is never above that.

    `start` has good values for the integers.
    """
    given = program.unscaled(cost)._replace(integer=integer)
    lp = conditioning.narrowed(conditioning.with_idle_columns_fixed(given), cutoff)
    if lp is not None and np.isinf(lp.upper - lp.lower).any():
        lp = conditioning.with_needless_ends_closed(lp)
    if lp is not None and np.isinf(lp.upper - lp.lower).any():
        lp = conditioning.narrowed(_with_closed_ranges(lp, program, cutoff), cutoff)
    if lp is None:
        return IntegerSolution(Outcome.infeasible, cutoff)
    milp = conditioning.conditioned(lp, program.scales)
    if not (milp.lp.integer is not None and milp.lp.integer.any()):
        rest = LinearProgram(program.resources, *lp[1:6], program.scales).minimize(cost)
        return IntegerSolution(rest.outcome, min(rest.bound, cutoff), rest.point, rest.value)
    try:
        solver = _Milp(milp, program.resources, cutoff, accuracy, start)
    except RuntimeError as error:
        program.resources.count_outcome(Outcome.unclear, program.resources.answer_for(error).message)
        return IntegerSolution(Outcome.unclear)
    solution = solver.solve(watcher)
    solution.bound = min(solution.bound, cutoff)
    return solution


def _with_closed_ranges(lp: Lp, program: LinearProgram, cutoff: float) -> Lp:
    """Bound the open columns by LPs: each free one alone, and all the others by their sum."""
    scales, lower, upper = program.scales, lp.lower.copy(), lp.upper.copy()
    region = LinearProgram(program.resources, *lp[1:6], scales)
    if cutoff < math.inf:
        used = np.flatnonzero(lp.cost)
        region.add_rows(np.array([0, len(used)]), used, lp.cost[used], np.array([cutoff]))
    for column in np.flatnonzero(np.isinf(lower) & np.isinf(upper))[:_MOST_FREE_COLUMNS]:
        least = region.minimize(np.eye(1, len(scales), column)[0]).bound
        lower[column] = least if least < math.inf else 0.0
    outward = np.isinf(upper) * 1.0 - np.isinf(lower)
    starts = np.where(outward > 0, lower, np.where(outward < 0, upper, 0.0))
    reach = -region.minimize(-outward / scales).bound - (outward / scales) @ starts
    # Twice the reach, and one scale more, is far beyond any rounding.
    span = (2 * max(float(reach), 0.0) + 1) * scales
    lower, upper = np.where(outward < 0, starts - span, lower), np.where(outward > 0, starts + span, upper)
    return lp._replace(lower=lower, upper=upper)


def _is_feasible(lp: Lp, point: Floats) -> bool:
    return bool(lp.violation(point) <= _MAX_VIOLATION * (1 + np.abs(point).max()))


class _WatcherError(Exception):
    """Carries an exception of the watcher past the handling of backend failures."""


class _Milp:
    def __init__(
        self,
        milp: conditioning.Conditioned,
        resources: Resources,
        cutoff: float,
        accuracy: Accuracy,
        start: Floats | None,
    ) -> None:
        self._start = None if start is None else start[milp.free]
        self._milp, self._resources, self._cutoff, self._accuracy = milp, resources, cutoff, accuracy
        lp, largest = milp.lp, float(power_of_two(np.abs(milp.lp.cost).max()))
        # A reduced cost within the tolerance is taken for zero, and can be worth that over its given range.
        doubt = MILP * (_PRUNING_IN_TOLERANCES + float((lp.upper - lp.lower).sum())) if lp.cost.any() else 0.0
        wanted = 8 * largest * doubt / accuracy.doubt if accuracy.doubt > 0 else math.inf
        largest_cost = resources.backend().largest_integer_cost
        self._scale = largest / float(power_of_two(np.clip(wanted, _MIN_LARGEST_COST, largest_cost)))
        self._doubt = self._scale * doubt
        self._is_believed = self._doubt <= accuracy.doubt and bool(np.isfinite(lp.upper - lp.lower).all())

    def _bound(self, claimed: float | None) -> float:
        if claimed is None or not self._is_believed:
            return -math.inf
        return min(claimed * self._scale - self._doubt + self._milp.constant, self._cutoff)

    def _run(self, backend: Backend, watcher: Watcher) -> Answer:
        lp, (rel_gap, abs_gap, _) = self._milp.lp, self._accuracy
        assert lp.integer is not None

        def watch(point: Floats | None, bound: float) -> None:
            try:
                watcher(None if point is None else self._milp.restore(point), self._bound(bound))
            except Exception as error:
                raise _WatcherError from error

        backend.load(*lp[1:6])
        backend.set_cost(lp.cost / self._scale)
        if self._start is not None and isinstance(backend, HighsBackend):
            backend.start = np.clip(self._start, lp.lower, lp.upper)
        seconds = self._resources.clock.remaining
        return backend.solve_integer(lp.integer, seconds, rel_gap, abs_gap / self._scale, watch)

    def _ask(self, watcher: Watcher) -> Answer:
        self._resources.clock.check()
        self._resources.solves += 1
        try:
            return self._run(self._resources.backend(), watcher)
        except _WatcherError as wrapped:
            assert wrapped.__cause__ is not None
            raise wrapped.__cause__ from None
        except RuntimeError as error:
            return self._resources.answer_for(error)

    def solve(self, watcher: Watcher) -> IntegerSolution:
        answer = self._ask(watcher)
        if answer.outcome is Outcome.infeasible:
            # No certificate comes with that, so a second solve has to confirm it.
            answer = self._ask(watcher)
        solution = IntegerSolution(answer.outcome, self._bound(answer.bound), is_believed=self._is_believed)
        if answer.outcome is Outcome.infeasible:
            solution.bound = self._bound(math.inf)
            solution.outcome = Outcome.infeasible if self._is_believed else Outcome.unclear
        elif answer.point is not None and _is_feasible(self._milp.lp, answer.point):
            solution.point = self._milp.restore(answer.point)
            solution.value = float(self._milp.lp.cost @ answer.point) + self._milp.constant
            solution.bound = min(solution.bound, solution.value)
        elif answer.outcome is Outcome.optimal:
            solution = IntegerSolution(Outcome.unclear)
        if self._resources.clock.remaining > 0 and self._is_believed:
            self._resources.count_outcome(solution.outcome, answer.message)
        return solution
