"""The pictures show the numbers of the solve, and the script that draws the manual's runs."""

import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from cases import CASES, build
from matplotlib.figure import Figure

import pyomo_frac
from pyomo_frac import plots
from pyomo_frac.engines.plan import METHODS as NAMES


@pytest.fixture
def ax():
    return Figure().subplots()


def model_of(name):
    return build(next(case for case in CASES if case["name"] == name))


def solved(name, method="auto", **options):
    model = model_of(name)
    return model, pyo.SolverFactory("fracopt").solve(model, method=method, **options)


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_xydata()


def test_bounds_of_one_run_end_at_its_result(ax):
    results = solved("jiao-4.5", "outcome_branching")[1]
    found = pyomo_frac.report(results)
    assert plots.bounds(results, ax) is ax
    assert drawn(ax, "best value")[-1] == pytest.approx([found.time, found.value])
    assert drawn(ax, "bound")[-1] == pytest.approx([found.time, found.bound])


def test_bounds_of_several_runs_are_named(ax):
    runs = {"solved": pyomo_frac.report(solved("jiao-4.5")[1]), "empty": solved("infeasible")[1]}
    assert plots.bounds(runs, ax).get_legend_handles_labels()[1] == ["solved", "empty"]


@pytest.mark.parametrize("state", ["unsolved", "solved", "moved"])
def test_landscape_marks_the_optimum_and_leaves_the_model(ax, state):
    model, results = (model_of("carosi-2.1"), None) if state == "unsolved" else solved("carosi-2.1")
    if state == "moved":
        model.x1.value = model.x2.value = 0
    before = model.x1.value, model.x2.value, len(list(model.component_objects()))
    plots.landscape(model, results, ax)
    assert drawn(ax, "optimum 7.84615")[0] == pytest.approx([8, 4])
    assert (model.x1.value, model.x2.value, len(list(model.component_objects()))) == before


@pytest.mark.parametrize("name", ["birbil-5.2", "jiao-4.4", "carosi-4.1-open-region"])
def test_landscape_of_awkward_regions(ax, name):
    model, results = solved(name)
    plots.landscape(model, results, ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x1", "x2")
    assert drawn(ax, "optimum")[0] == pytest.approx([model.x1.value, model.x2.value])


@pytest.mark.filterwarnings("ignore:The best value is not attained")
def test_landscape_stays_near_when_the_optimum_is_at_infinity(ax):
    plots.landscape(model_of("carosi-4.2"), ax=ax)
    assert "tends to 6" in ax.get_title()
    assert ax.get_xlim()[1] < 100


@pytest.mark.parametrize(("name", "why"), [("jiao-4.1", "this one has 3"), ("infeasible", "nothing to draw")])
def test_landscape_says_what_it_cannot_draw(ax, name, why):
    with pytest.raises(pyomo_frac.FracoptError, match=why):
        plots.landscape(model_of(name), ax=ax)


@pytest.mark.parametrize(
    ("name", "method", "best"),
    [
        ("ashtiani-benson", "outcome_enumeration", [3, 1 / 7]),
        ("ashtiani-benson", "outcome_branching", [3, 7]),
        ("ashtiani-benson", "concave_envelope", [7, 5]),
        ("carosi-2.1", "range_reduction", [13]),
    ],
)
def test_outcome_space_marks_the_best_outcome(ax, name, method, best):
    plots.outcome_space(solved(name, method, rel_gap=1e-4)[1], ax)
    assert drawn(ax, "optimum")[0, : len(best)] == pytest.approx(best, rel=1e-3)
    assert ("cuts" if method.startswith("outcome") else "boxes") in ax.get_legend_handles_labels()[1]


def test_outcome_space_takes_other_coordinates(ax):
    results = solved("ashtiani-benson", "outcome_branching")[1]
    assert plots.outcome_space(results, ax, coordinates=(2, 3)).get_ylabel() == "denominator 2"
    with pytest.raises(pyomo_frac.FracoptError, match="two different positions"):
        plots.outcome_space(results, ax, coordinates=(0, 4))


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_dinkelbach_draws_the_unscaled_function(ax, sense):
    model = build({"name": "one", "vars": {"x": [0, 2]}, sense: "3*(2*x+1)/(x+4) + 1"})
    plots.dinkelbach(model, pyo.SolverFactory("fracopt").solve(model, method="dinkelbach"), ax)
    levels, heights = drawn(ax, "$F").T
    at_ends = [3 * (2 * x + 1) + (1 - levels) * (x + 4) for x in (0, 2)]
    assert heights == pytest.approx((np.min if sense == "minimize" else np.max)(at_ends, axis=0), abs=1e-5)


def test_parametric_curve_peaks_at_the_optimum(ax):
    plots.parametric_curve(solved("carosi-2.1", "parametric_simplex")[1], ax)
    assert drawn(ax, "optimum")[0] == pytest.approx([12, 102 / 13])


@pytest.mark.parametrize("picture", [plots.outcome_space, plots.parametric_curve])
def test_a_trace_of_another_method_is_refused(ax, picture):
    with pytest.raises(pyomo_frac.FracoptError, match="method='branch_and_bound'"):
        picture(solved("jiao-4.3", "branch_and_bound")[1], ax)


def test_a_figure_is_made_if_matplotlib_is_there(monkeypatch):
    results = solved("jiao-4.3")[1]
    matplotlib.use("Agg")
    assert plots.bounds(results).get_xlabel() == "seconds"
    sys.modules["matplotlib.pyplot"].close("all")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(pyomo_frac.FracoptError, match=r"pip install 'pyomo-frac\[plot\]'"):
        plots.bounds(results)


def test_the_manual_has_a_picture_of_each_method(tmp_path):
    runpy.run_path(Path(__file__).parents[2] / "docs" / "pictures.py")["redraw"](tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == {*NAMES, "bounds", "relaxations"}
