"""Duals and reduced costs at an attained optimum, with the integer variables fixed."""

import dataclasses
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyomo_frac.clock import Clock, Stop
from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.problem import Term
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.reading import Reading
from pyomo_frac.reading.values import values_by_id
from pyomo_frac.solver.loader import Multipliers
from pyomo_frac.solver.stationarity import NoMultipliers, Stationarity
from pyomo_frac.subsolvers.lp.program import Resources
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler
from pyomo_frac.subsolvers.protocol import Backend


def switched_off(reading: Reading, point: Floats) -> Mask:
    """The big-M rows that stand for nothing at a point. One can be active all the same."""
    is_off = np.zeros(len(reading.constraints), dtype=bool)
    if reading.copied is not None:
        by_id = values_by_id(reading, point)
        for row, switch in reading.copied.switches.items():
            is_off[row] = plain_value(switch, by_id) == 0
    return is_off


def detached(reading: Reading, point: Floats) -> Reading:
    """What the multipliers need of the reading of a private copy, so that results do not keep the copy."""
    problem, is_off = reading.problem, switched_off(reading, point)
    problem = dataclasses.replace(
        problem,
        terms=tuple(Term(term.function, term.arguments) for term in problem.terms),
        row_lower=np.where(is_off, -math.inf, problem.row_lower),
        row_upper=np.where(is_off, math.inf, problem.row_upper),
    )
    return Reading(problem, [], [], [], None, reading.sense)


@releasing_scheduler
def multipliers(
    reading: Reading,
    point: Floats,
    backend: Callable[[], Backend],
    seconds: float,
    shown: tuple[list[int], list[int]] | None = None,
) -> Multipliers:
    """The duals and reduced costs, or why there are none. `shown` has the user's rows and columns."""
    problem, count = reading.problem, len(reading.problem.row_lower)
    rows, columns = shown or (list(range(count)), list(reading.own_columns))
    places = count + np.array(columns, dtype=np.int64)
    wanted = np.zeros(count + problem.size, dtype=bool)
    wanted[rows] = wanted[places] = True
    with np.errstate(all="ignore"):
        try:
            found = Stationarity(problem, point, problem.integer, Resources(backend, Clock(seconds)))
        except Stop as stop:
            return Multipliers(objection=stop.message)
        except NoMultipliers as reason:
            return Multipliers(objection=str(reason))
        is_unique = None
        # The multipliers are worth having even if the test of their uniqueness cannot be finished.
        with suppress(Stop, NoMultipliers):
            is_unique = not found.ambiguous(wanted).any()
    if found.is_relaxed and not is_unique:
        return Multipliers(objection="they are not unique at the breakpoint of a concave term")
    values = reading.sense * found.values + 0.0
    is_unique = False if found.arbitrary[wanted].any() else is_unique
    return Multipliers(values[:count].tolist(), values[places].tolist(), is_unique=is_unique)
