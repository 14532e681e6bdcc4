"""A failing subsolver ends in the right answer or an honest status, and so does an interruption."""

import dataclasses
import itertools
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import CASES, assert_feasible, build

import pyomo_frac
from benchmarks.models.affine import linear
from pyomo_frac import clock
from pyomo_frac.methods import turns
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.protocol import Answer, Outcome

KNOWN = {case["name"]: case for case in CASES}
KNOWN["knapsack"] = {
    "name": "knapsack",
    "vars": {name: [0, 3, "int"] for name in "abc"},
    "maximize": "(5*a + 4*b + 3*c)/(a + 2*b + c + 6)",
    "constraints": ["2*a + 3*b + c <= 7.5"],
    "value": 1.8,
}
SOLVE, SOLVE_INTEGER = HighsBackend.solve, HighsBackend.solve_integer


def raises(answer):
    raise RuntimeError("the solver crashed")


def changed(answer, field, change):
    value = getattr(answer, field)
    return answer if value is None else dataclasses.replace(answer, priced=None, **{field: change(value)})


FAULTS = {
    "raises": raises,
    "unknown status": lambda answer: Answer(Outcome.unclear, message="no idea"),
    "wrong point": lambda answer: changed(answer, "point", lambda x: 0.5 * x[::-1] + 1),
    "point of NaNs": lambda answer: changed(answer, "point", lambda x: x * np.nan),
    "wrong duals": lambda answer: changed(answer, "duals", lambda y: 1.5 * y[::-1]),
    "false unbounded": lambda answer: Answer(Outcome.unbounded),
    "false infeasible": lambda answer: Answer(Outcome.infeasible),
}


def solve_with(monkeypatch, case, fault, strikes, **options):
    """Solve while `fault` spoils the answers of the calls for which `strikes` holds."""
    calls = itertools.count()

    def spoiled(method):
        def call(*arguments, **keywords):
            answer = method(*arguments, **keywords)
            return fault(answer) if strikes(next(calls)) else answer

        return call

    monkeypatch.setattr(HighsBackend, "solve", spoiled(SOLVE))
    monkeypatch.setattr(HighsBackend, "solve_integer", spoiled(SOLVE_INTEGER))
    # The box search needs no LP, and would end most of these before a fault could strike.
    monkeypatch.setattr(turns, "both_may_win", lambda problem: False)
    model = build(case)
    results = pyo.SolverFactory("fracopt").solve(model, nlp_solver=None, node_limit=25, **options)
    return model, pyomo_frac.report(results), next(calls)


def assert_honest(case, model, report):
    sign, slack = (1 if "minimize" in case else -1), 1e-7 * abs(case["value"])
    assert report.status not in ("infeasible", "unbounded")
    assert sign * report.bound <= sign * case["value"] + slack
    if report.value is not None:
        assert_feasible(model)
        assert pyo.value(model.goal) == pytest.approx(report.value)
    if report.status == "optimal":
        assert report.value == pytest.approx(case["value"], rel=2e-6)


MODELS = ["jiao-4.3", "birbil-5.2", "knapsack", "efficiency-score", "sharpe-all-returns-negative"]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_answer_at_every_call(monkeypatch, name, fault):
    case = KNOWN[name]
    for number in range(solve_with(monkeypatch, case, None, lambda _: False)[2]):
        model, report, _ = solve_with(monkeypatch, case, FAULTS[fault], lambda call, n=number: call == n)
        assert_honest(case, model, report)
        assert report.status == "optimal", number


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("fault", sorted(set(FAULTS) - {"false infeasible"}))
def test_bad_answers_from_every_call_on(monkeypatch, name, fault):
    case = KNOWN[name]
    for number in range(solve_with(monkeypatch, case, None, lambda _: False)[2]):
        assert_honest(
            case, *solve_with(monkeypatch, case, FAULTS[fault], lambda call, n=number: call >= n)[:2]
        )


def test_a_solver_that_keeps_failing_is_named(monkeypatch):
    _, report, _ = solve_with(
        monkeypatch, KNOWN["interference"], raises, lambda call: call > 60, method="branch_and_bound"
    )
    assert report.status == "error"
    assert "the solver crashed" in report.message
    assert report.value is not None


@pytest.mark.parametrize("name", MODELS)
def test_ctrl_c_at_every_call(monkeypatch, name):
    case = KNOWN[name]
    for number in range(solve_with(monkeypatch, case, None, lambda _: False)[2]):
        model, report, calls = solve_with(
            monkeypatch, case, lambda _: signal.raise_signal(signal.SIGINT), lambda call, n=number: call == n
        )
        assert (report.status, calls) == ("interrupted", number + 1)
        assert_honest(case, model, report)


@pytest.mark.parametrize("name", [*MODELS, "cross-multiplied"])
def test_time_runs_out_at_every_look_at_the_clock(monkeypatch, name):
    case, statuses = KNOWN[name], []
    while "optimal" not in statuses:
        ticks = itertools.count()
        monkeypatch.setattr(clock.Clock, "elapsed", property(lambda _, ticks=ticks: float(next(ticks))))
        model = build(case)
        report = pyomo_frac.report(
            pyo.SolverFactory("fracopt").solve(model, time_limit=1 + 2 * len(statuses))
        )
        assert_honest(case, model, report)
        statuses.append(report.status)
    assert set(statuses) == {"time_limit", "optimal"}


def test_the_memory_limit_returns_the_incumbent_and_a_bound():
    solver = pyo.SolverFactory("fracopt")
    best = pyomo_frac.report(solver.solve(linear("steep-max", 10, 15, 60, 1)))
    report = pyomo_frac.report(solver.solve(linear("steep-max", 10, 15, 60, 1), memory_limit=0.002))
    assert report.status == "memory_limit"
    assert report.value <= best.bound and best.value <= report.bound < np.inf


def test_threads_do_not_disturb_each_other():
    def solve(seed):
        report = pyomo_frac.report(solver.solve(linear("steep-max", 4, 10, 20, seed)))
        return report.status, report.value, report.bound, report.subproblems

    solver = pyo.SolverFactory("fracopt")
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, range(8))) == list(map(solve, range(8)))
