"""The parametric simplex method: the paper's intervals, known answers, and agreement with the search."""

import itertools
import math
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import CASES, assert_right, build

from pyomo_frac import MethodError, SubsolverError, report
from pyomo_frac.subsolvers.lp.highs import HighsBackend

METHOD = "parametric_simplex"
BY_NAME = {case["name"]: case for case in CASES}
IN_CLASS = [
    *(f"jiao-4.{number}" for number in (3, 4, 5, 6)),
    *(name for name in BY_NAME if name.startswith("carosi")),
    "reciprocal-times-numerator",
    "numerator-changes-sign",
    "sign-known-only-from-rows",
    "badly-scaled",
    "infeasible",
    "ratio-defines-a-variable",
    "cross-multiplied",
    "efficiency-score",
    "grows-without-limit",
    "single-ratio-not-attained",
    "pole-on-the-boundary",
    "pole-pushes-away",
]
KINDS = ("I", "II", "III", "general", "two")


def solve(model, method=METHOD, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best value is not attained")
        return report(pyo.SolverFactory("fracopt").solve(model, method=method, **options))


def maximize(goal, *constraints, upper=math.inf):
    variables = {"x": [0, upper], "y": [0, upper]}
    return build({"name": goal, "vars": variables, "maximize": goal, "constraints": constraints})


def random_model(kind, seed, is_open, size=4):
    """Small whole numbers make ties, and zero constants put poles on the boundary."""
    rng = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, None if is_open else 5))

    def form(least, most):
        return sum(
            int(factor) * x
            for factor, x in zip(rng.integers(least, most, size), model.x.values(), strict=True)
        )

    def denominator():
        return form(0, 4) + model.x[0] + int(rng.integers(0, 5))

    model.rows = pyo.ConstraintList()
    for index in range(size - 1):
        model.rows.add(form(-3, 4) + 0.5 * model.x[index] <= int(rng.integers(1, 9)))
    bottom = denominator()
    linear = -0.25 * bottom if kind in ("I", "II") else form(-4, 2)
    top = -7 if kind in ("I", "III") else 5 * form(-4, 6) - 3
    model.goal = pyo.Objective(
        expr=top / bottom + (linear / denominator() if kind == "two" else linear), sense=pyo.maximize
    )
    return model


def assert_agrees(*arguments):
    ours, theirs = (solve(random_model(*arguments), method) for method in (METHOD, "branch_and_bound"))
    assert (ours.method, ours.status) == (METHOD, theirs.status)
    if ours.status != "unbounded":
        assert ours.value == pytest.approx(theirs.value, rel=3e-6, abs=3e-8)


@pytest.mark.parametrize("name", IN_CLASS)
def test_known_answer(name):
    assert assert_right(BY_NAME[name], method=METHOD).method == METHOD


@pytest.mark.parametrize("name", ["carosi-2.1", "carosi-4.2", "jiao-4.5", "grows-without-limit"])
def test_known_answer_on_glpk(name):
    assert assert_right(BY_NAME[name], method=METHOD, lp_solver="glpk").method == METHOD


@pytest.mark.parametrize(
    ("name", "case", "breakpoints"),
    [
        ("carosi-4.1", "II", [0, 2, 12]),
        ("carosi-4.1-open-region", "II", [0, 2, math.inf]),
        ("carosi-4.2", "III", [0, 2, math.inf]),
        ("carosi-2.1", "general", [0, 1.5, 4, 12]),
    ],
)
def test_stability_intervals(name, case, breakpoints):
    trace = solve(build(BY_NAME[name])).trace
    assert {record["case"] for record in trace} == {case}
    expected = list(itertools.pairwise(breakpoints))
    np.testing.assert_allclose([record["theta"] for record in trace], expected, atol=1e-9)
    assert all(record["bound"] >= BY_NAME[name]["value"] - 1e-8 for record in trace)


def test_curve_and_optimum_of_example_4_1_are_exact():
    result = solve(build(BY_NAME["carosi-4.1"]))
    theta, z = np.transpose(result.trace[0]["curve"])
    assert z == pytest.approx(-theta + (80 * theta - 1) / (1 + theta))
    assert result.value == pytest.approx(77 - 2 * math.sqrt(69), rel=1e-12)


def test_a_pseudoconcave_sweep_stops_at_the_first_maximum():
    result = solve(maximize("-x - y + (3*x + 2*y)/(x + y + 1)", upper=20))
    assert result.value == pytest.approx(4 - 2 * math.sqrt(3))
    assert [record["stable"] for record in result.trace] == [True, False]


@pytest.mark.parametrize(
    ("goal", "value"),
    [
        ("-(x + y) + 4/(x + y + 1)", 4),
        ("x + y - 4/(x + y + 1)", 6 - 4 / 7),
        ("-(x + y) - 4/(x + y + 1)", -3),
    ],
)
def test_case_one(goal, value):
    result = solve(maximize(goal, upper=3))
    assert (result.trace[0]["case"], result.value) == ("I", pytest.approx(value))


def test_a_positive_slope_before_the_last_interval_is_not_unbounded():
    result = solve(maximize("x - y - 1/(x + 2*y + 1)", "x <= 3"))
    assert (result.status, result.value) == ("optimal", pytest.approx(2.75))


@pytest.mark.parametrize(
    ("goal", "direction"),
    [
        ("3*x - 4*y - 5/(x + 2*y + 1)", {"x": 1, "y": 0}),
        ("-y + x/(y + 1)", {"x": 1, "y": 0}),
        # The rays gain only at levels above 50.
        ("x - y - 50*x/(y + 1)", {"x": 1, "y": 0}),
    ],
)
def test_unbounded(goal, direction):
    result = solve(maximize(goal))
    assert (result.method, result.status, result.direction) == (METHOD, "unbounded", pytest.approx(direction))


def test_two_ratios_with_a_supremum_on_a_ray():
    result = solve(maximize("x/(x + y + 1) + 2*x/(x + 3*y + 2)"))
    assert (result.method, result.status, result.attained) == (METHOD, "optimal", False)
    assert (result.bound, result.direction) == (pytest.approx(3), pytest.approx({"x": 1, "y": 0}))


def test_a_supremum_at_a_pole():
    result = solve(maximize("-x - y + (2*x + y)/(x + y)"))
    assert (result.method, result.status, result.attained) == (METHOD, "optimal", False)
    assert (result.bound, result.pole) == (pytest.approx(2), pytest.approx({"x": 0, "y": 0}))


def test_an_empty_region_with_rays_is_infeasible():
    result = solve(maximize("x/(y + 1) + y/(x + 1)", "x - y >= 1", "y - x >= 1"))
    assert (result.method, result.status) == (METHOD, "infeasible")


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_random_models_agree_with_the_search(kind, is_open):
    for seed in range(6):
        assert_agrees(kind, seed, is_open)


@pytest.mark.parametrize("kind", KINDS)
def test_large_models_agree_with_the_search(kind):
    assert_agrees(kind, 1, False, 30)


def test_noise_at_a_harmless_pole_is_not_unbounded():
    model, rng = random_model("two", 204, True, 24), np.random.default_rng(204)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component in (*model.x.values(), *model.rows.values()):
        model.scaling_factor[component] = float(10 ** rng.uniform(-5, 5))
    result = solve(pyo.TransformationFactory("core.scale_model").create_using(model))
    assert (result.status, result.value) == ("optimal", pytest.approx(16.2600093))


def test_the_node_limit_leaves_a_valid_bound():
    result = solve(build(BY_NAME["carosi-2.1"]), node_limit=2)
    assert (result.status, result.value) == ("node_limit", pytest.approx(6))
    assert BY_NAME["carosi-2.1"]["value"] <= result.bound < math.inf


@pytest.mark.parametrize(
    ("name", "assumption"),
    [
        ("jiao-4.2", "one or two ratios"),
        ("sum-on-open-region", "no linear term"),
        ("weighted-average", "continuous"),
    ],
)
def test_models_outside_the_class(name, assumption):
    with pytest.raises(MethodError, match=assumption):
        solve(build(BY_NAME[name]))


def test_an_lp_solver_without_duals_is_named(monkeypatch):
    with_duals = HighsBackend.solve

    def without_duals(*arguments, **options):
        answer = with_duals(*arguments, **options)
        answer.duals = answer.priced = None
        return answer

    monkeypatch.setattr(HighsBackend, "solve", without_duals)
    with pytest.raises(SubsolverError, match="needs the duals"):
        solve(build(BY_NAME["carosi-2.1"]))


@pytest.mark.parametrize("arguments", [("two", 73, True, 6), ("general", 108, True, 6)])
def test_the_tree_finds_the_ray_on_the_face_of_its_point(arguments):
    assert not solve(random_model(*arguments), "branch_and_bound").attained
