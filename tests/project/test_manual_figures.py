"""The manual's benchmark tables follow from the stored results, and recording adds only what those lack."""

import shutil
from dataclasses import replace

import pytest

from benchmarks.harness import comparison
from benchmarks.harness.comparison import Instance
from benchmarks.harness.measuring import Outcome, warm_up_model
from benchmarks.manual import recording, report, stored, tables
from benchmarks.peers import peer, solvers
from benchmarks.suites import SUITES


@pytest.mark.parametrize("page", report.PAGES)
def test_a_page_shows_the_stored_results(page):
    text = (report.ROOT / page).read_text()
    assert "<!-- stored:" in text
    assert text == report.filled(text, stored.FOLDER), "run python -m benchmarks.report"


def test_no_stored_answer_is_disputed():
    rows = [row for rows in report.results_in(stored.FOLDER).values() for row in rows]
    assert [row.name for row in rows if any(fault.startswith("off") for fault in row.record["faults"])] == []


def test_one_command_writes_the_tables_and_the_picture(tmp_path):
    (tmp_path / "docs").mkdir()
    for page in report.PAGES:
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


def test_a_report_without_some_suite_is_refused(tmp_path, capsys):
    shutil.copytree(stored.FOLDER, tmp_path / "results")
    (tmp_path / "results" / "energy.json").unlink()
    with pytest.raises(SystemExit):
        report.main(["--results", str(tmp_path / "results"), "--checkout", str(tmp_path)])
    assert "no rows of energy" in capsys.readouterr().err


def test_recording_samples_the_peer_at_our_limit_and_resumes(tmp_path, monkeypatch):
    jobs = []

    def pretend(job):
        jobs.append(job)
        return (
            Outcome("optimal", seconds=2)
            if job.solve is solvers.fracopt
            else Outcome("time_limit", seconds=61)
        )

    for module in peer, comparison:
        monkeypatch.setattr(module, "measure", pretend)
    instances = [Instance(f"toy-{number}", warm_up_model) for number in range(3)]
    monkeypatch.setitem(SUITES, "energy", replace(SUITES["energy"], instances=lambda seed: instances))
    monkeypatch.setitem(recording.SAMPLES, "energy", 2)
    counts = []
    for options in ["--no-peer"], [], []:
        recording.main(["energy", "--results", str(tmp_path), *options])
        counts.append(len(jobs))
    assert counts == [3, 7, 7]
    assert {job.limit for job in jobs} == {60}
    table = tables.others(report.results_in(tmp_path))
    assert table.splitlines()[-1] == "| `energy` | 60 | 3 of 3 | 2.0 | 0 of 2 | > 30 |"


@pytest.mark.parametrize(
    ("value", "text"), [(199.87, "> 199"), (7.68, "> 7.6"), (0.579, "> 0.57"), (30, "> 30")]
)
def test_a_lower_bound_on_a_speed_up_is_never_rounded_up(value, text):
    assert tables._lower_bound(value) == text
