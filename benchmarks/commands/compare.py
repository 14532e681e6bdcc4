"""Run suites on fracopt and SCIP, compare the optima, and say whether each suite meets its targets."""

import json
import os
import platform
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from importlib import metadata, util
from pathlib import Path
from typing import Any

from benchmarks.commands.selection import Selection, select, suite_parser
from benchmarks.harness.comparison import Comparison, best_form
from benchmarks.harness.measuring import Job, measure
from benchmarks.harness.tables import duration, figure, objective, print_header, print_row, verdict
from benchmarks.harness.targets import all_right
from benchmarks.peers import solvers

OUR_COLUMNS = ["Instance", "Value", "Reference", "Seconds", "Nodes", "MB", "Check"]
PEER_COLUMNS = ["SCIP value", "SCIP seconds", "Of which reading", "SCIP form", "Speed-up"]


def compare(selection: Selection, peer_limit: float | None) -> Iterator[Comparison]:
    suite = selection.suite
    for instance in selection.instances:
        job = Job(instance.build, solvers.fracopt, suite.gap, suite.limit)
        ours = measure(job)
        if peer_limit is None:
            yield Comparison(instance, ours)
        else:
            form, peer = best_form(instance, replace(job, solve=suite.peer, limit=peer_limit))
            yield Comparison(instance, ours, peer, form, peer_limit)


def print_comparison(row: Comparison) -> None:
    instance, ours, peer = row.instance, row.ours, row.peer
    reference = instance.reference and "at least " * instance.only_lower_bound + f"{instance.reference:.8g}"
    cells = [instance.name, objective(ours), reference, duration(ours), ours.nodes, figure(ours.megabytes)]
    cells.append(", ".join(row.faults) or "ok")
    if peer is not None:
        speed_up = row.speed_up and "more than " * (not peer.proved) + figure(row.speed_up)
        cells += [objective(peer), duration(peer), figure(peer.preparation or None), row.peer_form, speed_up]
    print_row(*cells)


def print_summary(selection: Selection, rows: Sequence[Comparison]) -> None:
    print_header(f"Target, on {len(rows)} of {selection.size} instances", "Measured", "Met")
    for target in all_right, *selection.suite.targets:
        finding = target(rows)
        print_row(finding.target, finding.measured, verdict(finding.met))


def record(selection: Selection, row: Comparison) -> dict[str, Any]:
    return {
        "suite": selection.name,
        "instance": row.instance.name,
        "gap": selection.suite.gap,
        "limit": selection.suite.limit,
        "reference": row.instance.reference,
        "faults": row.faults,
        "fracopt": asdict(row.ours),
        "scip": row.peer and asdict(row.peer) | {"form": row.peer_form, "counted_seconds": row.peer_seconds},
    }


def environment(with_peer: bool) -> dict[str, str]:
    packages = ["pyomo-frac", "pyomo", "highspy"] + ["pyscipopt"] * with_peer
    machine = {
        "machine": f"{platform.machine()} with {os.cpu_count()} cores",
        "python": platform.python_version(),
    }
    return machine | {package: metadata.version(package) for package in packages}


def main(command_line: Sequence[str] | None = None) -> int:
    """Returns 1 if an answer is unproved or disputed. A missed time target is only reported."""
    parser = suite_parser("benchmarks", __doc__)
    parser.add_argument("--peer-seconds", type=float, metavar="S", help="SCIP's limit, if not fracopt's")
    parser.add_argument("--no-peer", action="store_true", help="leave SCIP out")
    parser.add_argument("--direct-peer", action="store_true", help="call SCIP without Pyomo's scip_direct")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the results here after each row")
    arguments = parser.parse_args(command_line)
    with_peer = not arguments.no_peer
    if with_peer and util.find_spec("pyscipopt") is None:
        parser.error("SCIP is missing: run `pip install pyscipopt`, or pass --no-peer")
    selections = select(parser, arguments)

    results: dict[str, Any] = {"environment": environment(with_peer), "rows": []}
    print(", ".join(f"{name} {text}" for name, text in results["environment"].items()))
    for selection in selections:
        if arguments.direct_peer:
            selection = selection._replace(suite=replace(selection.suite, peer=solvers.scip_without_pyomo))
        suite = selection.suite
        peer_limit = (arguments.peer_seconds or suite.limit) if with_peer else None
        peer_note = f", SCIP {peer_limit:g} s" if with_peer else ""
        print(f"\n### {selection.name}: gap {suite.gap:g}, limit {suite.limit:g} s{peer_note}")
        print_header(*OUR_COLUMNS, *PEER_COLUMNS * with_peer)
        rows = []
        for row in compare(selection, peer_limit):
            rows.append(row)
            print_comparison(row)
            results["rows"].append(record(selection, row))
            if arguments.json:
                arguments.json.write_text(json.dumps(results, indent=1))
        print_summary(selection, rows)
    return int(any(row["faults"] for row in results["rows"]))
