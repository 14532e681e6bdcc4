"""The table of steps that ends the log."""

import re

import pyomo.environ as pyo
import pytest

import pyomo_frac
from benchmarks.models import affine
from pyomo_frac.heuristics import schedule
from pyomo_frac.heuristics.base import Heuristic
from pyomo_frac.run import statistics


def table_of(capsys, is_affine=True):
    model = affine.linear("steep-max", 4, 10, 20, 0)
    if not is_affine:
        model.goal.expr += model.x[0] * model.x[1]
    results = pyo.SolverFactory("fracopt").solve(model, tee=True)
    lines = capsys.readouterr().out.split("\nStep ")[1].splitlines()[1:]
    rows = (re.split(r" {2,}", line.strip()) for line in lines)
    return pyomo_frac.report(results), {name: cells for name, *cells in rows}


@pytest.mark.parametrize("is_affine", [True, False])
def test_the_steps_account_for_the_solve(capsys, is_affine):
    report, table = table_of(capsys, is_affine)
    assert table["presolve: denominator signs"][:2] == ["1", "1"]
    assert table["presolve: definitions"][:2] == ["1", "0"]
    assert int(table["heuristic: LP points"][0]) >= report.nodes
    assert sum(float(cells[-1]) for cells in table.values()) <= report.time + 1e-3 * len(table)


def test_a_new_heuristic_is_a_class_and_an_entry(capsys, monkeypatch):
    class Idle(Heuristic):
        name = "idle"

        def applies(self):
            return True

        def improve(self, x):
            return x

    monkeypatch.setattr(schedule, "HEURISTICS", (*schedule.HEURISTICS, Idle))
    calls, successes, _ = table_of(capsys, is_affine=False)[1]["heuristic: idle"]
    assert int(calls) > 0 == int(successes)


def test_a_step_is_not_charged_for_those_inside_it(monkeypatch):
    monkeypatch.setattr(statistics.time, "perf_counter", iter([0.0, 0.0, 1.0, 4.0, 6.0]).__next__)
    counted = statistics.Statistics()
    with counted.step("method", "outer") as outer, counted.step("heuristic", "inner") as inner:
        pass
    monkeypatch.undo()
    assert (outer.seconds, inner.seconds) == pytest.approx((3, 3))
