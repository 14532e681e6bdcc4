"""Verdicts that hold whatever the size of the numbers, on every route that can reach them."""

import itertools
import math
import warnings
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import VERDICTS, assert_right, build
from test_edge_cases import BINARY, FREE, PLUS, UNIT, case

import pyomo_frac

MILPS = [model for model in VERDICTS if model["tag"] == "milp-bound"]


def solve(model, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best value is not attained")
        return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


@pytest.mark.parametrize("model", VERDICTS, ids=lambda model: model["name"])
@pytest.mark.parametrize("method", ["auto", "branch_and_bound"])
def test_known_verdict(model, method):
    assert_right(model, method=method)


@pytest.mark.parametrize("model", MILPS, ids=lambda model: model["name"])
@pytest.mark.parametrize("lp_solver", ["glpk", "cbc", "highs", "scip"])
def test_no_milp_solver_is_believed_beyond_its_tolerances(model, lp_solver):
    assert_right(model, lp_solver=lp_solver)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("method", ["dinkelbach", "branch_and_bound"])
def test_logit_weights_over_twenty_orders_of_magnitude(seed, method):
    rng = np.random.default_rng(seed)
    weights, prices = np.sort(10.0 ** rng.uniform(-5, 15, 9)), np.sort(rng.uniform(1, 9, 9))[::-1]
    choices = np.array([x for x in itertools.product((0, 1), repeat=9) if sum(x) <= 4])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(9), domain=pyo.Binary)
    m.room = pyo.Constraint(expr=sum(m.x.values()) <= 4)
    revenue, appeal = (sum(float(a) * m.x[j] for j, a in enumerate(v)) for v in (prices * weights, weights))
    m.goal = pyo.Objective(expr=revenue / (1 + appeal), sense=pyo.maximize)
    report, best = solve(m, method=method), (choices @ (prices * weights) / (1 + choices @ weights)).max()
    assert (report.status, report.value) == ("optimal", pytest.approx(best, rel=1e-6))
    assert report.bound >= best * (1 - 1e-12)


@pytest.mark.parametrize(
    "model",
    [
        case(1e9 + 1, "max 1/(x + 1e-9) + y", x=(0, 1e6), y=UNIT),
        case(2.5e11, "max x - 1e-12*x**2", x=PLUS),
        case("unbounded", "min x - 1e-20*x**2", x=PLUS),
        case("unbounded", "min 1e7*x - 1e-7*y", "x + y >= 1", x=UNIT, y=PLUS),
        case("unbounded", "max (x + 1e-9)/x", x=(0, 1e6)),
        case("unbounded", "max 1/log(1 + x)", x=UNIT),
        case("unbounded", "max log(x) - 1/(y + 1)", "0.3*x - 0.7*y == 6", x=PLUS, y=PLUS),
        case("both signs", "max 1/x", x=(-1e-9, 1e6)),
        case(0.5, "~min (exp(0.5*x) - 1)/x", x=(0, 3)),
        case(1 / 30, "~min r/(1 - (1 + r)**-30)", r=(0, 0.15)),
        case(1e9 + 10, "max 1e9 + x/(1 + x**2/400)", x=PLUS),
        case(1e7 + 1, "~max 1e7 + log(1 + x)/x", x=(0, 10)),
        case(0.5, "min sqrt(x**2 - 2e7*x + 1e14 + 0.25)", x=(0, 2e7)),
        case(9, "min x**2 - 2e6*x + 1e12 + 9", x=(0, 2e6)),
        case("infeasible", "min x/(y + 1) + y/(x + 1)", "x - y >= 1", "x - y <= 0.999", x=PLUS, y=PLUS),
        case("infeasible", "min log(2*x/x - 3) + y", x=(1, 2), y=BINARY),
        case(math.log(2), "min log(2*a + 3*b) + a*b", a=BINARY, b=BINARY),
        case(3, "min t", "t*q >= 2 + q", q=UNIT, t=FREE),
        case(
            8.1, "min t", "s + 6.4 <= t + 1e9*(1 - y)", "t + 9 <= s + 1e9*y", s=(1.7, 9), t=(1, 99), y=BINARY
        ),
    ],
)
def test_other_spellings(model):
    assert_right(model)


@pytest.mark.parametrize(
    "model",
    [
        case(-500000, "min 1e9*x**2 - 2e9*x*y + 1e9*y**2 - 1e-4*x**2 + 5*y", x=(0, 1e5), y=(0, 1e5)),
        case(0, "min sqrt(x**2 - 0.2*x + 0.01)", x=UNIT),
    ],
)
def test_the_value_is_true_where_floating_point_cannot_evaluate_the_formula(model):
    report = solve(build(model))
    assert (report.status, report.value) == ("optimal", pytest.approx(model["value"], abs=1e-8))


@pytest.mark.parametrize("size", [1e9, 1e11, 1e13, 1e15])
def test_a_row_holds_exactly_at_every_magnitude(size):
    m = build(case(0, "max 0.3*x + y", "0.7*y - 0.3*x <= 0.1", x=(0, size), y=PLUS).values[0])
    assert solve(m).status == "optimal"
    assert Fraction(0.7) * Fraction(m.y.value) - Fraction(0.3) * Fraction(m.x.value) <= 0.1 + 1e-6
    assert m.rows[1].slack() >= -1e-6


def test_a_row_that_no_floats_can_meet_is_named():
    m = build(case(0, "max y", "0.7*y - 0.3*x == 0.1", x=(1e19, 1e19), y=PLUS).values[0])
    report = solve(m)
    assert (report.status, report.value) == ("unproved", None)
    assert "constraint 'rows[1]'" in report.message


def test_a_boxed_model_is_never_told_to_bound_its_variables():
    report = solve(build(case(0, "max 1/x - 1/(x + x**2)", x=UNIT).values[0]), node_limit=400)
    assert report.status != "unbounded" and report.bound >= 1 - 1e-9


def test_charnes_cooper_maps_a_far_vertex_back():
    m = build(case(0, "min (5000 + 2*x + 4*y)/(x + y + 1)", x=(0, 2e7), y=PLUS).values[0])
    transformation = pyo.TransformationFactory("frac.charnes_cooper")
    scaled = transformation.create_using(m)
    pyo.SolverFactory("highs").solve(scaled)
    transformation.propagate_solution(scaled, m)
    assert (m.x.value, m.y.value) == pytest.approx((2e7, 0))


@pytest.mark.parametrize("name", ["frac.charnes_cooper", "frac.outcome_space"])
def test_a_transformation_sees_a_denominator_that_barely_crosses_zero(name):
    m = build(case(0, "min (y + 1)/x", x=(-1e-9, 1e3), y=UNIT).values[0])
    with pytest.raises(pyomo_frac.DenominatorError):
        pyo.TransformationFactory(name).apply_to(m)


def test_a_milp_with_many_idle_open_columns_is_still_believed():
    m = pyo.ConcreteModel()
    m.x, m.far = pyo.Var(range(30), domain=pyo.Binary), pyo.Var(range(30), domain=pyo.NonNegativeReals)
    m.apart = pyo.Constraint(range(30), rule=lambda m, j: m.far[j] >= 3 * m.x[j] - m.x[(j + 1) % 30])
    m.odd = pyo.Constraint(expr=2 * sum(m.x.values()) >= 31)
    m.goal = pyo.Objective(expr=sum(m.x.values()))
    report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(m, node_limit=20))
    assert (report.status, report.value) == ("optimal", pytest.approx(16))


@pytest.mark.parametrize("method", ["auto", "branch_and_bound", "parametric_simplex"])
@pytest.mark.parametrize(
    "model",
    [
        case(0, "min (7*y + 5.5*x)/(x + 1e-12) + 2.04*x", x=(0, 1000), y=(0, 13)),
        case(1.7, "min 1.7*x/(x + 0.769) + (2 + y)/(x + 6e-6)", x=(1, 1e9), y=(0, 19.2)),
        case(
            0,
            "min (x + 2e9*y + 3.7e11*z)/(30*x + 55*y + 21.2*z + 1.8)",
            "3*x + 9.6e7*y + 2*z <= 5.09e8",
            "0.18*x + 8e8*y - 0.014*z <= 4.1e9",
            x=(0, 100),
            y=(0, 10),
            z=(0, 100),
        ),
    ],
)
def test_a_small_value_beside_huge_ones(model, method):
    assert_right(model, method=method)
