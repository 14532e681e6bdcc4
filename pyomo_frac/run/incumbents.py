"""Decides whether a point is feasible and what it is worth, in spite of rounding."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.derivatives import row_slopes
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.least_squares import least_change
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.tolerances import FEASIBILITY_CAP

# The objective is evaluated precisely once its rounding error may exceed this share of the gap.
_NOISY_GAP_SHARE = 0.02
# Nearer to a pole than this, the rounding of the model's own numbers matters too, which no precision undoes.
_LEAST_POLE_DISTANCE = 1e-6
# A row that is off by less than this multiple of its rounding error is worth a repair.
_REPAIRABLE_ERRORS = 1e3
_REPAIR_STEPS, _MOST_FAILED_REPAIRS = 40, 10


class WrittenModel(Protocol):
    """The model as its author wrote it, for the questions that rounding leaves open."""

    #: The most by which each row may be off.
    caps: Floats

    def objective(self, point: Floats) -> tuple[float, float]:
        """The minimized objective: its true value, and what plain floating point makes of it."""

    def violations(self, point: Floats, rows: Ints) -> Floats:
        """How far each row is above its upper side (positive) or below its lower one (negative), or NaN."""


class Candidate(NamedTuple):
    point: Floats
    #: No less than the true value. It is higher by up to twice `noise` where rounding matters.
    value: float
    noise: float = 0.0


class Admission:
    """Admits the points of one problem. Without a `written` model, rows are taken as they evaluate."""

    def __init__(self, problem: Problem, written: WrittenModel | None) -> None:
        self._problem, self._evaluator, self.written = problem, evaluator_of(problem), written
        self._failed_repairs = 0
        #: A row whose numbers are so large that no point nearby could be made to meet it.
        self.unmet_row: int | None = None

    def examine(self, x: Floats, to_beat: float, tolerance_at: Callable[[float], float]) -> Candidate | None:
        """The snapped point `x`, or one a few digits from it, if that is feasible and better."""
        evaluator = self._evaluator
        z = evaluator.extend(x)
        if not np.isfinite(z).all() or evaluator.pole_distance(z) == 0 or (x < self._problem.lower).any():
            return None
        if not self._value(z) < to_beat:
            return None
        excess, (noise, errors) = evaluator.row_excess(z), evaluator.rounding_errors(z)
        if (excess + errors > 0).any():
            allowed = evaluator.row_tolerances(z)
            if self.written is not None:
                allowed = np.minimum(allowed, self.written.caps)
            is_coarse = errors > 0.1 * (FEASIBILITY_CAP if self.written is None else self.written.caps)
            if (excess > allowed + np.where(is_coarse, _REPAIRABLE_ERRORS * errors, 0.0)).any():
                return None
            doubtful = np.flatnonzero(is_coarse & (excess + _REPAIRABLE_ERRORS * errors > allowed))
            if len(doubtful) and self.written is not None:
                if (repaired := self._repaired(x, doubtful, allowed[doubtful], errors[doubtful])) is None:
                    return None
                x, z, allowed[doubtful] = repaired, evaluator.extend(repaired), np.inf
                if not (evaluator.row_excess(z) <= allowed).all():
                    return None
        candidate = self._valued(x, z, noise, tolerance_at)
        return candidate if candidate.value < to_beat else None

    def _value(self, z: Floats) -> float:
        return float(self._evaluator.cost @ z) + self._problem.objective.constant

    def _valued(
        self, x: Floats, z: Floats, noise: float, tolerance_at: Callable[[float], float]
    ) -> Candidate:
        """Add its rounding error to a noisy value, so that it prunes no node and an exact one beats it."""
        value = self._value(z)
        if noise <= _NOISY_GAP_SHARE * tolerance_at(value):
            return Candidate(x, value)
        if self.written is not None:
            true, plain = self.written.objective(x)
            if not math.isfinite(true + plain):
                return Candidate(x, math.inf)
            if self._evaluator.pole_distance(z) > _LEAST_POLE_DISTANCE:
                return Candidate(x, true + abs(plain - true), abs(plain - true))
        return Candidate(
            x, value + noise if noise <= tolerance_at(value) or self.written is None else math.inf, noise
        )

    def _repaired(self, x: Floats, rows: Ints, allowed: Floats, errors: Floats) -> Floats | None:
        """Newton steps that move the last digits of `x` until the rows hold as written."""
        assert self.written is not None
        problem, dice = self._problem, np.random.default_rng(0)
        is_equality = (problem.row_lower == problem.row_upper)[rows]
        misses = self.written.violations(x, rows)
        if (np.abs(misses) <= allowed).all():
            return x
        if self._failed_repairs >= _MOST_FAILED_REPAIRS or np.isnan(misses).any():
            return None
        free = np.flatnonzero(~problem.integer & (problem.lower < x) & (x < problem.upper))
        slopes, pushed = row_slopes(problem, self._evaluator.extend(x), rows)[:, free], is_equality.copy()
        for step in range(_REPAIR_STEPS if len(free) else 0):
            pushed |= np.abs(misses) > allowed
            # Inequalities are met with room to spare. For equalities, only luck with the last digit helps.
            targets = -misses - np.where(is_equality, 0.0, np.sign(misses) * errors)
            sizes = np.abs(x[free]) ** (1 - step % 2)
            x = x.copy()
            x[free] += sizes * least_change(slopes[pushed] @ sparse.diags_array(sizes), targets[pushed])
            if step % 4 == 2:
                x[free] += np.spacing(x[free]) * dice.integers(-8, 9, len(free))
            x = np.clip(x, problem.lower, problem.upper)
            misses = self.written.violations(x, rows)
            if (np.abs(misses) <= allowed).all():
                return x
            if np.isnan(misses).any():
                break
        self._failed_repairs += 1
        self.unmet_row = int(rows[np.argmax(np.abs(misses) / allowed)])
        return None
