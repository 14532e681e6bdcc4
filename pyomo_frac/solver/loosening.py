"""Leaves a row its feasibility tolerance after constants or fixed variables have used it up.

A point that we return may miss a row by its tolerance. Once variables are fixed at that point, the miss is
part of the row's constant, and the exact model has lost that point or all of them. Loosening a row keeps
every bound valid, but points would then miss the row for no reason, so it is done only where it is needed.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.tolerances import FEASIBILITY, LP, NOISE
from pyomo_frac.reading.check import Written
from pyomo_frac.reading.inputs import leaves_of
from pyomo_frac.reading.reading import Reading

# The shares of the tolerance that are tried before all of it, so that the optimum moves as little as it can.
_SMALLER_SHARES = (1e-4, 1e-2)


def _tolerances(reading: Reading, wanted: Mask) -> Floats:
    """What the constants and fixed variables of each wanted row add to its tolerance."""
    tolerances, problem = np.zeros(len(wanted)), reading.problem
    for row in np.flatnonzero(wanted).tolist():
        lower, body, upper = reading.sides[row]
        leaves = leaves_of(body).nodes.values()
        side = max(abs(end) for end in (0.0, lower, upper) if abs(end) < np.inf)
        if reading.constant_sizes[row] or any(leaf.is_variable_type() and leaf.fixed for leaf in leaves):
            size = side + reading.constant_sizes[row]
            tolerances[row] = FEASIBILITY * size or LP * evaluator_of(problem).typical_summands[row]
        if side != float(f"{side:.13g}"):
            # Nobody types so many digits. Python computed this side, and left its rounding error in it.
            tolerances[row] += NOISE * max(side, 1.0)
    return np.minimum(tolerances, 0.9 * Written(reading).caps)


def _loosened(reading: Reading, amounts: Floats) -> Reading:
    problem = reading.problem
    sides = {"row_lower": problem.row_lower - amounts, "row_upper": problem.row_upper + amounts}
    # A side that was zero would now suggest that its variables are tiny.
    problem = dataclasses.replace(problem, **sides, scales=evaluator_of(problem).scales)  # type: ignore[arg-type]
    return dataclasses.replace(reading, problem=problem, loosened_by=amounts)


def admitting(reading: Reading, point: Floats) -> Reading:
    """The reading, loosened just enough to hold `point` if that meets every row within its tolerance.

    An equality in continuous variables stays as it is, since presolve relies on it and a point can follow it.
    """
    problem, evaluator = reading.problem, evaluator_of(reading.problem)
    z = evaluator.extend(point)
    excess, own = evaluator.row_excess(z), evaluator.row_tolerances(z)
    sizes = np.abs(np.nan_to_num([problem.row_lower, problem.row_upper], posinf=0.0, neginf=0.0)).max(0)
    is_continuous = np.append(~problem.integer, np.ones(len(problem.terms), dtype=bool))
    is_missed = excess > NOISE * sizes
    wanted = is_missed & ((problem.row_lower < problem.row_upper) | (abs(problem.rows) @ is_continuous == 0))
    if not (wanted.any() and (excess <= Written(reading).caps).all()):
        return reading
    tolerances = _tolerances(reading, is_missed)
    wanted &= tolerances > 0
    if not (wanted.any() and (excess <= own + tolerances).all()):
        return reading
    return _loosened(reading, np.where(wanted, excess + NOISE * sizes, 0.0))


def loosened_until_feasible(reading: Reading, has_point: Callable[[Problem], bool]) -> Reading | None:
    """The reading with the least loosening that leaves a point, or None if its tolerance leaves none."""
    tolerances = _tolerances(reading, np.ones(len(reading.constraints), dtype=bool))
    if not (tolerances.any() and has_point((loosest := _loosened(reading, tolerances)).problem)):
        return None
    tighter = (_loosened(reading, share * tolerances) for share in _SMALLER_SHARES)
    return next((each for each in tighter if has_point(each.problem)), loosest)
