"""The benchmark harness: a whole run on a tiny instance, the hard stop, and its judgements."""

import argparse
import json
import multiprocessing
import os
import re
import runpy
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

from benchmarks.commands import plot
from benchmarks.commands.compare import main
from benchmarks.harness.comparison import Comparison, Instance
from benchmarks.harness.measuring import Job, Outcome, measure, warm_up_model
from benchmarks.harness.targets import least_speed_up, mean_speed_up
from benchmarks.models.affine import charnes_cooper_lp, linear
from benchmarks.models.modelling import Model
from benchmarks.models.nonlinear import absolute, convex_over_concave, energy, worst_quadratic
from benchmarks.peers import solvers
from benchmarks.suites import SUITES

JOB = Job(warm_up_model, solvers.fracopt, gap=1e-5, limit=100)


def test_a_suite_runs_from_the_command_line_to_the_plot(tmp_path, capsys, monkeypatch):
    build = partial(linear, "steep-max", 2, 3, 4, 0)
    tiny = Instance("tiny", build, reformulations={"lifted": partial(build, lifted="bounded")})
    monkeypatch.setitem(SUITES, "linear", replace(SUITES["linear"], instances=lambda seed: [tiny]))
    results, picture = tmp_path / "results.json", tmp_path / "plot.svg"

    assert main(["linear", "--json", str(results)]) == 0
    assert "| 1 of 1 | yes |" in capsys.readouterr().out
    (row,) = json.loads(results.read_text())["rows"]
    assert row["scip"]["status"] == "optimal"
    assert row["fracopt"]["value"] == pytest.approx(row["scip"]["value"], rel=1e-5)
    assert row["fracopt"]["megabytes"] > 0
    plot.main([str(results), "--output", str(picture)])
    assert "SCIP, seconds" in picture.read_text()


def hang(model, job):
    if model.name == "hang":
        threading.Event().wait()
    return Outcome("optimal", value=float(os.environ["OMP_NUM_THREADS"]))


def test_a_solver_that_ignores_its_limit_is_killed():
    build = partial(Model, "hang")
    assert measure(Job(build, hang, gap=0, limit=0.1, grace=0.1)).status == "killed"
    assert not multiprocessing.active_children()


def test_the_child_has_one_thread_whatever_the_parent_has(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert measure(replace(JOB, solve=hang)).value == 1
    assert os.environ["OMP_NUM_THREADS"] == "8"


def test_a_failing_child_is_reported():
    assert measure(replace(JOB, solve=hang, build=partial(int, "no model"))).status == "crashed"


@pytest.mark.parametrize(
    "build",
    [
        partial(absolute, 1, 2, 3, 0),
        partial(energy, 1, 0),
        partial(convex_over_concave, 1, 2, 0),
        partial(worst_quadratic, 2, 2, 0),
        partial(linear, "signed", 2, 3, 3, 0, "free"),
    ],
    ids=lambda build: build.func.__name__,
)
def test_the_translation_to_scip_keeps_the_optimum(build):
    ours, peer = solvers.fracopt(build(), JOB), solvers.scip_without_pyomo(build(), JOB)
    assert ours.proved and peer.proved
    assert peer.value == pytest.approx(ours.value, rel=1e-4)


def test_the_hand_written_lp_has_the_optimum_of_the_ratio():
    lp = solvers.scip(charnes_cooper_lp("steep-min", 3, 5, 0), JOB)
    assert lp.value == pytest.approx(solvers.fracopt(linear("steep-min", 1, 3, 5, 0), JOB).value, rel=1e-5)


def compared(peer=None, **reference):
    """A maximum of 1, proved in 2 s, beside a peer that had 30 s."""
    ours = Outcome("optimal", 1.0, 1.0, seconds=2)
    return Comparison(Instance("made up", warm_up_model, **reference), ours, peer, peer_limit=30)


@pytest.mark.parametrize(
    ("row", "right"),
    [
        (compared(reference=1.0), True),
        (compared(reference=0.9), False),
        (compared(reference=0.9, only_lower_bound=True), True),
        (compared(reference=1.1, only_lower_bound=True), False),
        (compared(Outcome("time_limit", 0.9, 1.5)), True),
        (compared(Outcome("time_limit", 1.1, 1.5)), False),
        (compared(Outcome("optimal", 0.9, 0.9)), False),
    ],
)
def test_answers_are_held_against_reference_and_peer(row, right):
    assert (not row.faults) == right


def test_an_unproved_peer_counts_at_its_limit():
    rows = [compared(Outcome("killed", seconds=40)), compared(Outcome("optimal", 1.0, 1.0, seconds=7.5))]
    assert mean_speed_up(5)(rows)[1:] == ("more than 7.5", True)
    assert mean_speed_up(10)(rows).met is None
    assert least_speed_up(10)(rows)[1:] == ("3.75", False)
    assert compared(Outcome("crashed")).speed_up is None


@pytest.mark.parametrize(
    "command_line", [["sharpe"], ["sharpe", "--data", "nowhere"], ["energy", "--only", "?"]]
)
def test_a_run_without_instances_is_refused(command_line, capsys):
    with pytest.raises(SystemExit):
        main(command_line)
    assert "error" in capsys.readouterr().err


ROOT = Path(__file__).parent.parent
MEASUREMENTS = ["single_ratio", "latency", "scaling", "reading", "paper_tables", "smoothing_tables"]
RELEASED_COMMANDS = [
    "benchmarks linear --seeds 10 --direct-peer --json linear.json",
    "benchmarks capture --seeds 10 --direct-peer --data DIR --peer-seconds 2",
    "benchmarks.plot linear.json",
    "benchmarks.outcome_space linear --only 50-150 --seeds 10 --seconds 8",
    "benchmarks.workers long --seeds 10 --seconds 45",
    *(f"benchmarks.{name}" for name in MEASUREMENTS),
]


class Parsed(Exception):
    """Ends a command once it has accepted its arguments, before minutes of solving."""


def assert_starts(command, monkeypatch):
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(*arguments):
        raise Parsed(parse(*arguments))

    module, *arguments = command.split()
    with monkeypatch.context() as patch, pytest.raises(Parsed):
        patch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
        patch.setattr(sys, "argv", [module, *arguments])
        runpy.run_module(module, run_name="__main__")


@pytest.mark.parametrize("command", RELEASED_COMMANDS)
def test_a_released_command_keeps_its_spelling(command, monkeypatch):
    assert_starts(command, monkeypatch)


def test_the_commands_in_the_manual_start(monkeypatch):
    text = "\n".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    commands = set(re.findall(r"python -m (benchmarks(?:\.\w+)?(?: [^`\n#]+)?)[`\n#]", text))
    assert commands
    placeholders = {"SUITE": "linear", "S": "1", "benchmarks.plot": "benchmarks.plot results.json"}
    for command in commands:
        assert_starts(" ".join(placeholders.get(word, word) for word in command.split()), monkeypatch)


def test_a_command_runs_in_a_process_of_its_own():
    command = [sys.executable, "-m", "benchmarks.reading", "--nonzeros", "100"]
    table = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "| 100 |" in table and "crashed" not in table
