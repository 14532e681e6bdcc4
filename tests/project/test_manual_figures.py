"""The manual's benchmark tables follow from the stored results, and recording adds only what those lack."""

import shutil
from dataclasses import asdict, replace

import pytest

from benchmarks.harness import comparison
from benchmarks.harness.comparison import Instance
from benchmarks.harness.measuring import Outcome, warm_up_model
from benchmarks.manual import cells, classes, picture, plan, recording, report, sizes, stored, tables
from benchmarks.peers import local, peer, solvers
from benchmarks.suites import SUITES


@pytest.mark.parametrize("page", report.PAGES)
def test_a_page_shows_the_stored_results(page):
    text = (report.ROOT / page).read_text()
    assert "<!-- stored:" in text
    assert text == report.filled(text, stored.FOLDER), "run python -m benchmarks.report"


def test_no_stored_answer_of_ours_is_wrong():
    rows = [row for rows in report.results_in(stored.FOLDER).values() for row in rows]
    assert [row.name for row in rows if row.ours.is_wrong] == []


def test_one_command_writes_the_tables_and_the_picture(tmp_path):
    for page in report.PAGES:
        (tmp_path / page).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / page).write_text("before\n<!-- stored: library -->\nstale\n<!-- end -->\nafter\n")
    report.main(["--checkout", str(tmp_path)])
    text = (tmp_path / "README.md").read_text()
    assert (
        text.startswith("before")
        and text.endswith("after\n")
        and "stale" not in text
        and "| Proved |" in text
    )
    assert (tmp_path / "docs" / "benchmarks.png").read_bytes().startswith(b"\x89PNG")


def test_a_report_names_the_suites_without_rows_and_is_refused_without_any(tmp_path, capsys):
    with pytest.raises(SystemExit):
        report.main(["--results", str(tmp_path), "--checkout", str(tmp_path)])
    assert "has no rows" in capsys.readouterr().err
    shutil.copy(stored.FOLDER / "energy.json", tmp_path)
    kept = "<!-- stored: linear -->\nas it was\n<!-- end -->\n"
    text = report.filled(kept + "<!-- stored: hardware -->\n<!-- end -->", tmp_path)
    assert text.startswith(kept) and "`linear`" in text and "`energy`" not in text


@pytest.fixture
def jobs(monkeypatch):
    """The solves asked for, with three toys as `energy`. fracopt takes 2 s, and SCIP proves nothing."""
    jobs = []

    def pretend(job):
        jobs.append(job)
        if job.solve is solvers.scip_without_pyomo:
            return Outcome("time_limit", seconds=job.limit + 1)
        if job.solve is local.local:
            return Outcome("local", 1.0, seconds=0.1)
        seconds = 2 if job.solve is solvers.fracopt else 4
        return Outcome("optimal", 1.0, 1.0, points=((0.2, 3.0), (0.5, 1.0)), seconds=seconds)

    for module in peer, comparison, recording:
        monkeypatch.setattr(module, "measure", pretend)
    instances = [Instance(f"toy-{number}", warm_up_model) for number in range(3)]
    monkeypatch.setitem(SUITES, "energy", replace(SUITES["energy"], instances=lambda seed: instances))
    monkeypatch.setitem(plan.PLANS, "energy", plan.Plan(60, peer_step=2))
    monkeypatch.setattr(recording, "solver_commit", lambda: "first")
    return jobs


def record(folder, *options, suite="energy"):
    recording.main([suite, "--results", str(folder), *options])
    return report.results_in(folder)


def test_recording_samples_the_peer_at_our_limit_and_resumes(tmp_path, jobs):
    counts = []
    for options in ["--budget", "0"], ["--no-peer"], [], []:
        results = record(tmp_path, *options)
        counts.append(len(jobs))
    assert counts == [0, 3, 7, 7]
    assert {job.limit for job in jobs} == {60}
    assert [row.name for row in results["energy"]] == ["toy-0", "toy-1", "toy-2"]
    assert tables.others(results).splitlines()[-1] == "| `energy` | 60 | 3 of 3 | 2.0 | 0 of 2 | > 30 |"


def test_rows_of_another_commit_are_reported_and_run_again(tmp_path, jobs, monkeypatch):
    old = record(tmp_path, "--seconds", "100")
    assert "All 3 rows come from the solver as of commit first." in report.provenance(old)
    monkeypatch.setattr(recording, "solver_commit", lambda: "second")
    jobs.clear()
    new = record(tmp_path, "--keep-peers")
    assert {job.solve for job in jobs} == {solvers.fracopt}
    assert [(row.record["limit"], row.peer and row.peer.seconds) for row in new["energy"]] == [
        (100, 100),
        (60, None),
        (100, 100),
    ]
    assert "commit second" in report.provenance(new) and "In 2 rows, the peers'" in report.provenance(new)
    mixed = {"energy": [*old["energy"][:1], *new["energy"][1:]]}
    assert "one commit: 1 from first, 2 from second" in report.provenance(mixed)


def test_every_table_and_the_picture_show_rows_with_several_peers(tmp_path, jobs):
    for suite in "convex", "first_tries":
        results = record(tmp_path, suite=suite)
    assert "| `queues` 20 | 2.0 | 4.0 (CVXPY) | 2.0 |" in tables.TABLES["convex"](results)
    assert "| SCIP or CVXPY | 8 of 8 | 2.0 | 5 of 8 |" in tables.TABLES["headline"](results)
    assert "proves 30 of 30 (100%) within 10 s, and SCIP 0 of 30" in tables.TABLES["first_try_share"](results)
    assert "| Fair power control | 100 links | 2.0 |" in tables.TABLES["sizes"](results)
    assert len(picture.draw(results).axes[0].get_yticks()) == 2
    results = record(tmp_path, "--data", str(tmp_path), suite="large")
    assert "| Best point | 11 of 11 | 0 of 11 | 5 of 5 |" in tables.TABLES["large"](results)


def test_flowsheets_are_recorded_only_where_their_packages_are(tmp_path, jobs, monkeypatch, capsys):
    monkeypatch.setitem(plan.PLANS, "frameworks", plan.Plan(20, needs=("no_such_package",)))
    assert not record(tmp_path, suite="frameworks")["frameworks"]
    assert "needs no_such_package" in capsys.readouterr().out
    monkeypatch.setitem(plan.PLANS, "frameworks", plan.Plan(20))
    table = tables.TABLES["frameworks"](record(tmp_path, suite="frameworks"))
    assert "| `methanol` | 0.1 | 0.5 | 2.0 | 4.0 |" in table


def row_of(ours, abs_gap=1e-8, **peers):
    entries = {name: asdict(outcome) | {"counted_seconds": 1.0} for name, outcome in peers.items()}
    facts = {"suite": "toys", "instance": "toy", "reference": None, "faults": []}
    return stored.Row(
        facts | {"gap": 1e-4, "abs_gap": abs_gap, "limit": 10, "fracopt": asdict(ours)} | entries
    )


def optimal(value, **fields):
    return Outcome("optimal", value, value, seconds=2, **fields)


@pytest.mark.parametrize(
    ("row", "wrong"),
    [
        (row_of(optimal(1.0), scip=optimal(1.00005)), []),
        (row_of(optimal(1.0), scip=optimal(1.01)), ["scip"]),
        (row_of(optimal(1.0, sense=-1), scip=optimal(1.01)), ["fracopt"]),
        (row_of(optimal(2.7e-12), abs_gap=1e-14, scip=optimal(1.8e-8)), ["scip"]),
        (row_of(optimal(2.7e-12), scip=optimal(1.8e-8)), []),
        (row_of(optimal(1.0), scip=Outcome("infeasible")), ["scip"]),
        (row_of(Outcome("infeasible"), scip=optimal(1.0)), ["fracopt"]),
        (row_of(optimal(1.0), scip=optimal(0.999, is_feasible=False)), []),
        (row_of(optimal(1.0), scip=optimal(0.5, is_feasible=False)), ["scip"]),
        (row_of(optimal(1.0), scip=optimal(1.0), local=Outcome("local", 0.9)), ["fracopt", "scip"]),
        (row_of(optimal(1.0), local=Outcome("local", 1.1)), []),
        (row_of(Outcome("crashed"), scip=Outcome("time_limit", 1.0, 2.0)), []),
    ],
)
def test_an_answer_that_a_checked_point_contradicts_is_no_proof(row, wrong):
    assert [name for name, run in row.runs.items() if run.is_wrong] == wrong
    assert not any(row.runs[name].is_proved for name in wrong)
    assert row.peer_name not in wrong


def test_a_speed_up_counts_our_failures_too():
    won = row_of(optimal(1.0), scip=Outcome("time_limit"))
    lost, undecided = (
        row_of(Outcome("time_limit"), scip=peer) for peer in (optimal(1.0), Outcome("time_limit"))
    )
    speed_ups = [cells.speed_up(rows) for rows in ([won, undecided], [lost], [won, lost], [undecided])]
    assert speed_ups == ["> 0.5", "< 0.1", "about 0.22", ""]


def test_the_classes_and_the_sizes_name_what_is_recorded():
    assert {suite for suites in classes.CLASSES.values() for suite in suites} == set(plan.PLANS) - {
        "minlplib"
    }
    for _, _, instances in sizes._SIZES.values():
        name, _, start = instances.partition(" ")
        if not SUITES[name].public:
            assert any(instance.name.startswith(start) for instance in SUITES[name].instances(31))


@pytest.mark.parametrize(
    ("value", "text"), [(199.87, "> 199"), (7.68, "> 7.6"), (0.579, "> 0.57"), (30, "> 30")]
)
def test_a_lower_bound_on_a_speed_up_is_never_rounded_up(value, text):
    assert cells.lower_bound(value) == text
