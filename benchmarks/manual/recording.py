"""Run the benchmarks of the manual, and store each row as it ends.

A later call runs the rows that are missing, or that another commit of the solver made.
"""

import argparse
import math
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from importlib import util
from pathlib import Path
from typing import Any

import pyomo_frac
from benchmarks.commands import results
from benchmarks.commands.selection import Selection, select
from benchmarks.harness.comparison import Comparison, Instance
from benchmarks.harness.measuring import measure
from benchmarks.harness.tables import duration
from benchmarks.manual import stored
from benchmarks.manual.plan import PLANS, SEEDS, peers_on
from benchmarks.peers.peer import TITLES, Peer

Record = dict[str, Any]
_WRITING = threading.Lock()


def solver_commit() -> str | None:
    """The last commit that changed the package, so that a commit of results or pages outdates no row."""

    def git(*arguments: str) -> str:
        folder = Path(pyomo_frac.__file__).parent
        return subprocess.check_output(["git", *arguments, "--", "."], cwd=folder, text=True).strip()

    try:
        commit, edits = git("log", "-1", "--format=%H")[:10], git("status", "--porcelain")
    except (OSError, subprocess.CalledProcessError):
        return None
    return f"{commit} with edits" if edits else commit or None


def _without_lists(record: Record) -> Record:
    """The answers of a series have been compared by now, and would be most of the file."""
    return {
        key: _without_lists(value) if isinstance(value, dict) else value
        for key, value in record.items()
        if key not in ("series", "subtrees")
    }


@dataclass(frozen=True)
class Task:
    """One row to make."""

    selection: Selection
    instance: Instance
    peers: Sequence[Peer]
    #: The row that is stored now.
    earlier: Record | None
    keeps_peers: bool = False

    def run(self, jobs: int) -> Record:
        commit, job = solver_commit(), self.selection.suite.job(self.instance)
        alone = Comparison(self.instance, measure(job), limit=job.limit)
        record = results.record(self.selection, None, {}, alone)
        for peer in self.peers:
            if self.keeps_peers:
                form, outcome = self.earlier[peer.name]["form"], stored.outcome_in(self.earlier[peer.name])
            else:
                form, outcome = peer.run(self.instance, job)
            comparison = replace(alone, peer=outcome, peer_form=form, peer_limit=peer.limit)
            beside = results.record(self.selection, peer, {}, comparison)
            record[peer.name] = beside[peer.name]
            record["faults"] = list(dict.fromkeys(record["faults"] + beside["faults"]))
        return _without_lists(record) | {"commit": commit, "jobs": jobs, "kept_peers": self.keeps_peers}

    def store(self, record: Record, folder: Path) -> None:
        """In the suite's order, whichever row ends first."""
        name, order = self.selection.name, [instance.name for instance in self.selection.instances]
        rows = {row["instance"]: row for row in (*stored.read(folder, name)["rows"], record)}
        ordered = [rows.pop(instance) for instance in order if instance in rows]
        stored.write(folder, name, {"environment": results.environment(), "rows": [*ordered, *rows.values()]})


def _tasks(selection: Selection, arguments: argparse.Namespace) -> Iterator[Task]:
    rows = {row["instance"]: row for row in stored.read(arguments.results, selection.name)["rows"]}
    suite, commit = selection.suite, solver_commit()
    for place, instance in enumerate(selection.instances):
        has_peers = not arguments.no_peer and place % PLANS[selection.name].peer_step == 0
        peers, row = peers_on(suite, instance) if has_peers else [], rows.get(instance.name)
        is_complete = row and row["limit"] >= suite.limit and all(row.get(peer.name) for peer in peers)
        if is_complete and row.get("commit") == commit:
            continue
        # A solve by hand is quick, and its comparison needs the answers that are not stored.
        if is_complete and arguments.keep_peers and peers and not instance.by_hand:
            as_before = selection._replace(suite=replace(suite, limit=row["limit"]))
            yield Task(as_before, instance, peers_on(as_before.suite, instance), row, keeps_peers=True)
        else:
            yield Task(selection, instance, peers, row)


def _run(tasks: Sequence[Task], jobs: int, deadline: float, folder: Path) -> int:
    """Returns the number of rows that the deadline left. The threads only wait for their child processes."""

    def attempt(task: Task) -> bool:
        if time.monotonic() >= deadline:
            return False
        row = stored.Row(task.run(jobs))
        times = (
            f"{TITLES.get(name, name)} {duration(run.outcome)}{' WRONG' * run.is_wrong}"
            for name, run in row.runs.items()
        )
        with _WRITING:
            task.store(row.record, folder)
            print(f"{row.suite}, {task.instance.name}: {', '.join(times)}", flush=True)
        return True

    with ThreadPoolExecutor(jobs) as pool:
        return list(pool.map(attempt, tasks)).count(False)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.record", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="only these, of: " + ", ".join(PLANS))
    parser.add_argument("--data", type=Path, metavar="DIR", help="public data, as in models/public.py")
    parser.add_argument("--results", type=Path, default=stored.FOLDER, metavar="DIR", help="where rows go")
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS, help="replaces the manual's")
    parser.add_argument("--seconds", type=float, metavar="S", help="replaces the limit of every solver")
    parser.add_argument(
        "--budget", type=float, default=math.inf, metavar="MINUTES", help="start no row later"
    )
    parser.add_argument("--jobs", type=int, default=2, metavar="N", help="rows at a time (default 2)")
    peers = parser.add_mutually_exclusive_group()
    peers.add_argument("--no-peer", action="store_true", help="leave the peers' runs to a later call")
    peers.add_argument("--keep-peers", action="store_true", help="in an outdated row, rerun only fracopt")
    return parser


def main(command_line: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = parser.parse_args(command_line)
    if unknown := set(arguments.suites) - set(PLANS):
        parser.error(f"the manual has no suite {', '.join(sorted(unknown))}")
    if arguments.jobs < 1:
        parser.error("--jobs must be at least 1")
    deadline, tasks = time.monotonic() + 60 * arguments.budget, []
    for name in dict.fromkeys(arguments.suites or PLANS):
        plan = PLANS[name]
        if missing := [module for module in plan.needs if util.find_spec(module) is None]:
            print(f"{name} is left out, because it needs {', '.join(missing)}.")
            continue
        if plan.needs:
            # IDAES makes its data folder at its first import, which fails if two rows do so at once.
            subprocess.run([sys.executable, "-c", "import " + ", ".join(plan.needs)], check=True)
        seeds, seconds = arguments.seeds[: plan.seeds], arguments.seconds or plan.limit
        choice = argparse.Namespace(
            suites=[name], seeds=seeds, data=arguments.data, gap=None, seconds=seconds, only=""
        )
        tasks += _tasks(*select(parser, choice), arguments)
    if any(peer.name == "cvxpy" for task in tasks for peer in task.peers) and not util.find_spec("cvxpy"):
        parser.error("CVXPY is missing: install the extra `benchmark`, or pass --no-peer")
    tasks.sort(key=lambda task: task.earlier is not None)  # A short budget goes to the missing rows.
    # The races with a solve by hand are close, so nothing runs beside them.
    close = [task for task in tasks if task.instance.by_hand]
    others = [task for task in tasks if not task.instance.by_hand]
    left = _run(close, 1, deadline, arguments.results)
    left += _run(others, arguments.jobs, deadline, arguments.results)
    print(f"Recorded {len(tasks) - left} rows." + f" Run this again for the other {left}." * bool(left))
