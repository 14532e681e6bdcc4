"""How the manual writes a table, a time and a speed-up."""

import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence

from benchmarks.manual.stored import Row, Run

Results = Mapping[str, Sequence[Row]]
#: The suites whose names hold no sizes.
_NAMED = ("library", "minlplib")


def table(titles: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> str:
    rule = "|" + "---|" * left + "---:|" * (len(titles) - left)
    head, *body = ("| " + " | ".join(map(str, cells)) + " |" for cells in (titles, *rows))
    return "\n".join([head, rule, *body])


def number(value: float) -> str:
    """Two significant digits, and no exponent."""
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}" if value < 1 else f"{value:.1f}"


def lower_bound(value: float) -> str:
    """Rounded down, so that it stays one."""
    unit = min(1.0, 10.0 ** (math.floor(math.log10(value)) - 1))
    return "> " + number(unit * math.floor(round(value / unit, 9)))


def label(row: Row) -> str:
    words = row.name.split("-")
    shape = list(itertools.takewhile(str.isdigit, reversed(words)))[::-1] if row.suite not in _NAMED else []
    return f"`{'-'.join(words[: len(words) - len(shape)])}` {', '.join(shape)}".strip()


def seconds(run: Run | None) -> str:
    if run is None:
        return ""
    if run.is_wrong or run.outcome.status == "crashed":
        return "wrong" if run.is_wrong else "error"
    return "> " * (not run.is_proved) + number(run.seconds)


def best_peer_seconds(row: Row) -> str:
    return seconds(row.peer or next((run for name, run in row.runs.items() if name != "fracopt"), None))


def speed_up(
    rows: Sequence[Row], summarize: Callable[[list[float]], float] = statistics.geometric_mean
) -> str:
    """Over the rows that either side proved. The other side counts at the limit, which the sign shows."""
    rows = [row for row in rows if row.is_timed]
    if not rows:
        return ""
    value = summarize([row.speed_up for row in rows])
    may_be_more = summarize([row.speed_up if row.peer_proved else math.inf for row in rows]) > value
    if all(row.ours.is_proved for row in rows):
        return lower_bound(value) if may_be_more else number(value)
    return ("about " if may_be_more else "< ") + number(value)


def span(rows: Sequence[Row]) -> str:
    """The least and the most seconds of our proofs."""
    times = sorted(row.ours.seconds for row in rows if row.ours.is_proved)
    return " to ".join(dict.fromkeys(map(number, times[:1] + times[-1:])))


def limits(rows: Sequence[Row]) -> str:
    return " or ".join(f"{limit:g}" for limit in sorted({row.record["limit"] for row in rows}))


def we_prove(rows: Sequence[Row]) -> str:
    return f"{sum(row.ours.is_proved for row in rows)} of {len(rows)}"


def peers_prove(rows: Sequence[Row]) -> str:
    sample = [row for row in rows if row.provers]
    return f"{sum(row.peer_proved for row in sample)} of {len(sample)}" if sample else "not run"
