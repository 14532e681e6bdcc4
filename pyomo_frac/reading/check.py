"""Checks a point on the user's own expressions, independently of how they were read."""

import math
from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Floor
from pyomo_frac.core.tolerances import FEASIBILITY_CAP, JUMP, NOISE
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.ratios import Ratio, find_ratios
from pyomo_frac.reading.reading import Reading
from pyomo_frac.reading.tape import Tape
from pyomo_frac.reading.values import PreciseValues, values_by_id

# The two evaluations round differently, so this one allows a little more than the search did.
_LENIENCE = 1.9


def has_jumps(problem: Problem) -> bool:
    return any(type(term.function) is Floor for term in problem.terms)


class WrittenRows:
    """The constraints as they were written.

    This lasts from one solve to the next while they stay the same.
    """

    def __init__(self, reading: Reading) -> None:
        self._bodies = [side[1] for side in reading.sides]
        self.lower, self.upper = np.array([side[::2] for side in reading.sides], dtype=float).reshape(-1, 2).T
        sides = np.abs([self.lower, self.upper])
        self.caps = FEASIBILITY_CAP * np.where(np.isfinite(sides), sides, 0.0).max(0, initial=1.0)

    @cached_property
    def tape(self) -> Tape:
        return Tape(self._bodies)


class Written:
    """The model behind a reading, as the `WrittenModel` of a run."""

    def __init__(self, reading: Reading) -> None:
        self._reading, memo = reading, reading.problem.region.memo
        if WrittenRows not in memo:
            memo[WrittenRows] = WrittenRows(reading)
        self._rows: WrittenRows = memo[WrittenRows]
        self.caps = self._rows.caps
        if has_jumps(reading.problem):
            # No tolerance may carry a point over the margin beside a jump.
            self.caps = self.caps * (0.1 * JUMP / FEASIBILITY_CAP)

    @cached_property
    def _ratios(self) -> list[Ratio]:
        """Those of the objective, or if it has none those of the constraints."""
        reading, problem = self._reading, self._reading.problem
        found = [] if problem.is_affine(problem.objective) else find_ratios(reading.objective.expr)
        return found or find_ratios(
            *(reading.sides[row][1] for row in np.flatnonzero(problem.nonlinear_rows))
        )

    @cached_property
    def _goal_tape(self) -> Tape:
        """The objective, then the numerator and the denominator of each ratio, which share its nodes."""
        goal = 0.0 if self._reading.objective is None else self._reading.objective.expr
        return Tape(
            [goal, *(part for ratio in self._ratios for part in (ratio.numerator, ratio.denominator))]
        )

    def _goal_at(self, point: Floats) -> tuple[Floats, Floats]:
        return self._goal_tape.at(values_by_id(self._reading, point))

    def ratio_values(self, point: Floats) -> tuple[float, ...]:
        values = self._goal_at(point)[0]
        return tuple((values[1::2] / values[2::2]).tolist())

    def objective(self, point: Floats) -> tuple[float, float]:
        reading = self._reading
        true = float(PreciseValues(reading, point)(reading.objective.expr))
        return reading.sense * true, reading.sense * float(self._goal_at(point)[0][0])

    def violations(self, point: Floats, rows: Ints) -> Floats:
        """The larger of the true violation and the one that the user would compute."""
        precise = PreciseValues(self._reading, point)
        levels = self._rows.tape.at(precise.by_id)[0][rows]
        plain = levels - np.clip(levels, self._rows.lower[rows], self._rows.upper[rows])
        true = np.array([self._true_violation(precise, row) for row in rows.tolist()])
        return np.where(np.isnan(true) | (np.abs(true) > np.abs(plain)), true, plain)

    def _true_violation(self, precise: PreciseValues, row: int) -> float:
        lower, body, upper = self._reading.sides[row]
        level = precise(body)
        return math.nan if math.isnan(level) else float(level - min(max(level, lower), upper))

    def verify(self, point: Floats, accuracy: float = 0.0) -> tuple[float, str | None]:
        """The user's objective at `point`, good to `accuracy`, and any fault of the point."""
        reading, problem = self._reading, self._reading.problem
        objective, error = (float(results[0]) for results in self._goal_at(point))
        if math.isnan(objective) or error > max(accuracy, NOISE * abs(objective)):
            objective = float(PreciseValues(reading, point)(reading.objective.expr))
        if not math.isfinite(objective):
            return objective, f"{name_of(reading.objective)} is undefined at the point"
        outside = ~((problem.lower <= point) & (point <= problem.upper)) | (
            problem.integer & (point % 1 != 0)
        )
        for column in np.flatnonzero(outside):
            return objective, f"variable '{reading.variables[column].name}' is outside its domain"
        return objective, self._violated_constraint(point) or self._violated_structure(point)

    def _violated_structure(self, point: Floats) -> str | None:
        """Checks what the user wrote, and not the rows that stand in for it."""
        if (copied := self._reading.copied) is None:
            return None
        precise = PreciseValues(self._reading, point)
        for component, test in copied.tests:
            if not test(precise.by_id):
                return f"{name_of(component)} is violated"
        for constraint, indicator, (lower, body, upper) in copied.conditional:
            if precise(indicator) and not lower <= (level := precise(body)) <= upper:
                side = lower if level < lower else upper
                allowed = _LENIENCE * FEASIBILITY_CAP * max(abs(side), 1.0) + NOISE * precise.size(body)
                if math.isnan(level) or abs(level - side) > allowed:
                    return f"{name_of(constraint)} is violated, although its disjunct is chosen"
        return None

    def _violated_constraint(self, point: Floats) -> str | None:
        reading, precise = self._reading, PreciseValues(self._reading, point)
        levels, errors = self._rows.tape.at(precise.by_id)
        excess = np.maximum(self._rows.lower - levels, levels - self._rows.upper)
        if (excess + errors <= 0).all():
            return None
        evaluator = evaluator_of(reading.problem)
        # Constants and summands that cancel in reading are missing from the tolerance of a row.
        folded = 2 * errors + NOISE * np.array(reading.constant_sizes) + reading.loosened_by
        allowed = _LENIENCE * np.fmin(evaluator.row_tolerances(evaluator.extend(point)) + folded, self.caps)
        for row in np.flatnonzero(~(excess + errors <= allowed)).tolist():
            miss, name = abs(self._true_violation(precise, row)), name_of(reading.constraints[row])
            if not miss <= allowed[row]:
                return (
                    f"{name} is undefined at the point"
                    if math.isnan(miss)
                    else f"{name} is violated by {miss:.3g}"
                )
        return None
