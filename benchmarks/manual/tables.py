"""The tables of the manual, each a function of the stored rows by suite. Without rows, a table is empty."""

from collections.abc import Callable, Sequence

from benchmarks.harness.comparison import SMALL, seconds_to_reach
from benchmarks.manual import cells, classes
from benchmarks.manual.cells import Results, label, number, seconds, speed_up, table
from benchmarks.manual.sizes import sizes
from benchmarks.manual.stored import Row, Run
from benchmarks.peers.peer import TITLES

# A peer wins if it is this many times faster. Below the given seconds, its wins are only counted.
_CLEARLY, _BRIEF = 1.5, 0.5
_AS_GOOD = 2e-4


def _against(rows: Sequence[Row], peer: str, *last_lines: Sequence[str]) -> str:
    """A line for each model, with its seeds side by side, and the mean."""
    lines = []
    for name in dict.fromkeys(row.name for row in rows):
        seeds = [row for row in rows if row.name == name]
        ours = " / ".join(seconds(row.ours) for row in seeds)
        theirs = " / ".join(cells.best_peer_seconds(row) or "-" for row in seeds)
        lines.append(
            [label(seeds[0]), ours, theirs + " (CVXPY)" * (seeds[0].peer_name == "cvxpy"), speed_up(seeds)]
        )
    lines += [["Geometric mean", "", "", speed_up(rows)], *last_lines]
    return table(["Model", "fracopt, s", f"{peer}, s", "Speed-up"], lines)


def linear(rows: Sequence[Row]) -> str:
    return _against(rows, "SCIP", ["Least", "", "", speed_up(rows, min)])


def one_ratio(rows: Sequence[Row]) -> str:
    return _against(classes.full_size(rows), "By hand")


def _has_best_point(row: Row, run: Run | None) -> bool:
    return run is not None and run.checked_value is not None and not row.falls_short(run.checked_value)


def _best_points(rows: Sequence[Row], name: str) -> str:
    tried = [row for row in rows if name in row.runs]
    return f"{sum(_has_best_point(row, row.runs[name]) for row in tried)} of {len(tried)}"


def first_try_share(rows: Sequence[Row]) -> str:
    share = sum(row.ours.is_proved for row in rows) / len(rows)
    ours, theirs = (_best_points(rows, name) for name in ("fracopt", "scip"))
    return (
        f"Of the first tries, `fracopt` proves {cells.we_prove(rows)} ({share:.0%}) "
        f"within {cells.limits(rows)} s, and SCIP {cells.peers_prove(rows)}.\n"
        f"`fracopt` has the best point on {ours}, and SCIP on {theirs}."
    )


def _point(row: Row, name: str) -> str:
    """The value, in bold if it is the best, and how far the bound is from it."""
    if (run := row.runs.get(name)) is None:
        return ""
    value, bound = run.checked_value, run.outcome.bound
    if value is None:
        return "error" if run.outcome.status == "crashed" else "no point"
    text = f"**{value:.6g}**" if _has_best_point(row, run) else f"{value:.6g}"
    if name == "local":
        return f"{text} in {number(run.outcome.seconds)} s"
    if run.is_wrong or run.is_proved:
        return f"{text}, " + ("wrong bound" if run.is_wrong else f"proved in {number(run.seconds)} s")
    gap = None if bound is None else 100 * abs(value - bound) / max(abs(value), SMALL)
    return f"{text}, " + (
        "no bound" if gap is None else "gap > 1,000%" if gap > 1000 else f"gap {number(gap)}%"
    )


def large(rows: Sequence[Row]) -> str:
    names = "fracopt", "scip", "local"
    lines = [[label(row), *(_point(row, name) for name in names)] for row in rows]
    lines.append(["Best point", *(_best_points(rows, name) for name in names)])
    return table(["Model", "fracopt", "SCIP", "POUNCE"], lines)


def _beside_local(row: Row) -> list[str]:
    """The local solver's time, and ours to its value."""
    if "local" not in row.runs:
        return ["", ""]
    local = row.runs["local"].outcome
    if local.value is None:
        return ["no point", ""]
    needed = seconds_to_reach(row.ours.outcome, local.value)
    return [number(local.seconds), number(needed) if needed < float("inf") else f"> {cells.limits([row])}"]


def frameworks(rows: Sequence[Row]) -> str:
    titles = [
        "Model",
        "POUNCE, s",
        "`fracopt` has that value, s",
        "`fracopt` proves it, s",
        "SCIP proves it, s",
    ]
    lines = (
        [label(row), *_beside_local(row), seconds(row.ours), seconds(row.runs.get("scip"))] for row in rows
    )
    return table(titles, lines)


def _is_published_value(row: Row, run: Run) -> bool:
    best, value = row.record["reference"], run.outcome.value
    return value is not None and abs(value - best) <= _AS_GOOD * max(abs(best), SMALL)


def _proved_within(limit: float) -> Callable[[Row, Run], bool]:
    return lambda row, run: run.is_proved and run.seconds <= limit


def library(rows: Sequence[Row]) -> str:
    tests = {f"Proved within {limit:g} s": _proved_within(limit) for limit in (0.1, 1, 5)}
    tests["Proved"] = _proved_within(float("inf"))
    tests["With a point"] = lambda row, run: run.outcome.value is not None
    tests["At the published value"] = _is_published_value
    tests["With a wrong bound"] = lambda row, run: run.is_wrong
    lines = (
        [
            title,
            *(
                sum(holds(row, row.runs[name]) for row in rows if name in row.runs)
                for name in ("fracopt", "scip")
            ),
        ]
        for title, holds in tests.items()
    )
    return table([f"Of {len(rows)} models, in {cells.limits(rows)} s each", "fracopt", "SCIP"], lines)


#: The suites that have a table of their own, which has their name.
_FEATURED: dict[str, Callable[[Sequence[Row]], str]] = {
    "first_tries": lambda rows: _against(rows, "SCIP"),
    "outcomes": lambda rows: _against(rows, "SCIP"),
    "convex": lambda rows: _against(rows, "Best peer"),
    "binary": lambda rows: _against(rows, "SCIP"),
    "few_variables": lambda rows: _against(rows, "SCIP"),
    **{function.__name__: function for function in (linear, one_ratio, large, frameworks, library)},
}


def others(results: Results) -> str:
    lines = (
        [
            f"`{suite}`",
            cells.limits(rows),
            cells.we_prove(rows),
            cells.span(rows),
            cells.peers_prove(rows),
            speed_up(rows),
        ]
        for suite, rows in results.items()
        if rows and suite not in _FEATURED
    )
    return table(["Suite", "Limit, s", "fracopt proves", "In, s", "The peer proves", "Speed-up"], lines)


def losses(results: Results) -> str:
    """The wins of a peer, and what fracopt leaves open in the suites that have no table of their own."""
    rows = [row for rows in results.values() for row in rows]
    beaten = [
        row for row in rows if row.peer_proved and (row.speed_up < 1 / _CLEARLY or not row.ours.is_proved)
    ]
    listed = [row for row in beaten if row.ours.seconds >= _BRIEF]
    listed += [row for row in rows if not (row.ours.is_proved or row.peer_proved or row.suite in _FEATURED)]
    lines = (
        [
            f"`{row.suite}`",
            label(row),
            TITLES.get(row.peer_name, ""),
            seconds(row.ours),
            cells.best_peer_seconds(row),
        ]
        for row in listed
    )
    brief = sum(row.ours.seconds < _BRIEF for row in beaten)
    return (
        table(["Suite", "Model", "Peer", "fracopt, s", "Peer, s"], lines, left=3)
        + f"\n\nA peer is at least {_CLEARLY:g} times faster on {brief} more, "
        + f"which `fracopt` proves within {_BRIEF:g} s."
    )


def wrong(results: Results) -> str:
    def shown(value: float | None) -> str:
        return "" if value is None else f"{value:.6g}"

    lines = [
        [f"`{row.suite}`", label(row), TITLES.get(name, name), f"`{run.outcome.status}`"]
        + [shown(value) for value in (run.outcome.bound, row.best_value)]
        for rows in results.values()
        for row in rows
        for name, run in row.runs.items()
        if run.is_wrong
    ]
    titles = ["Suite", "Model", "Solver", "Its status", "Its bound", "Best checked value"]
    return table(titles, lines, left=4) if lines else "No answer is contradicted."


def _of_suite(suite: str, write: Callable[[Sequence[Row]], str]) -> Callable[[Results], str]:
    return lambda results: write(results[suite]) if results[suite] else ""


TABLES = {
    **{suite: _of_suite(suite, write) for suite, write in _FEATURED.items()},
    "first_try_share": _of_suite("first_tries", first_try_share),
    **{function.__name__: function for function in (classes.headline, sizes, others, losses, wrong)},
}
