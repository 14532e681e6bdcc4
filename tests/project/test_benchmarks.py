"""The benchmark harness: a whole run on a tiny instance, the hard stop, and its judgements."""

import argparse
import json
import multiprocessing
import os
import re
import runpy
import shutil
import subprocess
import sys
import threading
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.commands import plot
from benchmarks.commands.compare import main, run_applications
from benchmarks.harness.comparison import Comparison, Instance
from benchmarks.harness.measuring import Job, Outcome, measure, warm_up_model
from benchmarks.harness.targets import among, growth, least_speed_up, mean_speed_up, no_slower, within_licence
from benchmarks.models import rayleigh
from benchmarks.models.affine import charnes_cooper_lp, linear
from benchmarks.models.modelling import Model
from benchmarks.models.nonlinear import absolute, convex_over_concave, energy, worst_quadratic
from benchmarks.peers import peer as peers
from benchmarks.peers import solvers
from benchmarks.suites import SUITES, applications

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
        (compared(Outcome("optimal", 1.1, 1.1, is_feasible=False)), True),
        (compared(Outcome("optimal", 0.9, 0.9), reference=1.0), True),
        (compared(Outcome("optimal", 1.1, 1.1), reference=0.9, only_lower_bound=True), False),
    ],
)
def test_answers_are_held_against_reference_and_peer(row, right):
    assert (not row.faults) == right


@pytest.mark.parametrize(("beyond", "holds"), [(0.0, True), (1e-8, False)])
def test_a_peers_point_is_moved_into_its_bounds_before_it_is_checked(beyond, holds):
    model = Model()
    model.x = pyo.Var(range(5000), bounds=(0, 1))
    model.row = pyo.Constraint(expr=sum(model.x.values()) <= 1)
    model.x.set_values(
        dict.fromkeys(model.x, -beyond) | {0: 0.5, 1: 0.5 + 4998 * beyond}, skip_validation=True
    )
    assert solvers._holds_within_bounds(model) == holds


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


ROOT = Path(__file__).parents[2]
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


def test_the_baseline_is_imported_from_its_checkout(tmp_path, capsys, monkeypatch):
    shutil.copytree(ROOT / "pyomo_frac", tmp_path / "pyomo_frac")
    with (tmp_path / "pyomo_frac" / "__init__.py").open("a") as marked:
        marked.write(
            "import dataclasses\n"
            "report = lambda results, report=report: dataclasses.replace(report(results), nodes=-7)\n"
        )
    (tmp_path / "benchmarks").mkdir()
    (tmp_path / "benchmarks" / "__init__.py").write_text("raise ImportError('the harness is not ours')")
    tiny = Instance("tiny", warm_up_model)
    monkeypatch.setitem(SUITES, "linear", replace(SUITES["linear"], instances=lambda seed: [tiny]))

    assert main(["linear", "--baseline", str(tmp_path), "--json", str(tmp_path / "results.json")]) == 0
    (row,) = json.loads((tmp_path / "results.json").read_text())["rows"]
    assert row["baseline"]["nodes"] == -7 != row["fracopt"]["nodes"]
    assert capsys.readouterr().out.count("our time over the baseline's") == 2


def test_repeats_take_turns_and_the_median_counts(monkeypatch):
    order, times = [], iter([1, 50, 40, 3, 2, 60])

    def pretend(job):
        order.append("baseline" if job.checkout else "ours")
        return Outcome("optimal", seconds=next(times))

    monkeypatch.setattr(peers, "measure", pretend)
    row = peers.compare(Instance("tiny", warm_up_model), JOB, peers.Peer("baseline", 100, checkout=ROOT), 3)
    assert order == ["ours", "baseline", "baseline", "ours", "ours", "baseline"]
    assert (row.ours.seconds, row.peer.seconds) == (2, 50)


def timed(ours, theirs, status="optimal", name="made up", **labels):
    instance = Instance(name, warm_up_model, **labels)
    return Comparison(instance, Outcome("optimal", seconds=ours), Outcome(status, seconds=theirs))


def test_our_time_over_the_baseline_leaves_out_what_it_did_not_prove():
    rows = [timed(1, 4), timed(8, 2)]
    assert [target(rows)[1:] for target in no_slower(1.1)] == [("1", True), ("1.5", False)]
    mean, _ = no_slower(1.1)
    assert mean([*rows, timed(1, 60, "time_limit")])[1:] == ("1, on the 2 that both proved", True)
    assert mean([replace(rows[0], ours=Outcome("time_limit", seconds=1))]).met is False


def test_targets_pick_their_rows():
    rows = [timed(1, 2, name="small"), timed(20, 20, name="large", smaller="small", groups=("full",))]
    assert growth(1.5)(rows)[1:] == ("2 on large", False)
    assert growth(1.5)(rows[1:]).met is None
    assert among("full", mean_speed_up(1))(rows)[1:] == ("1", True)
    assert among("other", mean_speed_up(1))(rows).met is None
    assert within_licence(mean_speed_up(2))([rows[0], timed(1, 0, "over_licence")])[1:] == ("2", True)


def test_references_may_be_bounds_or_have_a_gap():
    assert not compared(reference=1.1, only_upper_bound=True).faults
    assert compared(reference=0.9, only_upper_bound=True).faults
    assert not compared(reference=0.995, reference_gap=0.01).faults
    assert compared(reference=0.98, reference_gap=0.01).faults


def test_the_second_best_gear_train_is_a_fault():
    (instance,) = SUITES["gear_train"].instances(0)
    model = instance.build()
    model.x.set_values(dict(enumerate([16, 19, 43, 49])))
    assert not Comparison(instance, Outcome("optimal", model.goal(), model.goal() - 1e-14)).faults
    assert Comparison(instance, Outcome("optimal", 2.3e-11, 2.3e-11 - 1e-14)).faults


def solved_both_ways(suite, instance):
    job, by_hand = SUITES[suite].job(instance, nlp_solver=None), instance.by_hand
    # In a child, because HiGHS cannot change its number of threads once a process has used it.
    return Comparison(instance, job.solve(job.build(), job), measure(replace(job, **vars(by_hand))))


@pytest.mark.parametrize("family", applications.ONE_RATIO)
def test_a_reformulation_by_hand_has_the_optimum_of_its_model(family):
    shape = {"clipped_cost": (6,), "storage": (24,), "sharpe": (3,)}.get(family, (2, 6))
    row = solved_both_ways("one_ratio", applications.one_ratio(family, shape, 1))
    assert row.peer.proved and not row.faults


def test_every_envelopment_score_is_compared():
    row = solved_both_ways("envelopment", *applications.all_scores(12, 1))
    assert len(row.ours.series) == len(row.peer.series) == 12 and not row.faults
    same_mean = replace(row.peer, series=tuple(sorted(row.peer.series)))
    assert replace(row, peer=same_mean).faults


def test_the_rayleigh_quotient_reaches_its_eigenvalue():
    model = rayleigh.rayleigh(2, 1)
    values = []
    for angle in np.linspace(0, np.pi, 2000):
        model.x.set_values({0: np.cos(angle), 1: np.sin(angle)})
        values.append(model.goal())
    assert max(values) == pytest.approx(rayleigh.largest_eigenvalue(2, 1), rel=1e-4)


def test_every_model_with_few_variables_can_be_evaluated():
    for instance in SUITES["few_variables"].instances(1):
        model = instance.build()
        model.x.set_values(dict.fromkeys(model.x, 0.5))
        assert len(model.x) <= 8 and model.goal() > 0


def test_the_public_suites_read_their_folder(tmp_path):
    nest = {"v": [[1, 3]], "price": [[5, 2]], "vi0": [1], "gamma": [0.5], "v0": 2}
    published = {str(links): {"value": 1.0} for links in range(21)}
    channel = {"gain": np.eye(20).tolist(), "rate": published, "efficiency": published}
    files = {f"nested/{p}_{n}": {"upper_bound": [9], "data": [nest]} for p in (25, 50) for n in (5, 10, 20)}
    for name, data in (files | {"wireless/channels": [channel]}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.json").write_text(json.dumps(data))

    def at_ones(instance):
        model = instance.build()
        model.x.set_values(dict.fromkeys(model.x, 1))
        return model.goal()

    revenues = [at_ones(instance) for instance in SUITES["nested"].instances(tmp_path)]
    assert revenues == pytest.approx([5**0.5 * 11 / 5 / (2 + 5**0.5)] * 6)
    rates = [at_ones(instance) for instance in SUITES["wireless"].instances(tmp_path)]
    assert rates == pytest.approx([*(links * np.log2(101) for links in (12, 16, 20)), 10 / 151])


def test_the_applications_run_with_and_without_the_nlp_solver(tmp_path, monkeypatch):
    monkeypatch.setattr(peers, "measure", lambda job: Outcome("optimal", seconds=1, megabytes=1))
    monkeypatch.setitem(SUITES, "nested", replace(SUITES["nested"], instances=lambda folder: []))
    assert run_applications(["--data", str(tmp_path), "--json", str(tmp_path / "results.json")]) == 0
    rows = json.loads((tmp_path / "results.json").read_text())["rows"]
    for nlp_solver in "auto", None:
        suites = Counter(row["suite"] for row in rows if row["options"] == {"nlp_solver": nlp_solver})
        assert suites == {"one_ratio": 14, "envelopment": 1, "rayleigh": 2}


@pytest.mark.parametrize(
    "options", [["--baseline", "nowhere"], ["--repeats", "0"], ["--peer", "scip"], ["--nlp", "?"]]
)
def test_options_that_cannot_work_are_refused(options, capsys):
    with pytest.raises(SystemExit):
        main(["envelopment", *options])
    assert "error" in capsys.readouterr().err
