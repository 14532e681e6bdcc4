"""The next best solutions that differ in the user's integer variables.

The points that differ from a solution fall into regions: two for each general integer that is the first to
differ, and one in which a row excludes the solution's binaries. The best of the regions' optima comes next.
"""

import copy
import dataclasses
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.reading.check import Written
from pyomo_frac.reading.reading import Reading
from pyomo_frac.run.state import Run
from pyomo_frac.solver.conclusion import loader_at
from pyomo_frac.solver.loader import Loader
from pyomo_frac.solver.options import FracOptConfig
from pyomo_frac.solver.reports import Report
from pyomo_frac.solver.variants import Answer, solve_variant, with_row
from pyomo_frac.solver.verdict import VALUE_ERROR_PER_GAP, Interrupt


def _decisions(reading: Reading) -> Ints:
    """The integer columns, without the binaries that only serve to rewrite a structure."""
    columns = set(reading.own_columns)
    if (copied := reading.copied) is not None:
        bits = {id(bit) for _, bit in copied.booleans}
        columns.update(column for column, twin in enumerate(copied.variables) if id(twin) in bits)
    return np.array([column for column in sorted(columns) if reading.problem.integer[column]], dtype=np.int64)


def _regions_without(problem: Problem, point: Floats, decisions: Ints) -> Iterator[Problem]:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    widths = (upper - lower)[decisions]
    for column in decisions[widths > 1]:
        for ends in ((lower[column], point[column] - 1), (point[column] + 1, upper[column])):
            if ends[0] <= ends[1]:
                part = dataclasses.replace(problem, lower=lower.copy(), upper=upper.copy())
                part.lower[column], part.upper[column] = ends
                yield part
        lower[column] = upper[column] = point[column]
    if len(binaries := decisions[widths == 1]):
        signs = np.where(point[binaries] == upper[binaries], 1.0, -1.0)
        rest = dataclasses.replace(problem, lower=lower, upper=upper)
        yield with_row(rest, Affine(binaries, signs), float(signs @ point[binaries]) - 1)


def _solved(region: Problem, run: Run) -> Answer:
    run.clock.check()
    limit = run.settings.node_limit
    settings = dataclasses.replace(run.settings, node_limit=limit and max(limit - run.nodes, 0))
    # The row that excludes a solution may take the region out of the class of a named method.
    settings.method = "auto"
    answer = solve_variant(region, settings, run.clock.remaining, run.guess)
    run.nodes += answer.nodes
    run.resources.solves += answer.subproblems
    if answer.status.is_limit:
        raise Stop(answer.status, f"the {answer.status.value.replace('_', ' ')} was reached")
    return answer


def _next_best(reading: Reading, run: Run, best: Floats, gap: float | None) -> Iterator[tuple[float, Floats]]:
    """The minimized value and the point of each further solution. Raises `Stop` at one that is not proved."""
    decisions, written = _decisions(reading), Written(reading)
    worst = math.inf if gap is None else run.value + gap * abs(run.value) + run.tolerance
    region, point = reading.problem, best
    waiting: list[tuple[Answer, Problem]] = []
    while True:
        waiting += [(_solved(part, run), part) for part in _regions_without(region, point, decisions)]
        waiting = [pair for pair in waiting if pair[0].bound < worst]
        if not waiting:
            return
        bound = min(answer.bound for answer, _ in waiting)
        waiting.sort(key=lambda pair: -pair[0].value)
        answer, region = waiting.pop()
        if answer.point is None or answer.value - bound > run.tolerance_at(answer.value):
            raise Stop(Status.unproved, "the gap of the next solution stays open")
        if answer.value > worst:
            return
        value, fault = written.verify(point := answer.point, VALUE_ERROR_PER_GAP * run.tolerance)
        if fault is not None:
            raise Stop(Status.error, f"the next solution fails the check on the model: {fault}")
        yield reading.sense * value, point


def with_alternatives(
    model: Any, reading: Reading, run: Run, config: FracOptConfig, report: Report, loader: Loader
) -> Report:
    """Give the loader the solutions whose rank is proved."""
    assert report.value is not None and run.incumbent is not None
    found = []
    try:
        if report.status == Status.optimal.value:
            for solution in islice(
                _next_best(reading, run, run.incumbent, config.solution_gap), config.solutions - 1
            ):
                found.append(solution)
    except (Stop, KeyboardInterrupt) as ending:
        stop = ending if isinstance(ending, Stop) else Interrupt()
        message = (
            f"the best {len(found) + 1} of {config.solutions} solutions are proved, and then {stop.message}"
        )
        report = dataclasses.replace(report, status=stop.status.value, message=message)
    found.sort(key=lambda solution: solution[0])
    loader.ranked = [copy.copy(loader), *(loader_at(model, reading, point, run) for _, point in found)]
    values: tuple[Any, ...] = (report.value, *(reading.sense * value + 0.0 for value, _ in found))
    return dataclasses.replace(
        report, solutions=values, nodes=run.nodes, subproblems=run.resources.solves, time=run.clock.elapsed
    )
