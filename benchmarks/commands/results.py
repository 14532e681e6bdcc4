"""The results of a suite, as tables and as records for JSON."""

import os
import platform
import re
from collections.abc import Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks.commands.selection import Selection
from benchmarks.harness.comparison import Comparison, Instance
from benchmarks.harness.tables import duration, figure, objective, print_header, print_row, verdict
from benchmarks.harness.targets import all_right, no_slower
from benchmarks.peers.peer import TITLES, Peer

#: How many times the baseline's time we may take.
SLOWDOWN = 1.1
PACKAGES = "pyomo-frac", "pyomo", "highspy", "pyomo-pounce", "pyscipopt", "gurobipy", "cvxpy"


def _processor() -> str:
    description = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", description.read_text()) if description.exists() else None
    return named[1] if named else platform.machine()


def environment() -> dict[str, str]:
    machine = {
        "machine": f"{_processor()} with {os.cpu_count()} cores",
        "python": platform.python_version(),
    }
    return machine | {name: found.version for name in PACKAGES for found in metadata.distributions(name=name)}


def print_heading(selection: Selection, peer: Peer | None, options: dict[str, Any]) -> None:
    suite = selection.suite
    facts = [f"gap {suite.gap:g}", f"absolute gap {suite.abs_gap:g}", f"limit {suite.limit:g} s"]
    facts += [f"{name}={value!r}" for name, value in options.items()]
    columns = ["Instance", "Value", "Reference", "Seconds", "Nodes", "MB", "Check"]
    if peer is not None:
        title = TITLES[peer.name]
        facts.append(f"{title} {peer.limit:g} s")
        columns += [f"{title} value", f"{title} seconds", "Of which reading", f"{title} form", "Speed-up"]
    print(f"\n### {selection.name}: {', '.join(facts)}")
    print_header(*columns)


def _reference(instance: Instance) -> str:
    side = "at least " * instance.only_lower_bound + "at most " * instance.only_upper_bound
    return "" if instance.reference is None else f"{side}{instance.reference:.8g}"


def print_comparison(row: Comparison) -> None:
    instance, ours, peer = row.instance, row.ours, row.peer
    cells = [instance.name, objective(ours), _reference(instance), duration(ours), ours.nodes]
    cells += [figure(ours.megabytes), ", ".join(row.faults) or "ok"]
    if peer is not None:
        speed_up = row.speed_up and "more than " * (not peer.proved) + figure(row.speed_up)
        cells += [objective(peer), duration(peer), figure(peer.preparation or None), row.peer_form, speed_up]
    print_row(*cells)


def print_summary(selection: Selection, peer: Peer | None, rows: Sequence[Comparison]) -> None:
    peer_targets = {**selection.suite.peer_targets, "baseline": no_slower(SLOWDOWN)}
    print_header(f"Target, on {len(rows)} of {selection.size} instances", "Measured", "Met")
    for target in all_right, *(peer_targets.get(peer.name, ()) if peer else ()), *selection.suite.targets:
        finding = target(rows)
        print_row(finding.target, finding.measured, verdict(finding.met))


def record(
    selection: Selection, peer: Peer | None, options: dict[str, Any], row: Comparison
) -> dict[str, Any]:
    entries = {
        "suite": selection.name,
        "instance": row.instance.name,
        "gap": selection.suite.gap,
        "abs_gap": selection.suite.abs_gap,
        "limit": selection.suite.limit,
        "options": options,
        "reference": row.instance.reference,
        "groups": row.instance.groups,
        "faults": row.faults,
        "fracopt": asdict(row.ours),
        "scip": None,
    }
    if peer is not None:
        entries[peer.name] = asdict(row.peer) | {"form": row.peer_form, "counted_seconds": row.peer_seconds}
    return entries
