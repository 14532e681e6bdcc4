"""Run the benchmarks of the manual, and store each row as it ends. A later call adds the missing rows."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.commands import results
from benchmarks.commands.selection import Selection, select
from benchmarks.manual import stored
from benchmarks.peers import solvers
from benchmarks.peers.peer import Peer, compare

#: No tuning has seen these seeds. Only `linear` runs on more than the first.
SEEDS = (31, 32, 33)
#: The suites, and for each the n such that the peer gets every n-th instance, starting with the first.
SAMPLES = {
    "linear": 1,
    "one_ratio": 1,
    "envelopment": 1,
    "few_variables": 1,
    "library": 1,
    "linear_hard": 1,
    "absolute": 1,
    "predictability": 1,
    "assortment": 9,
    "capture": 5,
    "nested": 7,
    "sharpe": 1,
    "few_assets": 3,
    "choices": 1,
    "convex_over_concave": 1,
    "energy": 1,
    "wireless": 10,
    "gear_train": 1,
    "rayleigh": 1,
    "rational_fit": 1,
    "worst_quadratic": 1,
    "minlplib": 1,
}


def _without_lists(record: dict[str, Any]) -> dict[str, Any]:
    """The answers of a series have been compared by now, and would be most of the file."""
    return {
        key: _without_lists(value) if isinstance(value, dict) else value
        for key, value in record.items()
        if key not in ("series", "subtrees")
    }


def record_suite(selection: Selection, folder: Path, with_peer: bool) -> None:
    name, suite = selection.name, selection.suite
    is_by_hand = suite.peer == "by_hand"
    peer = (
        Peer("by_hand", suite.limit) if is_by_hand else Peer("scip", suite.limit, solvers.scip_without_pyomo)
    )
    saved = stored.read(folder, name)
    rows = {row["instance"]: row for row in saved["rows"]}
    results.print_heading(selection, peer, {})
    for place, instance in enumerate(selection.instances):
        rival = peer if with_peer and place % SAMPLES[name] == 0 else None
        # A row that still lacks its peer is run again, so that both times come from one run.
        if instance.name in rows and (rival is None or rows[instance.name].get(peer.name)):
            continue
        comparison = compare(instance, suite.job(instance), rival)
        results.print_comparison(comparison)
        rows[instance.name] = _without_lists(results.record(selection, rival, {}, comparison))
        stored.write(folder, name, {"environment": results.environment(), "rows": list(rows.values())})


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.record", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="only these, of: " + ", ".join(SAMPLES))
    parser.add_argument("--data", type=Path, metavar="DIR", help="public data, as in models/public.py")
    parser.add_argument("--results", type=Path, default=stored.FOLDER, metavar="DIR", help="where rows go")
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS, help="replaces the manual's")
    parser.add_argument("--no-peer", action="store_true", help="leave the peer's runs to a later call")
    arguments = parser.parse_args(command_line)
    if unknown := set(arguments.suites) - set(SAMPLES):
        parser.error(f"the manual has no suite {', '.join(sorted(unknown))}")
    selections = []
    for name in arguments.suites or SAMPLES:
        seeds = arguments.seeds if name == "linear" else arguments.seeds[:1]
        choice = argparse.Namespace(
            suites=[name], seeds=seeds, data=arguments.data, gap=None, seconds=None, only=""
        )
        selections += select(parser, choice)
    for selection in selections:
        record_suite(selection, arguments.results, not arguments.no_peer)
