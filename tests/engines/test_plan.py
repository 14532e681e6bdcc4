"""The report, the log and `explain` name the engines, and the scheduler hands over between them."""

import math
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from cases import CASES, build

import pyomo_frac
from benchmarks.models import affine, choices, few_variables, nonlinear, portfolios
from pyomo_frac.clock import Status, Stop
from pyomo_frac.engines import plan
from pyomo_frac.engines.engine import Engine

KNOWN = {case["name"]: case for case in CASES}


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


def model_of(goal, variables, rows=()):
    return build({"name": "m", "vars": variables, "minimize": goal, "constraints": rows})


MODELS = {
    "eigenvalue_bound": lambda: model_of("(2*x*x + x*y + 3*y*y)/(x*x + y*y)", {"x": [-1, 1], "y": [-1, 1]}),
    "hinge_ratio": lambda: portfolios.omega(5, 60, 0),
    "newton_ratio": lambda: portfolios.sortino(5, 60, 0),
    "conic_ratio": lambda: portfolios.sharpe(20, 0),
    "on_off_search": lambda: choices.few_assets(8, 2, 0),
    "charnes_cooper": lambda: build(KNOWN["efficiency-score"]),
    "parametric_simplex": lambda: build(KNOWN["jiao-4.3"]),
    "dinkelbach": lambda: build(KNOWN["birbil-5.2"]),
    "affine_sums": lambda: affine.linear("steep-max", 3, 10, 20, 0),
    "absolute_sums": lambda: nonlinear.absolute(2, 4, 12, 0),
    "box_search": lambda: few_variables.pricing(2, 2, 0),
    "independent_blocks": lambda: model_of("sin(5*x)*x + sin(7*y)*y", {"x": [0, 3], "y": [0, 3]}),
}


@pytest.mark.parametrize("engine", MODELS)
def test_the_engine_that_runs_is_named_everywhere(engine, capsys):
    report = solve(MODELS[engine](), tee=True, rel_gap=1e-3)
    assert (report.status, report.engines[0]) == ("optimal", engine)
    log = capsys.readouterr().out
    assert f"Running {engine}\n" in log and f"Engines  {', '.join(report.engines)}\n" in log
    assert engine in pyomo_frac.explain(MODELS[engine]()).engines


def test_few_assets_is_not_said_to_solve_milps():
    report = solve(choices.few_assets(8, 2, 0))
    assert (report.method, report.engines) == ("dinkelbach", ("on_off_search",))
    assert "MILP" not in report.reason


def test_the_rewritings_that_mattered_are_named():
    model = model_of("t", {"x": [0, 4], "y": [0, 4], "t": [-math.inf, math.inf]}, ["t*(y + 1) == 3*x + 1"])
    assert solve(model).rewritings == ("cross-multiplied rows", "definitions")
    assert pyomo_frac.explain(model).rewritings == ("cross-multiplied rows", "definitions")


def test_the_manual_lists_the_plan():
    text = (
        (Path(__file__).parents[2] / "docs/how_it_works/methods/README.md").read_text().split("## Engines")[1]
    )
    listed = re.findall(r"^\|[^|]*\| `(\w+)`", text, re.MULTILINE)
    stages = [engine.name for stage in plan.AUTOMATIC for engine in stage.engines]
    rivals = [stage.rival.engine.name for stage in plan.AUTOMATIC if stage.rival]
    assert listed == list(dict.fromkeys(stages + rivals))


def gives_up(problem, run):
    yield
    return "it is only a test"


def fails(problem, run):
    yield
    raise Stop(Status.error, "its solver broke down")


@pytest.mark.parametrize("steps, why", [(gives_up, "it is only a test"), (fails, "its solver broke down")])
def test_the_next_engine_takes_over(steps, why, monkeypatch):
    first = plan.Stage((Engine("first", "dinkelbach", "it comes first", steps),))
    monkeypatch.setattr(plan, "AUTOMATIC", (first, *plan.AUTOMATIC))
    report = solve(build(KNOWN["efficiency-score"]))
    assert (report.status, report.engines) == ("optimal", ("first", "charnes_cooper"))
    assert report.reason.endswith(f"dinkelbach handed over to charnes_cooper because {why}")


def test_the_failure_of_the_last_engine_is_reported(monkeypatch):
    monkeypatch.setattr(plan, "AUTOMATIC", (plan.Stage((Engine("only", "dinkelbach", "", fails),)),))
    report = solve(build(KNOWN["efficiency-score"]))
    assert (report.status, report.message) == ("error", "its solver broke down")


def test_the_box_search_joins_after_a_hand_over():
    report = solve(model_of("-u/(v + 3) - v/(u + 7e-9)", {"u": [0, 3e8], "v": [1, 3]}), node_limit=20)
    assert report.status == "optimal" and {"parametric_simplex", "box_search"} <= set(report.engines)


def test_the_on_off_search_keeps_to_the_memory_limit():
    assert solve(choices.few_assets(12, 3, 0), memory_limit=1e-4).status == "memory_limit"
