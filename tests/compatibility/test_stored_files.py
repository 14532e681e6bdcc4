"""What users stored with the release opens whole, and can be worked with."""

import dataclasses
import json
import pickle

import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from released import FOLDER, SURFACE, load

import pyomo_frac
from pyomo_frac import plots

#: The optimum of the stored model with one ratio, at (2, 0), and the dual of its row `limit`.
OPTIMUM, DUAL = 8 / 3, 1 / 9


def optimum(model):
    found = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, nlp_solver=None))
    assert found.status == "optimal"
    return found.value


def assert_whole(record):
    """A field added since must have a default on the class, because unpickling runs no constructor."""
    assert dataclasses.asdict(record)
    assert str(record) and repr(record)
    assert repr(pickle.loads(pickle.dumps(record))) == repr(record)


@pytest.mark.parametrize("kind", ["scalar", "indexed", "abstract"])
@pytest.mark.parametrize("component", ["SumOfRatios", "MaxOfRatios", "MinOfRatios"])
def test_a_model_with_a_component_solves(kind, component):
    model, value = load("components")[f"{kind} {component}"]
    model = model.create_instance() if kind == "abstract" else model.clone()
    assert isinstance(model.goal, getattr(pyomo_frac, component))
    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    assert [pyo.value(ratio.weight) for ratio in goal.ratios] == [1, 1 if kind == "indexed" else 2]
    assert optimum(model) == pytest.approx(value, rel=1e-5)


def test_the_ratios_of_a_component_keep_their_parts():
    model, ratios = load("ratios")
    model.x.value, model.y.value = 1, 2
    parts = [(ratio.weight, pyo.value(ratio.numerator), pyo.value(ratio.denominator)) for ratio in ratios]
    assert parts == [(1, 7, 6), (1, 9, 7)]


@pytest.mark.parametrize("name", ["charnes_cooper", "outcome_space", "adjiman", "epigraph"])
def test_a_transformed_model_solves_and_propagates_its_solution(name):
    cases = [case for case in load("transformations") if case["name"] == f"frac.{name}"]
    assert cases
    for case in cases:
        original, transformed = case["original"], case["transformed"]
        assert optimum(transformed) == pytest.approx(case["optimum"], rel=1e-5)
        pyo.TransformationFactory(case["name"]).propagate_solution(transformed, original)
        # A relaxation has many optimal points, and each is only feasible for the original.
        if name == "adjiman":
            assert pyo.value(original.goal) <= case["optimum"]
            assert min(original.budget.slack(), original.limit.slack()) >= -1e-6
        else:
            assert pyo.value(original.goal) == pytest.approx(case["value"], rel=1e-4)
        if case["dual"] is not None:
            assert original.dual[original.limit] == pytest.approx(case["dual"])


def test_classic_results_load_into_their_model():
    model, results = load("classic_results")
    assert pyo.check_optimal_termination(results)
    assert_whole(pyomo_frac.report(results))
    model.solutions.load_from(results)
    assert pyo.value(model.goal) == pytest.approx(OPTIMUM) == pyomo_frac.report(results).value
    assert model.dual[model.limit] == pytest.approx(DUAL)


def test_contrib_results_load_into_their_model():
    model, results = load("contrib_results")
    assert_whole(pyomo_frac.report(results))
    assert results.solver_config.nlp_solver is None
    results.solution_loader.load_vars()
    assert pyo.value(model.goal) == pytest.approx(OPTIMUM) == results.incumbent_objective


def test_contrib_results_still_give_duals():
    """The loader works them out on first use, from the problem that was stored with it."""
    model, results = load("contrib_results")
    assert results.solution_loader.get_duals()[model.limit] == pytest.approx(DUAL)


def test_a_solver_keeps_its_options_and_solves():
    for solver in load("solvers"):
        assert solver.config.rel_gap == 1e-3
        model, _ = load("classic_results")
        assert pyomo_frac.report(solver.solve(model)).value == pytest.approx(OPTIMUM, rel=1e-3)


def test_an_explanation_prints():
    explanation = load("explanation")
    assert isinstance(explanation, pyomo_frac.Explanation)
    assert_whole(explanation)
    assert explanation.ratio_count == len(explanation.ratios) == 2
    assert explanation.local_is_global is None
    assert "<table>" in explanation._repr_html_()


def assert_draws(picture, *arguments):
    assert picture(*arguments, ax=Figure().subplots()).has_data()


@pytest.mark.parametrize("method", SURFACE["trace_keys"])
def test_a_report_prints_and_is_drawn(method):
    model, report = load("reports")[method]
    assert isinstance(report, pyomo_frac.Report)
    assert_whole(report)
    assert (report.status, report.method) == ("optimal", method)
    assert_draws(plots.bounds, report)
    if "axes" in SURFACE["trace_keys"][method]:
        assert_draws(plots.outcome_space, report)
    elif method.endswith("dinkelbach"):
        assert_draws(plots.dinkelbach, model, report)
    elif method == "parametric_simplex":
        assert_draws(plots.parametric_curve, report)
    else:
        assert_draws(plots.landscape, model, report)


def test_a_trace_saved_as_json_is_drawn():
    trace = json.loads((FOLDER / "trace.json").read_text())
    report = dataclasses.replace(load("reports")["outcome_branching"][1], trace=trace)
    assert_draws(plots.bounds, report)
    assert_draws(plots.outcome_space, report)
