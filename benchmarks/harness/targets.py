"""What a suite's results should be. A target turns the comparisons into a finding."""

import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

from benchmarks.harness.comparison import Comparison
from benchmarks.harness.tables import figure

Rows = Sequence[Comparison]


class Finding(NamedTuple):
    target: str
    measured: str
    #: None if the runs cannot tell, as when the peer was left out or stopped too early.
    met: bool | None


Target = Callable[[Rows], Finding]


def _count(target: str, passes: list[bool]) -> Finding:
    return Finding(target, f"{sum(passes)} of {len(passes)}", all(passes))


def all_right(rows: Rows) -> Finding:
    return _count("proved, and in agreement with reference and peer", [not row.faults for row in rows])


def each_on_time(rows: Rows) -> Finding:
    limits = " and ".join(dict.fromkeys(f"{row.instance.due:g} s" for row in rows))
    passes = [row.ours.proved and row.ours.seconds <= row.instance.due for row in rows]
    return _count(f"proved within {limits}", passes)


def _time(label: str, summarize: Callable[[list[float]], float], seconds: float) -> Target:
    def target(rows: Rows) -> Finding:
        measured = summarize([row.ours.seconds if row.ours.proved else float("inf") for row in rows])
        return Finding(f"{label} under {seconds:g} s", f"{figure(measured)} s", measured < seconds)

    return target


def median_time(seconds: float) -> Target:
    return _time("median time", statistics.median, seconds)


def total_time(seconds: float) -> Target:
    return _time("total time", sum, seconds)


def memory(gigabytes: float) -> Target:
    def target(rows: Rows) -> Finding:
        text = f"peak memory under {gigabytes:g} GB"
        if any(row.ours.megabytes is None for row in rows):
            return Finding(text, "a solve was lost", None)
        peak = max(row.ours.megabytes for row in rows)
        return Finding(text, f"{peak:.0f} MB", peak < 1000 * gigabytes)

    return target


def _speed_up(label: str, summarize: Callable[[list[float]], float], factor: float) -> Target:
    def target(rows: Rows) -> Finding:
        text = f"{label} speed-up of at least {factor:g}"
        if any(row.peer_seconds is None for row in rows):
            return Finding(text, "no time from the peer", None)
        if not all(row.ours.proved for row in rows):
            return Finding(text, "fracopt left a gap", False)
        measured = summarize([row.speed_up for row in rows])
        # The most that the figure could be, had the peer been given all the time it needs.
        ceiling = summarize([row.speed_up if row.peer.proved else float("inf") for row in rows])
        met = True if measured >= factor else False if ceiling < factor else None
        return Finding(text, ("more than " if ceiling > measured else "") + figure(measured), met)

    return target


def mean_speed_up(factor: float) -> Target:
    return _speed_up("geometric mean", statistics.geometric_mean, factor)


def least_speed_up(factor: float) -> Target:
    return _speed_up("smallest", min, factor)
