"""Times one solve in a child process, on one thread, with a hard stop."""

import contextlib
import gc
import multiprocessing
import os
import resource
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from unittest import mock

import pyomo.environ as pyo

from benchmarks.harness.checkouts import importing_from, require_imported_from
from benchmarks.models.modelling import Model, new_model, with_goal

ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMEXPR_NUM", "RAYON_NUM")
}
#: Seconds for the untimed work: starting Python, warming up and building the model.
SETUP_LIMIT = 600.0
# Starting a child changes the environment, which threads that measure side by side share.
_STARTING = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. A solver fills in the first fields, and `measure` those from `seconds` on."""

    status: str
    value: float | None = None
    bound: float | None = None
    nodes: int | None = None
    #: The share of `seconds` that went into handing the model to the solver, where that is known.
    preparation: float = 0.0
    #: The records of a parallel search that tell of a finished subtree.
    subtrees: tuple[dict[str, Any], ...] = ()
    #: The value and the bound of each solve, where a model is solved for several objectives in turn.
    series: tuple[tuple[float, float], ...] = ()
    #: The time and the value of each of fracopt's points, and 1 or -1 for a minimum or a maximum.
    points: tuple[tuple[float, float], ...] = ()
    sense: int = 1
    #: False if a peer's point, once it is moved into its bounds, violates a constraint.
    is_feasible: bool = True
    #: A solver sets this itself if only part of its call counts.
    seconds: float = 0.0
    #: The child's peak memory, and what it had reached before it built the model.
    megabytes: float | None = None
    idle_megabytes: float | None = None

    @property
    def proved(self) -> bool:
        return self.status == "optimal"


def warm_up_model() -> Model:
    """Small enough to teach a solver nothing, and nonlinear so that it makes the solver load its parts."""
    model = new_model(2, bounds=(0, 2))
    x, y = model.x.values()
    model.rows.add(x + y <= 1)
    return with_goal(model, pyo.maximize, pyo.log(1 + 4 * x) / (x + 1) + (y + 1) / (x + y + 2))


@dataclass(frozen=True)
class Job:
    """A solve to time. Its functions go to the child by pickle."""

    build: Callable[[], Model]
    solve: Callable[[Model, "Job"], Outcome]
    gap: float
    limit: float
    options: dict[str, Any] = field(default_factory=dict)
    warm_up: Callable[[], Model] = warm_up_model
    #: Each repeat solves a newly built model, and the one with the median time counts.
    repeats: int = 1
    #: Seconds past the limit before the child is killed.
    grace: float = 10.0
    abs_gap: float = 1e-8
    #: The folder whose `pyomo_frac` the child imports in place of ours.
    checkout: Path | None = None


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would include the peak of the parent.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _work(job: Job, parent: Connection) -> None:
    os.setpgrp()  # The hard stop then reaches the solver's own children too.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Standard output is for the table.
    try:
        _time_solves(job, parent)
    except Exception:
        traceback.print_exc()  # Now, since the parent kills this process once the pipe closes.


def _time_solves(job: Job, parent: Connection) -> None:
    if job.checkout:
        require_imported_from(job.checkout)
    job.solve(job.warm_up(), replace(job, limit=SETUP_LIMIT))
    idle = _peak_megabytes()
    for _ in range(job.repeats):
        model = job.build()
        gc.collect()
        parent.send("built")
        start = time.perf_counter()
        outcome = job.solve(model, job)
        seconds = outcome.seconds or time.perf_counter() - start
        parent.send(replace(outcome, seconds=seconds, megabytes=_peak_megabytes(), idle_megabytes=idle))
        del model


def _receive(child: Connection, job: Job) -> Outcome:
    for patience in (SETUP_LIMIT, job.limit + job.grace):
        if not child.poll(patience):
            return Outcome("killed", seconds=patience)
        try:
            message = child.recv()
        except EOFError:
            return Outcome("crashed")
    return message


def typical(outcomes: Sequence[Outcome]) -> Outcome:
    """The run with the median time, unless one of them proved nothing."""
    median = sorted(outcomes, key=lambda outcome: outcome.seconds)[len(outcomes) // 2]
    return next((outcome for outcome in outcomes if not outcome.proved), median)


def measure(job: Job) -> Outcome:
    """Run the job. A child that fails prints its traceback and gives the status "crashed"."""
    with importing_from(job.checkout) if job.checkout else contextlib.nullcontext():
        return _measure_in_child(job)


def _measure_in_child(job: Job) -> Outcome:
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(job, sender))
    with sender, _STARTING, mock.patch.dict(os.environ, ONE_THREAD):
        process.start()
    try:
        outcomes = []
        for _ in range(job.repeats):
            outcomes.append(_receive(receiver, job))
            if not outcomes[-1].proved:
                break
        return typical(outcomes)
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.join()
        receiver.close()
