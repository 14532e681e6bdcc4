"""The tables of the manual, each a function of the stored rows by suite."""

import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence

from benchmarks.harness.comparison import SMALL
from benchmarks.manual.stored import Row

Results = Mapping[str, Sequence[Row]]
#: The suites that have a table of their own.
_FEATURED = ("linear", "one_ratio", "envelopment", "few_variables", "library")
#: The suites whose names hold no sizes.
_NAMED = ("library", "minlplib")
# A peer wins if it is this many times faster. Below the given seconds, its wins are only counted.
_CLEARLY, _BRIEF = 1.5, 0.5
_AS_GOOD = 2e-4


def _table(titles: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> str:
    rule = "|" + "---|" * left + "---:|" * (len(titles) - left)
    head, *body = ("| " + " | ".join(map(str, cells)) + " |" for cells in (titles, *rows))
    return "\n".join([head, rule, *body])


def _number(value: float) -> str:
    """Two significant digits, and no exponent."""
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}" if value < 1 else f"{value:.1f}"


def _lower_bound(value: float) -> str:
    """Rounded down, so that it stays one."""
    unit = min(1.0, 10.0 ** (math.floor(math.log10(value)) - 1))
    return "> " + _number(unit * math.floor(round(value / unit, 9)))


def _label(row: Row) -> str:
    words = row.name.split("-")
    shape = list(itertools.takewhile(str.isdigit, reversed(words)))[::-1] if row.suite not in _NAMED else []
    return f"`{'-'.join(words[: len(words) - len(shape)])}` {', '.join(shape)}".strip()


def _ours(row: Row) -> str:
    return "> " * (not row.is_proved) + _number(row.seconds)


def _theirs(row: Row) -> str:
    return "" if row.peer is None else "> " * (not row.peer_proved) + _number(row.peer["counted_seconds"])


def _speed_up(
    rows: Sequence[Row], summarize: Callable[[list[float]], float] = statistics.geometric_mean
) -> str:
    """Over the rows with a peer that fracopt proved: a lower bound if the peer left some open."""
    rows = [row for row in rows if row.peer is not None and row.is_proved]
    if not rows:
        return ""
    value = summarize([row.speed_up for row in rows])
    ceiling = summarize([row.speed_up if row.peer_proved else float("inf") for row in rows])
    return _lower_bound(value) if ceiling > value else _number(value)


def _span(rows: Sequence[Row]) -> str:
    times = sorted(row.seconds for row in rows if row.is_proved)
    return " to ".join(dict.fromkeys(map(_number, times[:1] + times[-1:])))


def _against(rows: Sequence[Row], peer: str) -> list[list[str]]:
    """A line for each model, with its seeds side by side, and the mean."""
    lines = [["Model", "fracopt, s", f"{peer}, s", "Speed-up"]]
    for name in dict.fromkeys(row.name for row in rows):
        seeds = [row for row in rows if row.name == name]
        times = (" / ".join(cell(row) or "-" for row in seeds) for cell in (_ours, _theirs))
        lines.append([_label(seeds[0]), *times, _speed_up(seeds)])
    return [*lines, ["Geometric mean", "", "", _speed_up(rows)]]


def linear(results: Results) -> str:
    titles, *lines = _against(results["linear"], "SCIP")
    return _table(titles, [*lines, ["Least", "", "", _speed_up(results["linear"], min)]])


def few_variables(results: Results) -> str:
    titles, *lines = _against(results["few_variables"], "SCIP")
    return _table(titles, lines)


def full_size(results: Results) -> list[Row]:
    return [row for row in results["one_ratio"] if "full size" in row.record["groups"]]


def by_hand(results: Results) -> str:
    titles, *lines = _against(full_size(results), "By hand")
    return _table(titles, [*lines, *_against(results["envelopment"], "By hand")[1:-1]])


def _is_best(row: Row, outcome: dict) -> bool:
    best = row.record["reference"]
    return outcome["value"] is not None and abs(outcome["value"] - best) <= _AS_GOOD * max(abs(best), SMALL)


def _proved_within(seconds: float) -> Callable[[Row, dict], bool]:
    return lambda row, outcome: outcome["status"] == "optimal" and outcome["seconds"] <= seconds


def _counts(rows: Sequence[Row], holds: Callable[[Row, dict], bool]) -> tuple[int, int]:
    ours = sum(holds(row, row.ours) for row in rows)
    return ours, sum(row.peer is not None and holds(row, row.peer) for row in rows)


def library(results: Results) -> str:
    tests = {f"Proved within {seconds:g} s": _proved_within(seconds) for seconds in (0.1, 1, 5)}
    tests["Proved"] = _proved_within(float("inf"))
    tests["With a point"] = lambda row, outcome: outcome["value"] is not None
    tests["At the published value"] = _is_best
    rows = results["library"]
    lines = [[title, *_counts(rows, holds)] for title, holds in tests.items()]
    return _table([f"Of {len(rows)} models", "fracopt", "SCIP"], lines)


def others(results: Results) -> str:
    lines = []
    for suite, rows in results.items():
        if rows and suite not in _FEATURED:
            sample = [row for row in rows if row.peer is not None]
            ours = f"{sum(row.is_proved for row in rows)} of {len(rows)}"
            theirs = f"{sum(row.peer_proved for row in sample)} of {len(sample)}" if sample else "not run"
            lines.append(
                [f"`{suite}`", f"{rows[0].record['limit']:g}", ours, _span(rows), theirs, _speed_up(sample)]
            )
    return _table(["Suite", "Limit, s", "fracopt proves", "In, s", "SCIP proves", "Speed-up"], lines)


def losses(results: Results) -> str:
    """The wins of a peer, and outside the library all that fracopt leaves open."""
    rows = [row for rows in results.values() for row in rows]
    beaten = [row for row in rows if row.peer_proved and (row.speed_up < 1 / _CLEARLY or not row.is_proved)]
    listed = [row for row in beaten if row.seconds >= _BRIEF]
    listed += [row for row in rows if not (row.is_proved or row.peer_proved or row.suite == "library")]
    lines = (
        [
            f"`{row.suite}`",
            _label(row),
            "by hand" if "by_hand" in row.record else "SCIP",
            _ours(row),
            _theirs(row),
        ]
        for row in listed
    )
    brief = sum(row.seconds < _BRIEF for row in beaten)
    return (
        _table(["Suite", "Model", "Peer", "fracopt, s", "Peer, s"], lines, left=3)
        + f"\n\nA peer is at least {_CLEARLY:g} times faster on {brief} more, "
        + f"which `fracopt` proves within {_BRIEF:g} s."
    )


def headline(results: Results) -> str:
    def beside(rows: Sequence[Row], peer: str) -> str:
        count = sum(row.peer is not None for row in rows)
        sample = f", on {count} of them" * (count < len(rows))
        return f"{_speed_up(rows).replace('>', 'More than')} times faster than {peer}{sample}"

    absolute, models = [*results["absolute"], *results["predictability"]], results["library"]
    ours, theirs = _counts(models, _proved_within(float("inf")))
    classes = [
        ("sums of affine ratios, up to 5,000 variables", results["linear"], "SCIP's best of three forms"),
        ("models of power control, pricing and fitting", results["few_variables"], "SCIP"),
        ("ratios of absolute deviations", absolute, "SCIP"),
    ]
    lines = [[f"{len(rows)} {what}", f"{_span(rows)} s", beside(rows, peer)] for what, rows, peer in classes]
    large = full_size(results)
    expert = f"{_speed_up(large)} times as fast as an expert's reformulation on HiGHS"
    lines.append([f"{len(large)} large models with one ratio, as written", f"{_span(large)} s", expert])
    limit = models[0].record["limit"]
    lines.append(
        [
            f"{len(models)} MINLPLib models with ratios, {limit:g} s each",
            f"{ours} proved",
            f"SCIP proves {theirs}",
        ]
    )
    return _table(["Models", "`fracopt`", "Beside"], lines, left=3)


TABLES = {
    table.__name__: table for table in (headline, linear, by_hand, few_variables, library, others, losses)
}
