"""frac.charnes_cooper."""

import math

import pyomo.environ as pyo
import pytest
from rewriting import assert_refused, assert_round_trip, map_back, random_model, rewritten, solve, xy

from pyomo_frac.errors import ModelError, OptionError

NAME = "charnes_cooper"
FREE, OPEN = (None, None), (0, None)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda: xy("max (3*x + y + 2)/(x + 2*y + 1)", "x + y <= 5"), 2.8),
        (lambda: xy("min 2*(3*x + y + 2)*(-x - 2*y - 1)**-1 + 7", "x + y <= 5"), 1.4),
        (lambda: xy("min (x + 3)/(x - y)", "x - y >= 1", "x + y == 2", x=(-9, 9), y=FREE), 0.75),
        (lambda: xy("max x/(y + 5)", "inequality(1, y - x, 2)", x=(-3, -1), y=FREE), -1 / 6),
        (lambda: xy("max (3e3*x + 1e13*y + 2e9)/(1e3*x + 2e13*y + 1e9)", x=(0, 4e6), y=(0, 4e-4)), 2.8),
        (lambda: xy("max (3*x + y + 2)/(1e-9*x + 2e-9*y + 1e-9)"), 2.8e9),
        (lambda: xy("min (y + 1)/x"), 0.25),
        (lambda: xy("SumOfRatios([(x, y + 1)], weights=[0], offset=2)"), 2),
        (lambda: xy("SumOfRatios([(x - y, -2)], weights=[3])"), -6),
        (lambda: xy("max (x + 1)/(y + 1)", "x/(y + 1) <= 0.5", y=(1, 4)), 1),
        (lambda: xy("min y/(x + 9)", "-1/x <= -1", "y >= 5 - x", x=(-4, 4), y=OPEN), 0.4),
        (lambda: xy("max (6*x + 4*y)/(x + y)", x=(2, 3), y=(1, 2), integer="xy"), 5.5),
        (lambda: xy("max (x + 1)/(y + 1)", "2*x <= 7", x=OPEN, integer="x"), 4),
        (lambda: xy("min x/(y + 1)", "x >= -2.5", x=(-5, 5), y=(2, 2), integer="xy"), -2 / 3),
        (lambda: xy("max (x + 9*y)/(x + y/4)", x=(0, 1), y=(0, 1), integer="xy"), 36),
        (lambda: xy("min (x + 1)/(x - y)", "x >= y", integer="xy"), 1.25),
    ],
)
def test_affine_ratio_becomes_linear(model, expected):
    assert_round_trip(model(), NAME, "glpk", expected)


@pytest.mark.parametrize("integers", [0, 1, 4])
@pytest.mark.parametrize("seed", range(6))
def test_random_ratio(seed, integers):
    assert_round_trip(random_model(seed, 1, integers=integers), NAME, "glpk")


def test_efficiency_score():
    m = xy("max 0", x=OPEN, y=OPEN)
    m.u = pyo.Var(bounds=OPEN)
    scores = [
        a * m.u / (b * m.x + c * m.y) for a, b, c in [(14, 16, 12), (12, 5, 13), (26, 17, 15), (9, 23, 6)]
    ]
    m.goal.set_value(scores[0])
    m.limits = pyo.Constraint(range(4), rule=lambda m, i: scores[i] <= 1)
    result = rewritten(m, NAME)
    assert solve(result, "glpk") == pytest.approx(0.6730769233)
    map_back(NAME, result, m)
    assert pyo.value(m.goal) == pytest.approx(0.6730769233)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda: xy("min (x**2 + 1)/(x + y)", "x + 2*y <= 9", y=(0, 0), x=(0.1, 4)), 2),
        (lambda: xy("min (x**2 + y**2 + 3)/sqrt(x + 1)", x=(1, 4), y=(-1, 1)), 4 / math.sqrt(2)),
        (lambda: xy("max log(x)/(x + y)", x=(0.5, 9)), 1 / math.e),
        (lambda: xy("max (x + 2*y)/sqrt(x**2 + y**2)", "x + y == 1"), math.sqrt(5)),
        (lambda: xy("min (x - 1)/(-x**2 - y - 3)", x=(-4, 4)), -1 / 6),
        (lambda: xy("max y/(x + 2)", "x**2 + y**2 <= 1", x=FREE, y=FREE), 1 / math.sqrt(3)),
    ],
)
def test_perspective_form(model, expected):
    assert_round_trip(model(), NAME, "pounce", expected)


def test_a_norm_keeps_its_form():
    block = rewritten(xy("max x/sqrt(x**2 + y**2)", "x + y == 1"), NAME).frac_charnes_cooper
    assert "scale" not in str(block.normalization.expr)


@pytest.mark.parametrize("ratio", [0, 1])
def test_one_denominator_of_a_sum(ratio):
    m = xy("min (x + 4)/(y + 1) + (y + 3)/(x + 1) + 0.1*x + 0.1*y", x=(0, 9), y=(0, 9))
    assert_round_trip(m, NAME, "pounce", 3.797995944, ratio=ratio)


@pytest.mark.parametrize("seed", range(4))
def test_random_sum(seed):
    assert_round_trip(random_model(seed, 2), NAME, "fracopt", ratio=seed // 2)


def test_negative_returns_need_the_exact_form():
    m = xy("max (-2*x - y)/sqrt(x**2 + y**2)", "x + y == 1")
    assert_refused(m, NAME, "no convex perspective form")
    assert_round_trip(m, NAME, "fracopt", -1, ratio=0)


def test_maps_back_through_a_chain():
    m = xy("max (3*x + y + 2)/(x + 2*y + 1) + (x + 4*y)/(2*x + y + 3)", "x + y <= 5")
    result = rewritten(rewritten(m, NAME, ratio=0), "outcome_space")
    solve(result, "fracopt")
    map_back("outcome_space", result, m)
    assert pyo.value(m.goal) == pytest.approx(3.163636364, rel=1e-5)


def test_mutable_params_stay_live():
    m = xy("max (x + 1)/(y + 1)")
    m.most = pyo.Param(initialize=3, mutable=True)
    m.least = pyo.Param(initialize=0, mutable=True)
    m.use = pyo.Param(initialize=0, mutable=True)
    m.limit = pyo.Constraint(expr=m.x + m.use * m.y <= m.most)
    m.y.setlb(m.least)
    result = rewritten(m, NAME)
    result.most, result.least, result.use = 2, -0.5, 2
    assert solve(result, "glpk") == pytest.approx(8)


def test_components_are_named_after_their_sources():
    m = random_model(0, 1, integers=2)
    block = rewritten(m, NAME).frac_charnes_cooper
    assert set(block.x) == set(m.x) and set(block.rows_lower) == set(block.rows_upper) == set(m.rows)
    assert set(block.x_bit) == {(1, 0), (1, 1)}


@pytest.mark.parametrize("solver", ["glpk", "pounce"])
def test_not_attained(solver):
    m = xy("max (2*x + 1)/(x + 1)", x=OPEN)
    result = rewritten(m, NAME)
    assert solve(result, solver) == pytest.approx(2)
    with pytest.raises(ModelError, match=r"not attained.*\(x: 1\)"):
        map_back(NAME, result, m)
    assert m.x.value is None


def test_not_attained_at_the_pole_of_a_constraint():
    result = rewritten(xy("min y/(x + 9)", "-1/x <= -1", "y >= x + 5", x=(-4, 4), y=OPEN), NAME)
    assert solve(result, "glpk") == pytest.approx(5 / 9)
    with pytest.raises(ModelError, match=r"not attained.*'rows\[0\]'"):
        map_back(NAME, result)


def test_a_ray_that_ties_with_a_point_is_attained():
    m = xy("min (x + 2*y + 1)/(x + y + 1)", x=OPEN, y=OPEN)
    result = rewritten(m, NAME)
    block = result.frac_charnes_cooper
    block.scale.value, block.x.value, block.y.value = 0, 1, 0
    map_back(NAME, result, m)
    assert pyo.value(m.goal) == pytest.approx(1)


def test_unsolved_model():
    with pytest.raises(ModelError, match="Solve the transformed model first"):
        map_back(NAME, rewritten(xy("min x/(y + 1)"), NAME))


@pytest.mark.parametrize(
    ("goal", "row", "solver"),
    [
        ("max (3*x + y + 2)/(x + 2*y + 1)", "x - y <= {}", "glpk"),
        ("min (3*x + y + 2)/(-x - 2*y - 1000)", "inequality({}, y - x + 3, 9)", "glpk"),
        ("min (x + 2*y + 5)/(x + y + 1)", "x + 3*y == {}", "glpk"),
        ("max (3*x + 2)/(y + 1)", "2*x/(-y - 1) + 5 >= {}", "glpk"),
        ("max (x + y)/(x**2 + 9)", "x**2 + y**2 <= {}", "pounce"),
    ],
)
def test_duals_are_the_slopes_of_the_optimum(goal, row, solver):
    m = xy(goal, row.format(2))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = rewritten(m, NAME)
    solve(result, solver)
    map_back(NAME, result, m)
    below, above = (solve(rewritten(xy(goal, row.format(side)), NAME), solver) for side in (1.99, 2.01))
    assert m.dual[m.rows[0]] == pytest.approx((above - below) / 0.02, rel=1e-3)
    assert above != below


def test_reduced_costs_are_the_gradient():
    m = xy("max (3*x + y + 2)/(x + 2*y + 1)")
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_round_trip(m, NAME, "glpk", 2.8)
    assert (m.rc[m.x], m.rc[m.y]) == pytest.approx((1 / 25, -23 / 25))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: xy("min x/(y + 1) + y/(x + 1)"), "ratio=k"),
        (lambda: xy("min x/(y + 1) + y"), "ratio=k"),
        (lambda: xy("max x**2/(y + 1)"), "no convex perspective form"),
        (lambda: xy("min (x - 1)/sqrt(y + 1)"), "no convex perspective form"),
        (lambda: xy("min x/(y + 1)", "x*y >= 1"), r"'rows\[0\]' is not provably convex"),
        (lambda: xy("min x/(y + 1)", x=OPEN, integer="x"), "'x' is unbounded"),
        (lambda: xy("min x/y", integer="x"), "may approach zero"),
    ],
)
def test_refusals(model, message):
    assert_refused(model(), NAME, message)


@pytest.mark.parametrize("ratio", [-1, 1, True, "0"])
def test_bad_ratio(ratio):
    assert_refused(xy("min x/(y + 1)"), NAME, "from 0 to 0", OptionError, ratio=ratio)
