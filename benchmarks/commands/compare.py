"""Run suites on fracopt and a peer, compare the optima, and say whether each suite meets its targets."""

import argparse
import itertools
import json
from collections.abc import Sequence
from importlib import util
from pathlib import Path
from typing import Any

from benchmarks.commands import results
from benchmarks.commands.selection import select, suite_parser
from benchmarks.harness.checkouts import PACKAGE
from benchmarks.peers import local, solvers
from benchmarks.peers.peer import TITLES, Peer, compare
from benchmarks.suites import applications
from benchmarks.suites.suite import Suite

#: The package that each general solver needs.
PACKAGES = {"scip": "pyscipopt", "gurobi": "gurobipy", "local": "pyomo_pounce"}
NLP_SOLVERS = {"auto": "auto", "none": None}


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    peers = parser.add_mutually_exclusive_group()
    peers.add_argument("--peer", choices=PACKAGES, help="replaces the suite's peer")
    peers.add_argument("--baseline", type=Path, metavar="CHECKOUT", help="the peer is fracopt from there")
    peers.add_argument("--no-peer", action="store_true", help="leave the peer out")
    parser.add_argument("--peer-seconds", type=float, metavar="S", help="the peer's limit, if not fracopt's")
    parser.add_argument("--direct-peer", action="store_true", help="call SCIP without Pyomo's scip_direct")
    parser.add_argument("--repeats", type=int, default=1, metavar="N", help="runs in turn; the median counts")
    parser.add_argument("--nlp", nargs="+", choices=NLP_SOLVERS, help="run with each as fracopt's nlp_solver")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the results here after each row")


def _peer(parser: argparse.ArgumentParser, arguments: argparse.Namespace, suite: Suite) -> Peer | None:
    limit, name = arguments.peer_seconds or suite.limit, arguments.peer or suite.peer
    if arguments.baseline:
        if not (arguments.baseline / PACKAGE / "__init__.py").is_file():
            parser.error(f"{arguments.baseline} is no checkout: it has no package {PACKAGE}")
        return Peer("baseline", limit, checkout=arguments.baseline)
    if arguments.no_peer or name is None:
        return None
    if name == "by_hand":
        return Peer(name, limit)
    if suite.fracopt is solvers.fracopt_in_turn:
        parser.error(f"{TITLES[name]} cannot be the peer on a model with several objectives")
    if util.find_spec(PACKAGES[name]) is None:
        parser.error(f"{TITLES[name]} is missing: run `pip install {PACKAGES[name]}`, or pass --no-peer")
    scip = solvers.scip_without_pyomo if arguments.direct_peer else suite.scip
    return Peer(name, limit, {"scip": scip, "gurobi": solvers.gurobi, "local": local.local}[name])


def _run(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    runs = [(selection, _peer(parser, arguments, selection.suite)) for selection in select(parser, arguments)]
    variants = [{"nlp_solver": NLP_SOLVERS[name]} for name in arguments.nlp or ()] or [{}]
    saved: dict[str, Any] = {"environment": results.environment(), "rows": []}
    print(", ".join(f"{name} {text}" for name, text in saved["environment"].items()))
    for (selection, peer), options in itertools.product(runs, variants):
        results.print_heading(selection, peer, options)
        rows = []
        for instance in selection.instances:
            rows.append(compare(instance, selection.suite.job(instance, **options), peer, arguments.repeats))
            results.print_comparison(rows[-1])
            saved["rows"].append(results.record(selection, peer, options, rows[-1]))
            if arguments.json:
                arguments.json.write_text(json.dumps(saved, indent=1))
        results.print_summary(selection, peer, rows)
    return int(any(row["faults"] for row in saved["rows"]))


def main(command_line: Sequence[str] | None = None) -> int:
    """Returns 1 if an answer is unproved or disputed. A missed time target is only reported."""
    parser = suite_parser("benchmarks", __doc__)
    _add_arguments(parser)
    return _run(parser, parser.parse_args(command_line))


def run_applications(command_line: Sequence[str] | None = None) -> int:
    """Run all suites with one ratio at real size, with the optional NLP solver and without."""
    parser = suite_parser("benchmarks.applications", run_applications.__doc__, list(applications.SUITES))
    _add_arguments(parser)
    parser.set_defaults(nlp=list(NLP_SOLVERS))
    return _run(parser, parser.parse_args(command_line))
