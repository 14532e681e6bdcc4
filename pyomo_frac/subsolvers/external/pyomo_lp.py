"""A backend on any Pyomo solver of LPs and MILPs."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats, Ints, Mask, Sparse
from pyomo_frac.core.tolerances import INTEGRALITY, LP, ROUNDING
from pyomo_frac.subsolvers.external import diagnosis
from pyomo_frac.subsolvers.external.discovery import Source
from pyomo_frac.subsolvers.external.drivers import Claim, Driver, Reply, driver_for
from pyomo_frac.subsolvers.external.mirror import Mirror
from pyomo_frac.subsolvers.lp.polish import polish_duals, polish_point
from pyomo_frac.subsolvers.protocol import Answer, Lp, Outcome, Watcher

# The relative gap at which MILP solvers stop by default.
_DEFAULT_REL_GAP = 1e-4
_NEGLIGIBLE_ENTRY = 1e-13
# The share of a value that can be lost in a solution file.
_PRINTING_ERROR = 2.0**-20


class _LoadedSolver:
    """A solver with the model that it holds."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self._mirror: Mirror | None = None
        self._was_integer = False

    def solve(self, lp: Lp, seconds: float, options: dict[str, Any], fresh: bool) -> tuple[Reply, Answer]:
        """The answer is optimal if the solver says so and gives a point, and otherwise unclear."""
        if self._mirror is None or len(self._mirror.variables) != len(lp.cost):
            self._mirror = Mirror(len(lp.cost))
        mirror, integer = self._mirror, lp.integer is not None
        scale = 1.0 if integer else self.driver.dialect.magnify
        mirror.show(lp.magnified(scale))
        if not mirror.has_rows:
            return _on_box(lp)
        fresh, self._was_integer = fresh or integer or self._was_integer, integer
        reply = self.driver.solve(mirror.model, seconds, options, fresh, duals=not integer)
        answer = Answer(Outcome.unclear, message=reply.message)
        if not reply.loaded or not (reply.claim is Claim.optimal or (integer and reply.claim is Claim.limit)):
            return reply, answer
        point = mirror.point() / scale
        if integer and np.abs(point - np.round(point))[lp.integer].max(initial=0.0) > 1e3 * INTEGRALITY:
            return reply, answer
        if reply.duals is not None:
            answer.duals = polish_duals(lp, mirror.duals(reply.duals, len(lp.row_lower)) / scale)
        answer.point = _polished(lp, point, answer.duals)
        if reply.claim is Claim.optimal:
            answer.outcome = Outcome.optimal
        return reply, answer


def _polished(lp: Lp, point: Floats, duals: Floats | None) -> Floats:
    """Polishing moves values onto nearby bounds. Keep the solver's point if it is feasible and better."""
    polished, own = polish_point(lp, point, duals), np.clip(point, lp.lower, lp.upper)
    if lp.integer is not None:
        own = np.where(lp.integer, np.round(own), own)
    levels, rounding = lp.rows @ own, ROUNDING * (abs(lp.rows) @ np.abs(own))
    is_feasible = ((lp.row_lower - rounding <= levels) & (levels <= lp.row_upper + rounding)).all()
    return own if is_feasible and lp.cost @ (polished - own) > LP * np.abs(lp.cost).max() else polished


def _on_box(lp: Lp) -> tuple[Reply, Answer]:
    """Solve an LP without rows, which not every solver accepts."""
    point = np.where(lp.cost > 0, lp.lower, np.where(lp.cost < 0, lp.upper, np.clip(0.0, lp.lower, lp.upper)))
    if not np.isfinite(point).all():
        return Reply(Claim.other, ""), Answer(Outcome.unbounded)
    reply = Reply(Claim.optimal, "", bound=float(lp.cost @ point))
    return reply, Answer(Outcome.optimal, point, np.zeros(len(lp.row_lower)))


def _plainly_infeasible(lp: Lp) -> bool:
    empty = np.diff(lp.rows.indptr) == 0
    misses_zero = (lp.row_lower > LP) | (lp.row_upper < -LP)
    return bool((lp.lower > lp.upper).any() or ((lp.row_lower > lp.row_upper) | (empty & misses_zero)).any())


class PyomoBackend:
    """Keeps the LP as arrays, and brings a Pyomo model up to date with them before each solve."""

    # GLPK scales larger costs down again.
    largest_integer_cost = 1024.0

    def __init__(self, source: Source, options: dict[str, Any] | None = None) -> None:
        self._source, self._options = source, options
        self._main = _LoadedSolver(driver_for(source.create(), options))
        self._auxiliary: _LoadedSolver | None = None

    def load(self, rows: Sparse, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats) -> None:
        self._rows = sparse.csr_array(rows)
        self._sides, self._box = np.array([row_lower, row_upper]), np.array([lower, upper])
        self._cost: Floats = np.zeros(len(lower))

    def set_cost(self, cost: Floats) -> None:
        self._cost = cost.copy()

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._box[:, columns] = lower, upper

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._sides[:, rows] = lower, upper

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        self._rows[rows, columns] = values

    def add_rows(self, starts: Ints, columns: Ints, values: Floats, lower: Floats, upper: Floats) -> None:
        added = sparse.csr_array((values, columns, starts), shape=(len(upper), len(self._cost)))
        self._rows = sparse.vstack([self._rows, added], format="csr")
        self._sides = np.concatenate([self._sides, [lower, upper]], axis=1)

    def delete_rows(self, rows: Ints) -> None:
        kept = np.delete(np.arange(self._rows.shape[0]), rows)
        self._rows, self._sides = self._rows[kept], self._sides[:, kept]

    def _current(self) -> Lp:
        rows = self._rows.copy()
        rows.data[np.abs(rows.data) < _NEGLIGIBLE_ENTRY] = 0.0
        rows.eliminate_zeros()
        return Lp(self._cost, rows, self._sides[0], self._sides[1], self._box[0], self._box[1])

    def solve(self, seconds: float, cold: bool = False, key: Hashable = None) -> Answer:
        lp, clock = self._current(), Clock(seconds)
        if _plainly_infeasible(lp):
            return Answer(Outcome.infeasible)
        options = self._main.driver.dialect.careful if cold else {}
        reply, answer = self._main.solve(lp, seconds, options, cold)
        if answer.outcome is not Outcome.unclear or reply.claim is Claim.limit:
            return self._refined(lp, self._with_duals(lp, answer, clock), clock)
        infeasible = self._prove_infeasible(lp, clock, options)
        if infeasible.outcome is not Outcome.optimal:
            return infeasible
        if self._has_ray(lp, clock):
            return Answer(Outcome.unbounded)
        answer = self._solve_auxiliary(diagnosis.widened(lp, 10 * LP), clock, options)
        return self._with_duals(lp, answer, clock)

    def _with_duals(self, lp: Lp, answer: Answer, clock: Clock) -> Answer:
        """If the solver gave a point but no duals, have it solve the dual LP too."""
        if answer.point is not None and answer.duals is None:
            dual_point = self._solve_auxiliary(diagnosis.dual_of(lp), clock, {}).point
            if dual_point is not None:
                answer.duals = polish_duals(lp, diagnosis.row_duals(lp, dual_point))
        return answer

    def _refined(self, lp: Lp, answer: Answer, clock: Clock) -> Answer:
        """If printing rounded the point off a binding row, solve for the lost digits."""
        point, duals = answer.point, answer.duals
        if point is None or duals is None:
            return answer
        if diagnosis.slackness(lp, point, duals) > 10 * LP * np.abs(lp.cost).max():
            nearby = diagnosis.around(lp, point, _PRINTING_ERROR).magnified(1 / _PRINTING_ERROR)
            step = self._solve_auxiliary(nearby, clock, {}).point
            if step is not None:
                answer.point = np.clip(point + _PRINTING_ERROR * step, lp.lower, lp.upper)
        return answer

    def _solve_auxiliary(self, lp: Lp, clock: Clock, options: dict[str, Any]) -> Answer:
        """Solve another LP without disturbing the model that the main solver holds."""
        if clock.remaining <= 0:
            return Answer(Outcome.unclear, message="it ran out of time")
        self._auxiliary = self._auxiliary or _LoadedSolver(driver_for(self._source.create(), self._options))
        return self._auxiliary.solve(lp, clock.remaining, options, True)[1]

    def _prove_infeasible(self, lp: Lp, clock: Clock, options: dict[str, Any]) -> Answer:
        """Infeasible with its ray, optimal if the rows can be met, or unclear."""
        relaxed = diagnosis.least_violation(lp)
        answer = self._solve_auxiliary(relaxed, clock, options)
        if answer.point is None or answer.point[-1] <= 2 * LP:
            return answer
        answer = self._with_duals(relaxed, answer, clock)
        ray = None if answer.duals is None else diagnosis.farkas_ray(answer.duals)
        return Answer(Outcome.infeasible, duals=ray)

    def _has_ray(self, lp: Lp, clock: Clock) -> bool:
        if np.isfinite(np.where(lp.cost > 0, lp.lower, lp.upper)[lp.cost != 0]).all():
            return False
        ray = self._solve_auxiliary(diagnosis.best_ray(lp), clock, {}).point
        return ray is not None and bool(lp.cost @ ray < -LP * np.abs(lp.cost).max())

    def solve_integer(
        self, integer: Mask, seconds: float, rel_gap: float, abs_gap: float, watcher: Watcher
    ) -> Answer:
        lp, clock, dialect = self._current(), Clock(seconds), self._main.driver.dialect
        lp = lp._replace(
            lower=np.where(integer, np.ceil(lp.lower - INTEGRALITY), lp.lower),
            upper=np.where(integer, np.floor(lp.upper + INTEGRALITY), lp.upper),
            integer=integer,
        )
        if _plainly_infeasible(lp):
            return Answer(Outcome.infeasible)
        gaps = {name: gap for name, gap in ((dialect.rel_gap, rel_gap), (dialect.abs_gap, abs_gap)) if name}
        reply, answer = self._main.solve(lp, seconds, dialect.integer | gaps, True)
        if answer.point is not None or reply.claim is Claim.limit:
            return self._bounded(lp, reply, answer)
        # Without a cost the MILP cannot be unbounded, so that "infeasible" is no longer ambiguous.
        if clock.remaining > 0:
            costless = lp._replace(cost=np.zeros(len(lp.cost)))
            reply, feasible = self._main.solve(costless, clock.remaining, dialect.integer, True)
            if feasible.point is not None:
                return Answer(Outcome.unbounded) if self._has_ray(lp, clock) else answer
            if reply.claim is Claim.infeasible and clock.remaining > 0:
                return Answer(Outcome.infeasible)
        relaxed = self._prove_infeasible(lp, clock, {})
        return Answer(Outcome.infeasible) if relaxed.outcome is Outcome.infeasible else answer

    def _bounded(self, lp: Lp, reply: Reply, answer: Answer) -> Answer:
        """Add the bound to the answer for a MILP."""
        dialect, optimal = self._main.driver.dialect, answer.outcome is Outcome.optimal
        value = None if answer.point is None else float(lp.cost @ answer.point)
        answer.bound = reply.bound
        if dialect.read_bound and reply.log:
            answer.bound = dialect.read_bound(reply.log, value, reply.bound, optimal)
        if value is not None and dialect.gap_message and dialect.gap_message in reply.log:
            answer.outcome = Outcome.optimal
        if answer.bound is None and optimal and value is not None:
            answer.bound = value - _DEFAULT_REL_GAP * abs(value)
        return answer
