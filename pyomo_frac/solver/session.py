"""The course of one solve: read the model, run the plan, and conclude."""

import dataclasses
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from pyomo_frac.clock import Clock, Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.engines import solving
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.errors import ModelError, OptionError
from pyomo_frac.reading import read
from pyomo_frac.reading.check import Written
from pyomo_frac.reading.reading import Reading
from pyomo_frac.run.settings import Settings
from pyomo_frac.run.state import Record, Run
from pyomo_frac.run.statistics import Tally
from pyomo_frac.solver.advice import remind
from pyomo_frac.solver.alternatives import with_alternatives
from pyomo_frac.solver.callback import Columns, Progress
from pyomo_frac.solver.conclusion import conclude, unread, warn_if_unattained
from pyomo_frac.solver.interruption import InterruptibleClock
from pyomo_frac.solver.loader import Solved, warn
from pyomo_frac.solver.log import Log, log_of
from pyomo_frac.solver.loosening import admitting, loosened_until_feasible
from pyomo_frac.solver.memory import Memory, memory_of
from pyomo_frac.solver.options import FracOptConfig
from pyomo_frac.solver.starting import current_values, guess_of, settings_from
from pyomo_frac.solver.user_scales import with_user_scales
from pyomo_frac.solver.verdict import Interrupt
from pyomo_frac.subsolvers.blas import one_blas_thread
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler

Callback = Callable[[Progress], Any]

# The search for a point within the rows' tolerances gets this many nodes more than the solve took.
_NODES_FOR_A_POINT = 200


def _under_errstate(errors: Any, callback: Callback, progress: Progress) -> Any:
    with np.errstate(**errors):
        return callback(progress)


def _observer(callback: Callback, reading: Reading) -> Callable[[Run, Record], None]:
    columns = Columns(reading.variables, reading.own_columns)

    def observe(run: Run, record: Record) -> None:
        progress = Progress(run, record, columns)
        reply = callback(progress)
        if progress.stopped or (isinstance(reply, bool | np.bool_) and reply):
            raise Stop(Status.interrupted, "the callback stopped the solve")

    return observe


def _run_of(reading: Reading, settings: Settings, clock: Clock, log: Log, callback: Callback | None) -> Run:
    run = new_run(reading.problem, settings, clock, reading.sense, Written(reading))
    run.name_of = lambda column: reading.variables[column].name
    if log.streams:
        run.observers.append(log.observe)
        run.announce = log.write
    if callback is not None:
        run.observers.append(_observer(callback, reading))
    run.guess = guess_of(reading)
    return run


def _warn_if_refused(run: Run, start: Floats, log: Log) -> None:
    written = run.admission.written
    assert isinstance(written, Written)
    if (
        run.guess is not None
        and (fault := written.verify(evaluator_of(run.original).snap(start))[1]) is not None
    ):
        log.write(message := f"The warmstart point is not feasible, and serves only as a guess: {fault}.")
        warn(message)


def _until_stopped(run: Run, clock: InterruptibleClock) -> Stop | None:
    try:
        with clock.listening():
            solving.solve(run)
    except Stop as stop:
        return stop
    return None


def _loosened_for_a_point(reading: Reading, run: Run, clock: InterruptibleClock) -> Reading | None:
    """After a solve without a point, the reading whose rows have one within their tolerance, if any does."""

    def has_point(problem: Problem) -> bool:
        region = dataclasses.replace(problem, objective=Affine.of_constant(0.0))
        child = run.child(region, method="auto", node_limit=_NODES_FOR_A_POINT + run.nodes)
        with suppress(ModelError):
            _until_stopped(child, clock)
        return child.incumbent is not None

    return loosened_until_feasible(reading, has_point)


def _solve(model: Any, config: FracOptConfig, log: Log, callback: Callback | None, memory: Memory) -> Solved:
    clock = InterruptibleClock(config.time_limit)
    if config.solution_gap is not None and config.solutions == 1:
        raise OptionError("The option 'solution_gap' needs 'solutions', the most solutions to find.")
    try:
        settings = settings_from(config)
        reading = read(model, clock, memory.reader)
        values = current_values(reading)
        reading = with_user_scales(reading, model, values)
        if all(variable.value is not None for variable in reading.variables):
            reading = admitting(reading, values)
        run = _run_of(reading, settings, clock, log, callback)
        run.statistics.tallies["model", "reading"] = Tally(1, 0, clock.elapsed)
        log.begin(reading.problem, clock.elapsed)
        if config.warmstart:
            run.start = values
            _warn_if_refused(run, values, log)
        elif settings.method == "auto":
            run.start = memory.start_for(reading)
    except Stop as early:
        return unread(model, early, clock, log)
    except KeyboardInterrupt:
        return unread(model, Interrupt(), clock, log)

    if not log.streams and config.time_limit is None and config.node_limit is None:
        clock.reminder = lambda: remind(run)
    try:
        stop = _until_stopped(run, clock)
        is_empty = run.incumbent is None or run.bound == math.inf
        if is_empty and stop is None and (looser := _loosened_for_a_point(reading, run, clock)):
            reading, run = looser, _run_of(looser, settings, clock, log, callback).continuing(run)
            stop = _until_stopped(run, clock)
        report, loader = conclude(reading, run, stop, model)
    except KeyboardInterrupt:
        report, loader = conclude(reading, run, Interrupt(), model)
    if config.solutions > 1 and report.value is not None:
        report = with_alternatives(model, reading, run, config, report, loader)
    memory.keep(reading, run.incumbent)
    log.end(report, run.statistics)
    return Solved(
        report,
        loader,
        log.text,
        (reading.copied or reading).objective,
        len(reading.variables),
        len(reading.constraints),
        reading,
        run.incumbent,
    )


@releasing_scheduler
@one_blas_thread()
def solve(solver: Any, model: Any, config: FracOptConfig) -> Solved:
    """Solve without loading anything into the model."""
    with log_of(config) as log:
        # The user's callback keeps the user's handling of floating-point errors.
        callback = config.callback and partial(_under_errstate, np.geterr(), config.callback)
        with memory_of(solver, model) as memory, np.errstate(all="ignore"):
            solved = _solve(model, config, log, callback, memory)
    StaleFlagManager.mark_all_as_stale()
    warn_if_unattained(solved)
    return solved
