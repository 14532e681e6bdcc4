"""The oracles accept right answers and catch planted wrong ones. No solver runs here."""

import math
from fractions import Fraction
from types import SimpleNamespace

import campaign
import numpy as np
import pytest
from drafts import BINARY, INF, case
from exact_model import ExactModel
from exact_search import best_on_edges, best_vertex
from oracles import best_value, fault_in, refusal_status
from random_models import HARSH, random_model

import pyomo_frac

QUADRANT = {"x": [0, INF], "y": [0, INF]}
ANNUITY = case({"r": [0, 0.2]}, "maximize", "(1 - (1 + r)**-10)/r", attained=False, search=best_on_edges)


def fault(model, status="optimal", value=None, point=(), **claims):
    report = SimpleNamespace(**{"status": status, "value": value, "bound": value, "attained": True} | claims)
    return fault_in(model, report, np.array(point, dtype=float))


def unknown(*arguments):
    """A case that says nothing about its answer."""
    return {key: value for key, value in case(*arguments).items() if key not in ("status", "attained")}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", HARSH)
def test_each_family_rejects_wrong_statuses_and_bounds(kind, seed):
    model = random_model(kind, seed)
    exact = ExactModel(model)
    assert bool(fault(model, "unbounded")) == (model["status"] != "unbounded")
    assert bool(fault(model, "infeasible")) == (model["status"] != "infeasible")
    if model["status"] == "optimal":
        best = float(best_value(exact))
        assert fault(model, "time_limit", bound=exact.sign * best) is None
        wrong = exact.sign * (best + 1e-8 * (1 + abs(best)))
        assert "beyond the bound" in fault(model, "time_limit", bound=wrong)
    elif model["status"] == "unbounded":
        assert "beyond the bound" in fault(model, "time_limit", bound=0.0)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", HARSH)
def test_no_sample_beats_what_a_family_knows(kind, seed):
    model = random_model(kind, seed)
    if model["status"] == "infeasible" or ("search" in model and "defined" not in model):
        known = best_value(ExactModel(model)) if "search" in model else math.inf
        model.pop("search", None)
        assert best_value(ExactModel(model | {"logarithmic": True}), known) == math.inf


def test_vertices_are_exact():
    rows = ["x <= 1e9*y", "3*x + 7*z >= 1"]
    model = case({"x": [0, INF], "z": [0, 1], "y": BINARY}, "minimize", "x + 1e12*z + 5*y", rows)
    assert best_vertex(ExactModel(model)) == Fraction(16, 3)


def test_the_model_is_the_one_that_pyomo_holds():
    model = ExactModel(case({"x": [0, 1]}, "minimize", "3*(0.1*x)"))
    assert model.value([1]) == Fraction(3 * 0.1) != 3 * Fraction(0.1)


def test_rounding_noise_is_no_value():
    assert fault(ANNUITY, value=10 - 55e-7, point=[1e-7], bound=10.0, attained=False) is None
    assert "the point has" in fault(ANNUITY, value=10.434782608695652, point=[6e-16], attained=False)
    assert "Pyomo evaluates" in fault(ANNUITY, value=10.0, point=[6e-16], attained=False)
    assert fault(ANNUITY | {"noisy": True}, value=10.0, point=[6e-16], attained=False) is None
    assert "undefined" in fault(ANNUITY, value=10.0, point=[0], attained=False)


def test_a_limit_is_not_attained():
    assert "attained" in fault(ANNUITY, value=10 - 55e-7, point=[1e-7], bound=10.0)


def test_an_open_gap_is_not_optimal():
    assert "gap is open" in fault(ANNUITY, value=10 - 55e-7, point=[1e-7], bound=10.1, attained=False)


def test_a_violation_that_floats_hide_is_caught():
    model = case(QUADRANT, "minimize", "1/(x + 1)", ["x + 0.05 - y <= 0"])
    assert 1.6e15 + 0.05 - 1.6e15 == 0
    assert "row 1 is violated" in fault(model, value=0.0, point=[1.6e15, 1.6e15])


def test_an_integer_must_be_whole():
    assert "domain" in fault(case({"y": BINARY}, "minimize", "y"), value=1e-9, point=[1e-9], bound=0.0)


def test_a_noisy_sample_accuses_nobody():
    model = unknown({"x": [1e-14, 1e-12]}, "maximize", "log(1 + x)/x")
    assert fault(model, "time_limit", bound=1.0) is None
    assert "beyond the bound" in fault(model, "time_limit", bound=0.999)


@pytest.mark.parametrize(
    ("variables", "goal", "rows", "is_unbounded"),
    [
        (QUADRANT, "x/(y + 1)", [], True),
        (QUADRANT, "x/(y + 1)", ["x - 1000*y <= 5"], False),
        (QUADRANT, "y/(x + 3) - y/(2*x + 1)", [], True),
        ({"x": [0, 1], "y": [0, 1]}, "(y + 1)/x", [], True),
        ({"x": [1e-6, 1e6], "y": [0, 1]}, "(y + 1)/x", [], False),
        ({"x": [0, 1], "y": [0, 1]}, "y/(x + y)", [], False),
    ],
)
def test_unbounded_needs_points_that_diverge(variables, goal, rows, is_unbounded):
    assert (fault(unknown(variables, "maximize", goal, rows), "unbounded") is None) == is_unbounded


def test_a_refusal_decides_only_a_denominator_that_crosses():
    error = pyomo_frac.DenominatorError("takes both signs")
    assert refusal_status({"crosses": True}, error) == "both signs"
    assert refusal_status({}, error) == "refused"


def test_the_campaign_passes_options_on_and_counts_a_crash(monkeypatch, capsys):
    def crash(case, **options):
        raise ValueError(options)

    monkeypatch.setattr(campaign, "solve", crash)
    arguments = "--only guards trees --models 2 --processes 1 --set lp_solver=cbc --set seed=3"
    assert campaign.main(arguments.split()) == 1
    printed = capsys.readouterr().out
    assert "trees 100000: crash" in printed
    assert "'lp_solver': 'cbc', 'seed': 3" in printed
