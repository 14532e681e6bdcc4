"""Where the time of a solve goes: the calls, successes and seconds of each kind of step."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Tally:
    calls: int = 0
    successes: int = 0
    seconds: float = 0.0
    #: In LPs, for the steps that have a budget.
    effort: float = 0.0


class Statistics:
    def __init__(self) -> None:
        #: By the kind of step and its name.
        self.tallies: defaultdict[tuple[str, str], Tally] = defaultdict(Tally)
        #: The work of NLP and MILP solvers, in LPs.
        self.effort_beside_lps = 0.0
        self._inner_seconds = 0.0

    @contextmanager
    def step(self, kind: str, name: str) -> Iterator[Tally]:
        """Count a call, with its time less that of the steps inside it. The caller counts a success."""
        tally, start, outer = self.tallies[kind, name], time.perf_counter(), self._inner_seconds
        self._inner_seconds = 0.0
        try:
            yield tally
        finally:
            seconds = time.perf_counter() - start
            tally.calls += 1
            tally.seconds += seconds - self._inner_seconds
            self._inner_seconds = outer + seconds
