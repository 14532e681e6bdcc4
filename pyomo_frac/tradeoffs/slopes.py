"""The slope of the optimal value in each mutable Param, by the envelope theorem.

With a variable in place of each Param, and held at the Param's value, the slope is that variable's reduced
cost.
"""

import math
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_frac.clock import Clock, Status, Stop
from pyomo_frac.errors import ModelError
from pyomo_frac.reading import read
from pyomo_frac.solver.interface import FracOpt
from pyomo_frac.solver.loader import warn
from pyomo_frac.solver.session import solve
from pyomo_frac.solver.starting import settings_from
from pyomo_frac.solver.stationarity import NoMultipliers, Stationarity
from pyomo_frac.subsolvers.lp.program import Resources
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler
from pyomo_frac.tradeoffs.lifted_model import LiftedModel

_MOST_NAMES_SHOWN = 5


@releasing_scheduler
def slopes_of(model: Any, options: dict[str, Any]) -> ComponentMap:
    config = (solver := FracOpt()).config.merged(options)
    solved = solve(solver, model, config)
    report = solved.report
    if report.status != Status.optimal.value or solved.reading is None or solved.point is None:
        raise ModelError(f"Slopes need an optimum, and the solve ended as {report.status}: {report.message}.")
    if report.attained is False or solved.objective is None:
        raise ModelError("Slopes need an objective whose best value is attained.")
    lifted = LiftedModel(model, solved.reading, solved.point)
    reading, stand_ins = read(lifted.model), lifted.stand_ins
    count, ids = len(reading.constraints), set(map(id, stand_ins.values()))
    held = np.array([id(variable) in ids for variable in reading.variables], dtype=bool)
    point = np.array([variable.value for variable in reading.variables], dtype=float)
    wanted = np.append(np.zeros(count, dtype=bool), held)
    try:
        with np.errstate(all="ignore"):
            found = Stationarity(
                reading.problem, point, held, Resources(settings_from(config).backend, Clock())
            )
            wanted &= ~found.arbitrary
            while (ambiguous := found.ambiguous(wanted)).any():
                wanted &= ~ambiguous
    except Stop as stop:
        raise ModelError(f"The slopes could not be found: {stop.message}.") from None
    except NoMultipliers as reason:
        raise ModelError(f"The optimal value has no slopes: {reason}.") from None
    values = np.where(wanted & np.isfinite(found.values), reading.sense * found.values + 0.0, np.nan)
    by_id = dict(zip(map(id, reading.variables), values[count:].tolist(), strict=True))
    by_id.update(dict.fromkeys(lifted.without_slope, math.nan))
    slopes = ComponentMap((param, by_id.get(id(variable), 0.0)) for param, variable in stand_ins.items())
    if names := [param.name for param, slope in slopes.items() if math.isnan(slope)]:
        shown = ", ".join(names[:_MOST_NAMES_SHOWN]) + (", ..." if len(names) > _MOST_NAMES_SHOWN else "")
        warn(f"The slope in {shown} is NaN: it is undefined, infinite, or differs between a rise and a fall.")
    return slopes
