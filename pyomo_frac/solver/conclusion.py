"""Turns a finished run into what the user gets: the report, the loader and a warning."""

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective

from pyomo_frac.clock import Clock, Status, Stop, without_collection
from pyomo_frac.core.arrays import Floats
from pyomo_frac.reading.check import Written
from pyomo_frac.reading.reading import Reading
from pyomo_frac.run.state import Run, relative_gap
from pyomo_frac.solver.advice import cross_multiplied_advice, open_gap_advice
from pyomo_frac.solver.conflicts import conflict_of
from pyomo_frac.solver.loader import Loader, Solved, warn
from pyomo_frac.solver.log import Log
from pyomo_frac.solver.multipliers import detached, multipliers
from pyomo_frac.solver.reports import Report
from pyomo_frac.solver.verdict import decide

# The LP for the duals gets this long even when the solve has used up its time.
_SECONDS_FOR_DUALS = 1.0


def _by_name(reading: Reading, values: Floats | None) -> dict[str, float] | None:
    if values is None:
        return None
    return {reading.variables[column].name: float(values[column]) for column in reading.own_columns}


@without_collection()
def conclude(reading: Reading, run: Run, stop: Stop | None, model: Any) -> tuple[Report, Loader]:
    written = run.admission.written
    assert isinstance(written, Written)
    with run.statistics.step("model", "final check"):
        verdict = decide(reading, written, run, stop)
    point, sense = verdict.point, reading.sense
    ratios = () if point is None else written.ratio_values(point)
    conflict: tuple[str, ...] = ()
    if verdict.status is Status.infeasible:
        with run.statistics.step("model", "conflict"):
            conflict = conflict_of(reading, run.settings.backend, run.clock)
    report = Report(
        status=verdict.status.value,
        message=verdict.message,
        method=run.method,
        reason=run.reason,
        value=None if point is None else sense * verdict.value + 0.0,
        bound=sense * verdict.bound + 0.0,
        gap=relative_gap(verdict.value, verdict.bound),
        nodes=run.nodes,
        subproblems=run.resources.solves,
        time=run.clock.elapsed,
        ratios=ratios,
        attained=run.attained,
        direction=_by_name(reading, run.direction),
        pole=_by_name(reading, run.pole),
        trace=run.trace,
        conflict=conflict,
        engines=tuple(run.engines),
        rewritings=tuple(run.rewritings),
        advice=open_gap_advice(reading, run) if verdict.status.is_limit else (),
    )
    if point is None:
        return report, Loader(model)
    has_duals = verdict.status is Status.optimal and run.attained is not False
    loader = loader_at(model, reading, point, run if has_duals else None)
    return dataclasses.replace(report, unique_duals=loader.has_unique_suffix_values()), loader


def loader_at(model: Any, reading: Reading, point: Floats, run: Run | None = None) -> Loader:
    """With the `run` that proved the point optimal, the loader has duals too."""
    find = None
    if run is not None:
        seconds = max(run.clock.remaining, _SECONDS_FOR_DUALS)
        find = partial(multipliers, reading, point, run.settings.backend, seconds)
    if (copied := reading.copied) is None:
        return Loader(model, reading.variables, reading.constraints, point.tolist(), find)
    variables = [reading.variables[column] for column in copied.own_columns]
    rows = [
        row if row.ctype is Constraint and row.model() is not copied.root else None
        for row in reading.constraints
    ]
    if run is not None:
        shown = [place for place, row in enumerate(rows) if row is not None], copied.own_columns
        find = partial(multipliers, detached(reading, point), point, run.settings.backend, seconds, shown)
    loader = Loader(model, variables, rows, point[copied.own_columns].tolist(), find)
    levels = dict(zip(map(id, copied.variables), point.tolist(), strict=True))
    loader.booleans = [(flag, bool(levels.get(id(bit), bit.value) > 0.5)) for flag, bit in copied.booleans]
    return loader


def unread(model: Any, stop: Stop, clock: Clock, log: Log) -> Solved:
    """The result of a solve that ended while the model was being read."""
    objective = next(model.component_data_objects(Objective, active=True), None)
    bound = -math.inf * (1 if objective is None else int(objective.sense))
    report = Report(stop.status.value, stop.message, "", "", None, bound, math.inf, 0, 0, clock.elapsed)
    log.end(report)
    return Solved(report, Loader(model), log.text, objective, 0, 0)


def warn_if_unattained(solved: Solved) -> None:
    report, advice = solved.report, ""
    if report.attained is not False or report.value is None or report.status == Status.unbounded.value:
        return
    if report.pole is not None:
        pairs = zip(solved.reading.variables, solved.point, strict=True)
        pole = np.array([report.pole.get(variable.name, level) for variable, level in pairs])
        advice = cross_multiplied_advice(solved.reading, solved.point, pole)
    warn(
        f"The best value is not attained: the objective only approaches it, and the point found has "
        f"{report.value:.10g}. See `direction` and `pole` in pyomo_frac.report(results).{advice}"
    )
