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


def among(label: str, target: Target, chosen: Callable[[Comparison], bool] | None = None) -> Target:
    """The target on the chosen rows, which by default are those of the group `label`."""

    def restricted(rows: Rows) -> Finding:
        rows = list(filter(chosen or (lambda row: label in row.instance.groups), rows))
        if not rows:
            return Finding(label, "not run", None)
        finding = target(rows)
        return finding._replace(target=f"{label}: {finding.target}")

    return restricted


def within_licence(target: Target) -> Target:
    return among("within the licence", target, lambda row: not row.peer or row.peer.status != "over_licence")


def time_limit_holds(rows: Rows) -> Finding:
    passes = [row.ours.seconds <= 1.1 * row.limit + 1 for row in rows]
    return _count("time limit kept within 10% and a second", passes)


def growth(factor: float) -> Target:
    """From the smaller instance to the larger, our time grows at most `factor` times as the peer's does."""

    def target(rows: Rows) -> Finding:
        text = f"time grows at most {factor:g} times as fast as the peer's"
        by_name = {row.instance.name: row for row in rows}
        pairs = [(by_name[row.instance.smaller], row) for row in rows if row.instance.smaller in by_name]
        paired = [row for pair in pairs for row in pair]
        if not all(row.ours.proved for row in paired):
            return Finding(text, "fracopt left a gap", False)
        if not pairs or not all(row.peer and row.peer.proved for row in paired):
            return Finding(text, "no time from the peer at both sizes", None)
        growths = {large.instance.name: small.speed_up / large.speed_up for small, large in pairs}
        measured = ", ".join(f"{figure(growth)} on {name}" for name, growth in growths.items())
        return Finding(text, measured, max(growths.values()) <= factor)

    return target


def _total_ratio(rows: Rows) -> float:
    return sum(row.ours.seconds for row in rows) / sum(row.peer.seconds for row in rows)


def _mean_ratio(rows: Rows) -> float:
    return statistics.geometric_mean(row.ours.seconds / row.peer.seconds for row in rows)


def _over_baseline(label: str, summarize: Callable[[Rows], float], factor: float) -> Target:
    def target(rows: Rows) -> Finding:
        text = f"our time over the baseline's, {label}, at most {factor:g}"
        if any(row.peer.proved and not row.ours.proved for row in rows):
            return Finding(text, "fracopt left a gap that the baseline closed", False)
        # A run that ends at the limit has no time to compare.
        timed = [row for row in rows if row.peer.proved]
        if not timed:
            return Finding(text, "the baseline proved nothing", None)
        note = f", on the {len(timed)} that both proved" * (len(timed) < len(rows))
        return Finding(text, figure(summarize(timed)) + note, summarize(timed) <= factor)

    return target


def no_slower(factor: float) -> list[Target]:
    return [
        _over_baseline("geometric mean", _mean_ratio, factor),
        _over_baseline("total", _total_ratio, factor),
    ]
