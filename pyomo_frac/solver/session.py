"""One solve, from the config and the model to the report."""

import copy
import dataclasses
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective
from pyomo.core.staleflag import StaleFlagManager

from pyomo_frac.clock import Clock, Status, Stop, without_collection
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.engines import solving
from pyomo_frac.engines.plan import METHODS
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.errors import ModelError, OptionError
from pyomo_frac.heuristics.pyomo_nlp import PyomoLocalSolver
from pyomo_frac.reading import read
from pyomo_frac.reading.check import Written
from pyomo_frac.reading.reading import Reading
from pyomo_frac.run.settings import Settings
from pyomo_frac.run.state import Record, Run, relative_gap
from pyomo_frac.run.statistics import Tally
from pyomo_frac.solver.advice import cross_multiplied_advice, open_gap_advice
from pyomo_frac.solver.alternatives import next_best
from pyomo_frac.solver.callback import Columns, Progress
from pyomo_frac.solver.conflicts import conflict_of
from pyomo_frac.solver.domains import unknown
from pyomo_frac.solver.interruption import InterruptibleClock
from pyomo_frac.solver.loader import Loader, Solved, warn
from pyomo_frac.solver.log import Log
from pyomo_frac.solver.loosening import admitting, loosened_until_feasible
from pyomo_frac.solver.memory import Memory, memory_of
from pyomo_frac.solver.multipliers import detached, multipliers
from pyomo_frac.solver.options import SETTINGS, Default, FracOptConfig
from pyomo_frac.solver.reports import Report
from pyomo_frac.solver.user_scales import with_user_scales
from pyomo_frac.solver.verdict import Interrupt, decide
from pyomo_frac.subsolvers.blas import one_blas_thread
from pyomo_frac.subsolvers.external.discovery import require
from pyomo_frac.subsolvers.external.pyomo_lp import PyomoBackend
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler

Callback = Callable[[Progress], Any]

# The LP for the duals gets this long even when the solve has used up its time.
_SECONDS_FOR_DUALS = 1.0
# The search for a point within the rows' tolerances gets this many nodes more than the solve took.
_NODES_FOR_A_POINT = 200


def settings_from(config: FracOptConfig) -> Settings:
    """Raises if the method is unknown or a named subsolver is missing."""
    settings = Settings(**{name: config[name] for name in SETTINGS})
    settings.epsilon_follows_gap, settings.epsilon = (
        isinstance(config.epsilon, Default),
        float(config.epsilon),
    )
    if settings.method not in ("auto", *METHODS):
        raise unknown("method", settings.method, ("auto", *METHODS))
    if config.lp_solver is not None:
        settings.backend = partial(PyomoBackend, require(config.lp_solver, "lp_solver"), config.lp_options)
    elif config.lp_options or settings.seed:
        settings.backend = partial(
            HighsBackend, {"random_seed": settings.seed % 2**31, **(config.lp_options or {})}
        )
    if config.nlp_solver is not None:
        settings.local_solver = PyomoLocalSolver(config.nlp_solver, config.nlp_options)
        settings.local_solver_chosen = config.nlp_solver != "auto"
    return settings


def _current_values(reading: Reading) -> Floats:
    values = np.array([variable.value for variable in reading.variables], dtype=float)
    return np.clip(np.where(np.isfinite(values), values, 0.0), reading.problem.lower, reading.problem.upper)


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


def _by_name(reading: Reading, values: Floats | None) -> dict[str, float] | None:
    if values is None:
        return None
    return {reading.variables[column].name: float(values[column]) for column in reading.own_columns}


@without_collection()
def _conclude(reading: Reading, run: Run, stop: Stop | None, model: Any) -> tuple[Report, Loader]:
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
    return report, loader_at(model, reading, point, run if has_duals else None)


def _with_alternatives(
    model: Any, reading: Reading, run: Run, config: FracOptConfig, report: Report, loader: Loader
) -> Report:
    """Give the loader the solutions whose rank is proved."""
    assert report.value is not None and run.incumbent is not None
    found = []
    try:
        if report.status == Status.optimal.value:
            for solution in islice(
                next_best(reading, run, run.incumbent, config.solution_gap), config.solutions - 1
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


def _remind(run: Run) -> None:
    logging.getLogger("pyomo_frac").warning(
        "fracopt has run for a minute, and its gap is %.3g (value %.8g, bound %.8g). Ctrl-C stops it and "
        "keeps the best point. The options tee, time_limit and rel_gap show or shorten a solve.",
        relative_gap(run.value, run.bound),
        run.sense * run.value,
        run.sense * run.bound,
    )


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


def _unread(model: Any, stop: Stop, clock: Clock, log: Log) -> Solved:
    """The result of a solve that ended while the model was being read."""
    objective = next(model.component_data_objects(Objective, active=True), None)
    bound = -math.inf * (1 if objective is None else int(objective.sense))
    report = Report(stop.status.value, stop.message, "", "", None, bound, math.inf, 0, 0, clock.elapsed)
    log.end(report)
    return Solved(report, Loader(model), log.text, objective, 0, 0)


def _run_of(reading: Reading, settings: Settings, clock: Clock, log: Log, callback: Callback | None) -> Run:
    run = new_run(reading.problem, settings, clock, reading.sense, Written(reading))
    run.name_of = lambda column: reading.variables[column].name
    if log.streams:
        run.observers.append(log.observe)
        run.announce = log.write
    if callback is not None:
        run.observers.append(_observer(callback, reading))
    if any(variable.value for variable in reading.variables):
        run.guess = _current_values(reading)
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
        values = _current_values(reading)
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
        return _unread(model, early, clock, log)
    except KeyboardInterrupt:
        return _unread(model, Interrupt(), clock, log)

    if not log.streams and config.time_limit is None and config.node_limit is None:
        clock.reminder = lambda: _remind(run)
    try:
        stop = _until_stopped(run, clock)
        is_empty = run.incumbent is None or run.bound == math.inf
        if is_empty and stop is None and (looser := _loosened_for_a_point(reading, run, clock)):
            reading, run = looser, _run_of(looser, settings, clock, log, callback).continuing(run)
            stop = _until_stopped(run, clock)
        report, loader = _conclude(reading, run, stop, model)
    except KeyboardInterrupt:
        report, loader = _conclude(reading, run, Interrupt(), model)
    if config.solutions > 1 and report.value is not None:
        report = _with_alternatives(model, reading, run, config, report, loader)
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


@contextmanager
def log_of(config: FracOptConfig) -> Iterator[Log]:
    with ExitStack() as files:
        streams = list(config.tee or ())
        if config.logfile is not None:
            try:
                streams.append(files.enter_context(open(config.logfile, "w", encoding="utf-8")))
            except OSError as error:
                raise OptionError(f"The logfile cannot be written: {error}") from error
        yield Log(streams)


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
    report = solved.report
    if report.attained is False and report.value is not None and report.status != Status.unbounded.value:
        advice = ""
        if report.pole is not None:
            pole = [
                report.pole.get(x.name, at)
                for x, at in zip(solved.reading.variables, solved.point, strict=True)
            ]
            advice = cross_multiplied_advice(solved.reading, solved.point, np.array(pole))
        warn(
            f"The best value is not attained: the objective only approaches it, and the point found has "
            f"{report.value:.10g}. See `direction` and `pole` in pyomo_frac.report(results).{advice}"
        )
    return solved
