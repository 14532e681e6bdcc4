"""Where the time of a solve goes: the calls, successes and seconds of each kind of step."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pyomo_frac.core.problem import Origin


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
        #: How often the term of each origin had the largest error at a spatial split.
        self.splits: Counter[Origin] = Counter()
        self._current, self._since = Tally(), time.perf_counter()

    def switch_to(self, tally: Tally) -> Tally:
        """Charge the time from now on to `tally`. Returns the one that was charged so far."""
        previous, now = self._current, time.perf_counter()
        previous.seconds += now - self._since
        self._current, self._since = tally, now
        return previous

    @contextmanager
    def step(self, kind: str, name: str) -> Iterator[Tally]:
        """Count a call, with its time less that of the steps inside it. The caller counts a success."""
        tally = self.tallies[kind, name]
        tally.calls += 1
        outer = self.switch_to(tally)
        try:
            yield tally
        finally:
            self.switch_to(outer)
