"""Solves several points of a frontier at once, in our own processes or on the user's executor."""

from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, NamedTuple

from pyomo_frac.clock import Clock, without_collection
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Problem
from pyomo_frac.run.settings import Settings
from pyomo_frac.search.workers.executors import as_executor, capacity_of, local_pool
from pyomo_frac.solver.loader import warn
from pyomo_frac.solver.variants import Answer, solve_variant
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler

_SECONDS_BETWEEN_LOOKS = 0.1


class Task(NamedTuple):
    """The arguments of `solve_variant`."""

    problem: Problem
    settings: Settings
    seconds: float
    guess: Floats | None
    start: Floats | None


@releasing_scheduler
def _work(task: Task) -> Answer:
    return solve_variant(*task)


class Workers:
    """If a worker fails, its task and all later ones are solved here, where a true error shows again."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._clock, self._given = clock, settings.executor
        self.capacity = capacity_of(settings.executor, settings.workers)
        self._is_serial = settings.executor is None and self.capacity == 1
        self._pool: Any = None
        self._futures: list[Future[Answer]] = []

    def answers(self, tasks: list[Task]) -> Iterator[Answer]:
        done = 0
        if tasks and not self._is_serial:
            failure = self._submit(tasks)
            for future in self._futures if failure is None else ():
                while not (future.cancelled() or wait([future], _SECONDS_BETWEEN_LOOKS).done):
                    self._clock.check()
                if failure := ("a task was cancelled" if future.cancelled() else future.exception()):
                    break
                done += 1
                yield future.result()
            if failure is not None:
                self.close()
                self._is_serial, self.capacity = True, 1
                warn(f"The frontier goes on without its workers, because one failed: {failure!r}.")
        for task in tasks[done:]:
            yield solve_variant(*task._replace(seconds=min(task.seconds, self._clock.remaining)))

    def _submit(self, tasks: list[Task]) -> object:
        """Returns the error, if there is one."""
        if self._pool is None:
            self._pool = local_pool(self.capacity) if self._given is None else as_executor(self._given)
        self._futures = []
        try:
            # Submitting may fork, and the fork must not collect the parent's garbage.
            with without_collection():
                for task in tasks:
                    self._futures.append(self._pool.submit(_work, task))
        except Exception as error:
            return error
        return None

    def close(self) -> None:
        for future in self._futures:
            future.cancel()
        if self._given is None and self._pool is not None:
            # A worker may be in the middle of a long solve.
            for process in list((self._pool._processes or {}).values()):
                with suppress(ValueError):
                    process.terminate()
            self._pool.shutdown(cancel_futures=True)
        self._pool, self._futures = None, []
