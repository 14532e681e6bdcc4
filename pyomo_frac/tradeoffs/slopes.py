"""The slope of the optimal value in each mutable Param, by the envelope theorem.

The model is written out again with a variable in place of each Param. Held at the Param's value, that
variable has the slope as its reduced cost.
"""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, Param, VarList
from pyomo.core.expr import is_constant, replace_expressions, value

from pyomo_frac.clock import Clock, Status
from pyomo_frac.core.arrays import Floats
from pyomo_frac.errors import ModelError
from pyomo_frac.reading import read
from pyomo_frac.reading.model import blocks_in
from pyomo_frac.reading.reading import Reading
from pyomo_frac.solver.interface import FracOpt
from pyomo_frac.solver.loader import warn
from pyomo_frac.solver.multipliers import switched_off
from pyomo_frac.solver.session import settings_from, solve
from pyomo_frac.solver.stationarity import NoMultipliers, Stationarity
from pyomo_frac.subsolvers.lp.program import Resources
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler

_MOST_NAMES_SHOWN = 5


def _mutable_params(model: Any) -> dict[str, Any]:
    return {
        member.name: member
        for block, _ in blocks_in(model.model())
        for component in block.component_map(Param).values()
        if component.mutable
        for member in component.sparse_values()
        if isinstance(member(exception=False), Real)
    }


def _has_params(bound: Any) -> bool:
    return bound is not None and not is_constant(bound)


def _relations(reading: Reading, point: Floats) -> Iterator[tuple[Any, Any, Any]]:
    """The sides and the body of each constraint in force, and of each bound with a Param."""
    rows, copied = reading.constraints, reading.copied
    if copied is not None:
        rows, is_off = (
            list(copied.model.component_data_objects(Constraint, active=True)),
            switched_off(reading, point),
        )
        for row in copied.switches:
            # A big-M row has numbers in place of the Params in its sides.
            rows[row] = (
                reading.constraints[row] if reading.constraints[row].ctype is Constraint else rows[row]
            )
        rows = list({id(row): row for row, off in zip(rows, is_off, strict=True) if not off}.values())
    yield from (row.to_bounded_expression() for row in rows)
    for variable in reading.variables:
        if any(map(_has_params, (variable.lower, variable.upper))):
            lower, upper = (end if _has_params(end) else None for end in (variable.lower, variable.upper))
            yield lower, variable, upper


def _with_params_as_variables(model: Any, reading: Reading, point: Floats) -> tuple[Any, ComponentMap]:
    """The new model at the point, and its variable for each Param."""
    scratch, copied, stand_ins, by_id = ConcreteModel(), reading.copied, ComponentMap(), {}
    scratch.x, scratch.rows = VarList(), ConstraintList()
    twins = {} if copied is None else _mutable_params(copied.root)
    for name, param in _mutable_params(model).items():
        stand_ins[param] = by_id[id(param)] = by_id[id(twins.get(name, param))] = scratch.x.add()
        stand_ins[param].value = value(param)
    for column, (variable, twin) in enumerate(
        zip(reading.variables, (copied or reading).variables, strict=True)
    ):
        new = by_id[id(variable)] = by_id[id(twin)] = scratch.x.add()
        new.value, new.fixed = float(point[column]), bool(reading.problem.integer[column])
        new.bounds = tuple(None if _has_params(end) else end for end in (variable.lower, variable.upper))
    for lower, body, upper in _relations(reading, point):
        for sign, side in ((1, lower), (-1, upper)):
            is_finite = side is not None and math.isfinite(value(side))
            if is_finite and not is_constant(slack := replace_expressions(sign * (body - side), by_id)):
                scratch.rows.add(slack >= 0)
    scratch.goal = Objective(expr=replace_expressions(reading.objective.expr, by_id), sense=reading.sense)
    return scratch, stand_ins


@releasing_scheduler
def slopes_of(model: Any, options: dict[str, Any]) -> ComponentMap:
    config = (solver := FracOpt()).config.merged(options)
    solved = solve(solver, model, config)
    report = solved.report
    if report.status != Status.optimal.value or solved.reading is None or solved.point is None:
        raise ModelError(f"Slopes need an optimum, and the solve ended as {report.status}: {report.message}.")
    if report.attained is False or solved.objective is None:
        raise ModelError("Slopes need an objective whose best value is attained.")
    scratch, stand_ins = _with_params_as_variables(model, solved.reading, solved.point)
    reading = read(scratch)
    count, ids = len(reading.constraints), set(map(id, stand_ins.values()))
    held = np.array([id(variable) in ids for variable in reading.variables], dtype=bool)
    point = np.array([variable.value for variable in reading.variables], dtype=float)
    wanted = np.append(np.zeros(count, dtype=bool), held)
    try:
        with np.errstate(all="ignore"):
            found = Stationarity(
                reading.problem, point, held, Resources(settings_from(config).backend, Clock())
            )
            while (ambiguous := found.ambiguous(wanted)).any():
                wanted &= ~ambiguous
    except NoMultipliers as reason:
        raise ModelError(f"The optimal value has no slopes: {reason}.") from None
    values = np.where(wanted & np.isfinite(found.values), reading.sense * found.values + 0.0, np.nan)
    by_id = dict(zip(map(id, reading.variables), values[count:].tolist(), strict=True))
    slopes = ComponentMap((param, by_id.get(id(variable), 0.0)) for param, variable in stand_ins.items())
    if names := [param.name for param, slope in slopes.items() if math.isnan(slope)]:
        shown = ", ".join(names[:_MOST_NAMES_SHOWN]) + (", ..." if len(names) > _MOST_NAMES_SHOWN else "")
        warn(f"The slope in {shown} is NaN: it is infinite, or differs between a rise and a fall.")
    return slopes
