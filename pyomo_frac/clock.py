"""The time budget of a solve, and the ways in which a solve can end."""

import enum
import gc
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Status(enum.Enum):
    """Why a solve ended."""

    optimal = "optimal"
    infeasible = "infeasible"
    unbounded = "unbounded"
    time_limit = "time_limit"
    node_limit = "node_limit"
    memory_limit = "memory_limit"
    interrupted = "interrupted"
    #: The method ended by itself, but its bound does not close the gap.
    unproved = "unproved"
    error = "error"

    @property
    def is_limit(self) -> bool:
        """Whether the solve was ended from outside, which says nothing of the model."""
        return self in (Status.time_limit, Status.node_limit, Status.memory_limit, Status.interrupted)


class Stop(Exception):
    """Ends a solve from any depth. The run keeps its best point and its bound."""

    def __init__(self, status: Status, message: str = "") -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message


class Clock:
    """One budget for reading, solving and every subsolver call."""

    def __init__(self, limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if limit is None else limit

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return self._limit - self.elapsed

    def check(self) -> None:
        if self.remaining <= 0:
            raise Stop(Status.time_limit, f"the time limit of {self._limit:g} s was reached")

    @contextmanager
    def budget(self, share: float) -> Iterator[None]:
        """Give a step that can be done without a share of the time left, and leave it when that is spent."""
        limit = self._limit
        self._limit = min(limit, self.elapsed + share * self.remaining)
        try:
            yield
        except Stop as stop:
            if stop.status is not Status.time_limit:
                raise
        finally:
            self._limit = limit
        self.check()


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would scan the user's whole model again and again.

    Pyomo's PauseGC does the same, but raises if threads leave it out of order.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
