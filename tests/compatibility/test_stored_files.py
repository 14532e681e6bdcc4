"""What users stored with a release opens whole, and can be worked with."""

import dataclasses
import json
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError
from released import SECOND, each_entry, each_release

import pyomo_frac
from pyomo_frac import plots
from pyomo_frac.core.evaluation import evaluator_of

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


@each_release
@pytest.mark.parametrize("kind", ["scalar", "indexed", "abstract"])
@pytest.mark.parametrize("component", ["SumOfRatios", "MaxOfRatios", "MinOfRatios"])
def test_a_model_with_a_component_solves(release, kind, component):
    model, value = release.load("components")[f"{kind} {component}"]
    model = model.create_instance() if kind == "abstract" else model.clone()
    assert isinstance(model.goal, getattr(pyomo_frac, component))
    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    assert [pyo.value(ratio.weight) for ratio in goal.ratios] == [1, 1 if kind == "indexed" else 2]
    assert optimum(model) == pytest.approx(value, rel=1e-5)


@each_release
def test_the_ratios_of_a_component_keep_their_parts(release):
    model, ratios = release.load("ratios")
    model.x.value, model.y.value = 1, 2
    parts = [(ratio.weight, pyo.value(ratio.numerator), pyo.value(ratio.denominator)) for ratio in ratios]
    assert parts == [(1, 7, 6), (1, 9, 7)]


@each_release
@pytest.mark.parametrize("name", ["charnes_cooper", "outcome_space", "adjiman", "epigraph"])
def test_a_transformed_model_solves_and_propagates_its_solution(release, name):
    cases = [case for case in release.load("transformations") if case["name"] == f"frac.{name}"]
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


@each_release
def test_classic_results_load_into_their_model(release):
    model, results = release.load("classic_results")
    assert pyo.check_optimal_termination(results)
    assert_whole(pyomo_frac.report(results))
    model.solutions.load_from(results)
    assert pyo.value(model.goal) == pytest.approx(OPTIMUM) == pyomo_frac.report(results).value
    assert model.dual[model.limit] == pytest.approx(DUAL)


@each_release
def test_contrib_results_load_into_their_model(release):
    model, results = release.load("contrib_results")
    assert_whole(pyomo_frac.report(results))
    assert results.solver_config.nlp_solver is None
    results.solution_loader.load_vars()
    assert pyo.value(model.goal) == pytest.approx(OPTIMUM) == results.incumbent_objective


@each_release
def test_contrib_results_still_give_duals(release):
    """The loader works them out on first use, from the problem that was stored with it."""
    model, results = release.load("contrib_results")
    assert results.solution_loader.get_duals()[model.limit] == pytest.approx(DUAL)


@each_release
def test_a_solver_keeps_its_options_and_solves(release):
    for solver in release.load("solvers"):
        assert solver.config.rel_gap == 1e-3
        model, _ = release.load("classic_results")
        assert pyomo_frac.report(solver.solve(model)).value == pytest.approx(OPTIMUM, rel=1e-3)


@each_release
def test_an_explanation_prints(release):
    explanation = release.load("explanation")
    assert isinstance(explanation, pyomo_frac.Explanation)
    assert_whole(explanation)
    assert explanation.ratio_count == len(explanation.ratios) == 2
    assert explanation.local_is_global is None
    assert (explanation.engines, explanation.rewritings) == ((), ())
    assert "<table>" in explanation._repr_html_()


def assert_draws(picture, *arguments):
    assert picture(*arguments, ax=Figure().subplots()).has_data()


@each_entry("trace_keys", "method")
def test_a_report_prints_and_is_drawn(release, method):
    model, report = release.load("reports")[method]
    assert isinstance(report, pyomo_frac.Report)
    assert_whole(report)
    assert (report.status, report.method) == ("optimal", method)
    assert_draws(plots.bounds, report)
    assert "Engines" not in str(report)
    if method == "box_search":
        assert_draws(plots.boxes, report)
    elif "axes" in release.surface["trace_keys"][method]:
        assert_draws(plots.outcome_space, report)
    elif method.endswith("dinkelbach"):
        assert_draws(plots.dinkelbach, model, report)
    elif method == "parametric_simplex":
        assert_draws(plots.parametric_curve, report)
    else:
        assert_draws(plots.landscape, model, report)


@each_release
def test_a_trace_saved_as_json_is_drawn(release):
    trace = json.loads((release.folder / "trace.json").read_text())
    report = dataclasses.replace(release.load("reports")["outcome_branching"][1], trace=trace)
    assert_draws(plots.bounds, report)
    assert_draws(plots.outcome_space, report)


@pytest.mark.parametrize("name", ["copied model with duals", "duals found", "named lp_solver", "seed"])
def test_a_stored_loader_gives_its_duals(name):
    model, results = SECOND.load("loaders")[name]
    results.solution_loader.load_solution()
    assert pyo.value(model.goal) == pytest.approx(OPTIMUM)
    assert model.dual[model.limit] == pytest.approx(DUAL)
    assert results.solution_loader.get_reduced_costs()[model.y] == pytest.approx(-4 / 3)


def test_a_stored_loader_of_a_nonlinear_model_can_be_asked_for_duals():
    model, results = SECOND.load("loaders")["every term"]
    duals = results.solution_loader.get_duals()
    assert set(duals) == set(model.component_data_objects(pyo.Constraint, active=True))


@pytest.mark.parametrize(
    ("name", "reason"),
    [("disjunction", "integer"), ("duals refused", "integer")],
)
def test_a_stored_loader_says_why_it_has_no_duals(name, reason):
    model, results = SECOND.load("loaders")[name]
    with pytest.raises(NoDualsError, match=reason):
        results.solution_loader.get_duals()
    with pytest.raises(NoReducedCostsError, match=reason):
        results.solution_loader.get_reduced_costs()
    with pytest.warns(UserWarning, match=reason):
        results.solution_loader.load_solution()
    assert pyo.value(model.goal) == pytest.approx(OPTIMUM)


def test_a_stored_loader_sets_boolean_variables():
    model, results = SECOND.load("loaders")["disjunction"]
    results.solution_loader.load_vars()
    assert [part.indicator_var.value for part in model.choice.disjuncts] == [False, True]
    assert model.is_right.value is True


def test_every_stored_term_still_has_its_value():
    _, results = SECOND.load("loaders")["every term"]
    reading, point = results.solution_loader._find_multipliers.args[:2]
    results.solution_loader.load_vars()
    problem = reading.problem
    assert len({type(term.function) for term in problem.terms}) == 19
    # A row is stored without its constant, which is in its side.
    slacks = problem.row_upper - problem.rows @ evaluator_of(problem).lift(point)
    assert np.allclose(slacks, [row.uslack() for row in reading.constraints])
    assert repr(reading)


def test_a_stored_conflict_prints():
    report = SECOND.load("conflict")
    assert_whole(report)
    assert "Conflict constraint 'budget', constraint 'demand'" in str(report)
