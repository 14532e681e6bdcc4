"""The benchmark harness: a whole run on a tiny instance, the hard stop, and its judgements."""

import json
import multiprocessing
import os
import threading
from dataclasses import replace
from functools import partial

import pytest

from benchmarks import plot, solvers
from benchmarks.__main__ import main
from benchmarks.affine_models import charnes_cooper_lp, linear
from benchmarks.comparison import Comparison, Instance
from benchmarks.measuring import Job, Outcome, measure, warm_up_model
from benchmarks.modelling import Model
from benchmarks.nonlinear_models import absolute, convex_over_concave, energy, worst_quadratic
from benchmarks.suites import SUITES
from benchmarks.targets import least_speed_up, mean_speed_up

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
