"""Models as people type and edit them: decimal data, exact ties, fixed variables and changed Params."""

import math
import time
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import assert_right, build
from drafts import BINARY, INF

import pyomo_frac

TEN, FREE, PLUS = [0, 10], [-INF, INF], [0, INF]


def case(name, variables, rows=(), **rest):
    return {"name": name, "vars": variables, "constraints": list(rows), **rest}


def solve(model, solver=None, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best value is not attained")
        return pyomo_frac.report((solver or pyo.SolverFactory("fracopt")).solve(model, **options))


def assert_optimal(model, value, solver=None):
    report = solve(model, solver)
    assert (report.status, report.value) == ("optimal", pytest.approx(value, rel=1e-5, abs=1e-7)), str(report)


PLANT_ROWS = [
    "flow == 2e-3*recovery",
    "osmotic == 2.5e6*(1 + 1/(1 - recovery))/2",
    "flow == 3.5e-12*area*(pressure - osmotic)",
    "0.75*work == 2e-3*pressure",
    "capital == 2*(250*area + 2.1*work)",
    "running == 0.04*capital + 0.08*8.766*0.9*work",
    "unit_cost*(flow*31557600*0.9) == 0.1*capital + running",
]
PLANT = {"pressure": [1e6, 8e6], "area": [1, 300], "recovery": [0, 1], "flow": PLUS, "capital": PLUS}
PLANT |= dict.fromkeys(["osmotic", "work", "running", "unit_cost"], FREE)
CORNER = "-(2.4*x + 1.9*y)/(1.6*x + 0.4*y) + (0.2*y - 2.6*x)/(2.2*x + 0.6*y)"

# fmt: off
KNOWN = [
    case("a full capacity", {"x": TEN, "y": TEN}, ["x + 1.1 + 4.7 <= 5.8", "x + y**2 >= 1"],
         minimize="(y + 1)/(x + 1)", value=2),
    case("no expansion is needed", {"x": TEN, "w": BINARY}, ["x + 0.1 + 0.2 <= 0.3 + 5*w"],
         minimize="w + 1/(x + 2)", value=0.5),
    case("a row of decimals alone", {"x": TEN, "w": TEN}, ["x + 0.1 + 0.2 == x + 0.3"],
         minimize="w + 1", value=1),
    case("large constants that cancel", {"x": [0.2, 1]}, ["x + 1e9 + 0.1 <= 1000000000.3"],
         maximize="x/(x + 1)", value=1 / 6),
    case("a tight ratio row", {"x": TEN, "y": [0, 0]}, ["(x + 0.1 + 0.2)/(y + 3) <= 0.1"],
         maximize="1/(x + 1)", value=1),
    case("pinned flows", {"a": PLUS, "b": PLUS, "c": PLUS, "x": TEN, "y": TEN},
         ["a + b + c + x <= 7.3", "x + y**2 >= 1", "a == 2.5", "b == 3.4", "c == 1.4"],
         minimize="(y + 1)/(x + 1) + sin(x*y)", value=2),
    case("a side that Python has rounded", {"x": TEN}, ["x*(x + 3) <= 1.4 - (0.8 + 0.5 + 0.1)"],
         minimize="1/(x + 1)", value=1),
    case("a threshold inside a guarded branch", {"x": [-3, 3]},
         minimize="x + Expr_if(x >= 0.0123, sqrt(-1 - Expr_if(x >= 0.0123, -1.5 - x, x)), 9 - x)",
         value=0.0123 + math.sqrt(0.5123)),
    case("a near miss", {"x": TEN}, ["x + 1.1 + 4.7 <= 5.7999"], minimize="1/(x + 1)", status="infeasible"),
    case("a jump at the upper bound", {"x": [0, 5]}, maximize="floor((x + 1)/6)", value=1),
    case("a jump at the end of a row", {"x": TEN, "y": TEN}, ["x + y <= 5"],
         maximize="floor((x + y + 1)/6)", value=1),
    case("a condition that holds only at a bound", {"x": [0, 0.3]},
         maximize="Expr_if(x/3 >= 0.09999999999999999, 2, x)", value=2),
    case("factors that cancel in a jump", {"x": [0, 3], "n": [0, 6, "int"]}, ["floor((n + 0.2)/0.1) <= 62"],
         maximize="-0.45*x + 0.01*n + floor((0.1*x)/0.1)/(n + 1)", value=1.65),
    case("Pyomo rounds down at the lower bound", {"x": [49, 60]}, minimize="floor(x/49)", value=0),
    case("Pyomo rounds up at an integer", {"n": [90, 100, "int"]}, maximize="ceil(0.07*n)", value=8),
    case("a count of either sign", {"x": [-1, 2, "int"], "y": [0, 3, "int"]}, maximize="1/(x + y)", value=1),
    case("decimal steps of either sign", {"x": [-10, 20, "int"], "y": [-5, 30, "int"]},
         maximize="(x - 3)/(0.3*x + 0.7*y - 0.1)", value=100),
    case("a product of integers of either sign", {"x": [-4, 4, "int"], "y": [-5, 3, "int"]},
         maximize="(x - 3)/(x*y - 2) + 1/(x - y)", value=3.25),
    case("the edge of a logarithm", {"x": [1, INF], "y": FREE},
         minimize="tanh(log(0.5*x - y))", value=-1, attained=False),
    case("a ratio row with a pole", {"x": [-1, 4]}, ["(4*x - 1.5)/(x + 0.25) <= 1.5"],
         maximize="x", value=0.75),
    case("two ratios at a corner", {"x": [0, 1], "y": [0, 2]},
         maximize=f"{CORNER} + (0.9*y - 0.9*x - 0.38)/(7.02 - 2.51*y)",
         value=-1.5 - 13 / 11 - 0.38 / 7.02, attained=False),
    case("a quadratic ratio at a corner", {"x": [0, 1], "y": [0, 2]},
         maximize="x*y/(x**2 + y**2) - x - 0.2*y", value=0.5, attained=False),
    case("three ratios at a shifted corner", {"x": [1, 2], "y": [0, 2], "z": [0, 3]},
         minimize="(x - 1)/(x - 1 + y) + y/(y + 2*z) + z/(z + x - 1) + 0.1*(x + z)",
         value=1.1, attained=False),
    case("a plant in SI units", PLANT, PLANT_ROWS, minimize="unit_cost", value=0.9208073566),
    case("Lennard-Jones from zero", {"r": [0, 3]}, minimize="1/r**12 - 1/r**6", value=-0.25),
    case("Lennard-Jones on all r > 0", {"r": PLUS}, minimize="r**-12 - r**-6", value=-0.25),
    case("a pole at a shifted bound", {"x": [1, 4]}, minimize="1/(x - 1)**2 - 3/(x - 1)", value=-2.25),
    case("a guard far below the range", {"u": [0, 3e8], "v": [1, 3]},
         maximize="u/(v + 3) + v/(u + 7e-9)", value=3 / 7e-9),
]
# fmt: on


@pytest.mark.parametrize("model", KNOWN, ids=lambda model: model["name"])
def test_known_answer(model):
    assert_right(model, node_limit=2000)


RELATIONS = {
    "x <= p*y": (2 / 3, 2),
    "p*y >= x": (2 / 3, 2),
    "x/p <= y": (2 / 3, 2),
    "x == p*y": (2 / 3, 2),
    "x - y <= (p - 1)*y": (2 / 3, 2),
    "inequality(0, x - y, p)": (1, 3),
    "x <= y + 2**p - 2": (2 / 3, 6),
    "Expr_if(x <= p*y, 0, 1) <= 0.5": (2 / 3, 2),
    "Expr_if(p >= 2, x/3, x) <= y": (2 / 3, 2),
}


@pytest.mark.parametrize("relation", RELATIONS)
def test_a_changed_param_is_seen_in_every_position(relation):
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("fracopt")
    m.p, m.x, m.y = pyo.Param(mutable=True, initialize=1), pyo.Var(bounds=TEN), pyo.Var(bounds=(0, 2))
    m.row = pyo.Constraint(expr=eval(relation, {**vars(pyo), "x": m.x, "y": m.y, "p": m.p}))
    m.goal = pyo.Objective(expr=m.x / (m.y + 1), sense=pyo.maximize)
    for m.p, value in zip((1, 3, 1), (*RELATIONS[relation], RELATIONS[relation][0]), strict=True):
        assert_optimal(m, value, solver)


def test_a_changed_threshold_is_seen():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("fracopt")
    m.p, m.x = pyo.Param(mutable=True), pyo.Var(bounds=TEN)
    m.goal = pyo.Objective(expr=pyo.Expr_if(m.x >= m.p, m.x, 20))
    for m.p in (3, 1, 0.7):
        assert_optimal(m, pyo.value(m.p), solver)


def with_fixed(model, **values):
    built = build(model)
    for name, value in values.items():
        built.component(name).fix(value)
    return built


def test_fixed_variables_fill_a_capacity():
    rows = ["a + b + x <= 5.8", "x + y**2 >= 1"]
    model = case("m", {"a": FREE, "b": FREE, "x": TEN, "y": TEN}, rows, minimize="(y + 1)/(x + 1)")
    assert_optimal(with_fixed(model, a=1.1, b=4.7), 2)


def test_a_jump_of_fixed_variables_has_pyomos_value():
    model = case("m", {"a": FREE, "b": FREE, "trucks": TEN}, ["trucks >= ceil((a + b)/5)"], minimize="trucks")
    assert_optimal(with_fixed(model, a=14, b=1), 3)


def test_a_base_that_is_fixed_at_one_makes_a_power_constant():
    assert_optimal(with_fixed(case("m", {"b": TEN, "y": TEN}, minimize="abs(y - 5) + b**y"), b=1), 1)


def test_a_fixed_weight_of_zero_drops_its_product():
    goal = f"x0*({' + '.join(f'x{j}' for j in range(9))}) + z*(x1*x0)"
    model = case("m", {f"x{j}": [0, 1] for j in range(9)} | {"z": FREE}, minimize=goal)
    assert_optimal(with_fixed(model, z=0), 0)


@pytest.mark.parametrize("fixed", ["x", "xy", "yz", "xyz"])
def test_variables_can_be_fixed_at_the_optimum(fixed):
    goal = "(7*x + 8*y + z + 1)/(4*x + 8*y + 8*z + 3) + 0.1*(5*x + 3*y + z)"
    model = case("m", dict.fromkeys("xyz", TEN), ["7*x + 3*y + 6*z >= 17", "x*y >= 2"], minimize=goal)
    first = build(model)
    value = solve(first).value
    assert_optimal(with_fixed(model, **{name: first.component(name).value for name in fixed}), value)


@pytest.mark.parametrize("miss, status", [(3e-9, "optimal"), (1e-5, "infeasible")])
def test_a_fixed_variable_may_use_the_tolerance_of_two_rows_together(miss, status):
    model = case("m", {"a": FREE, "x": TEN}, ["a + x == 3", "2*x >= 4"], minimize="1/(x + 1)")
    assert solve(with_fixed(model, a=1 + miss)).status == status


def test_the_current_point_keeps_its_integers_when_a_fixed_variable_uses_the_tolerance():
    m = with_fixed(
        case("m", {"a": FREE, "n": [0, 5, "int"]}, ["1000*a*n <= 10000"], maximize="n"), a=3.33333334
    )
    m.n = 3
    assert_optimal(m, 3)


def test_floor_on_an_open_range_gets_a_valid_bound():
    report = solve(
        build(case("m", {"x": PLUS, "y": PLUS}, ["y - x >= 3"], maximize="floor(2*y) - 3*y + x")),
        node_limit=300,
    )
    assert report.value == pytest.approx(-3) and report.bound >= -3 - 1e-9


def test_a_row_with_a_tiny_side_is_met_to_a_share_of_that_side():
    rng, m = np.random.default_rng(114), pyo.ConcreteModel()
    count, spread = int(rng.integers(16, 40)), rng.choice([1, 3, 6])

    def draw():
        return float(10 ** rng.uniform(-spread, spread))

    m.x = pyo.Var(range(count), bounds=lambda m, j: (0, draw() if rng.random() < 0.7 else None))
    m.budget = pyo.Constraint(expr=sum(draw() * x for x in m.x.values()) <= draw())
    rate = sum(draw() * pyo.log(1 + draw() * x) for x in m.x.values())
    m.goal = pyo.Objective(expr=rate / (draw() + sum(draw() * x for x in m.x.values())), sense=pyo.maximize)
    assert m.budget.ub < 1e-5
    assert solve(m).status == "optimal"
    assert pyo.value(m.budget.body) <= m.budget.ub * (1 + 1e-6)


@pytest.mark.parametrize("goal, rows", [("1/x", []), ("t", ["t == 1/x"])])
def test_a_pole_in_a_bounded_box_is_no_ray(goal, rows):
    report = solve(build(case("m", {"x": [0, 2], "t": FREE}, rows, maximize=goal)))
    assert (report.status, report.direction, report.pole["x"]) == ("unbounded", None, 0)


def test_attainment_is_left_open_if_time_runs_out_before_its_test():
    def wait(progress):
        time.sleep(max(2.1 - progress.time, 0) if progress.gap <= 1e-6 else 0)

    model = case("m", {"x": PLUS}, maximize="atan(x)")
    assert solve(build(model)).attained is False
    report = solve(build(model), time_limit=2, callback=wait)
    assert (report.status, report.attained) == ("optimal", None)
    assert report.value == pytest.approx(math.pi / 2, rel=2e-6)


def test_a_time_limit_inside_independent_blocks_is_named():
    variables = {f"{name}{k}": [0, 3] for name in "abcdefgh" for k in range(2)}
    goal = " + ".join(
        f"sin({ord(p) + ord(q) - 190}*{p}{k}*{q}{k} + {ord(q)})"
        for k in range(2)
        for p in "abcdefgh"
        for q in "abcdefgh"
        if p < q
    )
    report = solve(build(case("m", variables, minimize=goal)), time_limit=1.5)
    assert (report.status, report.message) == ("time_limit", "the time limit of 1.5 s was reached")


def test_one_ratio_that_is_zero_over_zero_on_a_curved_region():
    counts = {"hits": [0, 50], "misses": [0, 50]}
    goal = "hits/(hits + misses) + 0.005*hits"
    assert_optimal(build(case("precision", counts, ["misses >= 0.02*hits**2"], maximize=goal)), 1.0)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_condition_whose_constants_cancel_holds_at_its_tie(domain):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(domain=domain, bounds=(0, 5))
    model.goal = pyo.Objective(expr=pyo.Expr_if(model.n + 0.7 + 3.9 <= 4.6, 0, 5) / (model.n + 1))
    assert_optimal(model, 0.0)
