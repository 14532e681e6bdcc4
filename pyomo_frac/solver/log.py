"""The solver log."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, TextIO

from pyomo_frac.errors import OptionError
from pyomo_frac.solver.options import FracOptConfig
from pyomo_frac.solver.reports import Report
from pyomo_frac.version import __version__

if TYPE_CHECKING:
    from pyomo_frac.core.problem import Problem
    from pyomo_frac.run.state import Record, Run
    from pyomo_frac.run.statistics import Statistics

_CAN_SUCCEED = ("presolve", "heuristic")
_FIRST_ROWS = 5
# Seconds between rows: after a better point, and otherwise. The latter grows with the time spent.
_PAUSE_IF_BETTER, _PAUSE, _LONGEST_PAUSE = 0.1, 1.0, 30.0


def _cell(number: float, style: str) -> str:
    return format(number, style) if math.isfinite(number) else "-"


class Log:
    """Writes to the streams as the solve goes, and keeps the text."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        self.streams = streams
        self.text = ""
        self._rows = 0
        self._shown: Record | None = None
        self._latest: Record | None = None

    def write(self, line: str) -> None:
        self.text += line + "\n"
        for stream in self.streams:
            stream.write(line + "\n")
            stream.flush()

    def begin(self, problem: Problem, seconds: float) -> None:
        self.write(
            f"fracopt {__version__}: {problem.size} variables ({problem.integer.sum()} integer), "
            f"{len(problem.row_lower)} constraints, {len(problem.terms)} nonlinear terms, "
            f"read in {seconds:.2f} s"
        )

    def observe(self, run: Run, record: Record) -> None:
        self._latest, shown = record, self._shown
        if shown is None:
            self.write("")
            self.write(f"{'Time':>9} {'Nodes':>9} {'Incumbent':>17} {'Bound':>17} {'Gap':>10}")
        elif self._rows >= _FIRST_ROWS:
            pause = min(max(_PAUSE, 0.05 * record["time"]), _LONGEST_PAUSE)
            if record["value"] != shown["value"]:
                pause = _PAUSE_IF_BETTER
            if record["time"] < shown["time"] + pause:
                return
        self._row(record)

    def _row(self, record: Record) -> None:
        self._shown = record
        self._rows += 1
        self.write(
            f"{record['time']:9.2f} {record['nodes']:9d} {_cell(record['value'], '.10g'):>17} "
            f"{_cell(record['bound'], '.10g'):>17} {_cell(record['gap'], '.2e'):>10}"
        )

    def end(self, report: Report, statistics: Statistics | None = None) -> None:
        if self._latest is not None and self._latest is not self._shown:
            self._row(self._latest)
        self.write(f"\n{report}")
        if statistics is not None:
            self.write(f"\n{'Step':34} {'Calls':>8} {'Successes':>10} {'Seconds':>9}")
            for (kind, name), tally in sorted(statistics.tallies.items(), key=lambda item: -item[1].seconds):
                successes = tally.successes if kind in _CAN_SUCCEED else "-"
                self.write(f"{f'{kind}: {name}':34} {tally.calls:8d} {successes:>10} {tally.seconds:9.3f}")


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
