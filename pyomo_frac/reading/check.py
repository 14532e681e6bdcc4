"""Checks a point on the user's own expressions, independently of how they were read."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.tolerances import FEASIBILITY_CAP, NOISE
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.reading import Reading
from pyomo_frac.reading.values import PreciseValues, Values

# The two evaluations round differently, so this one allows a little more than the search did.
_LENIENCE = 1.9


class Written:
    """The model behind a reading, as the `WrittenModel` of a run."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        sides = np.abs(np.array([side[::2] for side in reading.sides], dtype=float).reshape(-1, 2))
        self.caps = FEASIBILITY_CAP * np.where(np.isfinite(sides), sides, 0.0).max(1, initial=1.0)

    def objective(self, point: Floats) -> tuple[float, float]:
        reading = self._reading
        true, plain = (kind(reading, point)(reading.objective.expr) for kind in (PreciseValues, Values))
        return reading.sense * float(true), reading.sense * plain

    def violations(self, point: Floats, rows: Ints) -> Floats:
        """The larger of the true violation and the one that the user would compute."""
        evaluations = [kind(self._reading, point) for kind in (PreciseValues, Values)]
        misses = []
        for lower, body, upper in map(self._reading.sides.__getitem__, rows.tolist()):
            levels = [evaluation(body) for evaluation in evaluations]
            both = [float(level - min(max(level, lower), upper)) for level in levels]
            misses.append(math.nan if math.isnan(sum(both)) else max(both, key=abs))
        return np.array(misses)


def verify(
    reading: Reading, point: Floats, values: Values | None = None, accuracy: float = 0.0
) -> tuple[float, str | None]:
    """The user's objective at `point`, good to `accuracy`, and what is wrong with the point, if anything."""
    problem, values = reading.problem, values or Values(reading, point)
    objective, error = (0.0, 0.0) if reading.objective is None else values.rounded(reading.objective.expr)
    if math.isnan(objective) or error > max(accuracy, NOISE * abs(objective)):
        objective = float(PreciseValues(reading, point)(reading.objective.expr))
    if not math.isfinite(objective):
        return objective, f"{name_of(reading.objective)} is undefined at the point"
    outside = ~((problem.lower <= point) & (point <= problem.upper)) | (problem.integer & (point % 1 != 0))
    for column in np.flatnonzero(outside):
        return objective, f"variable '{reading.variables[column].name}' is outside its domain"
    return objective, _violated_constraint(reading, point, values)


def _violated_constraint(reading: Reading, point: Floats, values: Values) -> str | None:
    levels, errors = np.array([values.rounded(side[1]) for side in reading.sides]).reshape(-1, 2).T
    lower, upper = np.array([side[::2] for side in reading.sides], dtype=float).reshape(-1, 2).T
    excess = np.maximum(lower - levels, levels - upper)
    if (excess + errors <= 0).all():
        return None
    evaluator, caps = evaluator_of(reading.problem), Written(reading).caps
    # Summands that cancel in reading are missing from the tolerance of a row, but not from its error.
    allowed = _LENIENCE * np.fmin(evaluator.row_tolerances(evaluator.extend(point)) + 2 * errors, caps)
    doubtful, precise = np.flatnonzero(~(excess + errors <= allowed)).tolist(), None
    for row in doubtful:
        precise = precise or PreciseValues(reading, point)
        level, name = precise(reading.sides[row][1]), name_of(reading.constraints[row])
        if math.isnan(level):
            return f"{name} is undefined at the point"
        if (miss := float(max(float(lower[row]) - level, level - float(upper[row])))) > allowed[row]:
            return f"{name} is violated by {miss:.3g}"
    return None
