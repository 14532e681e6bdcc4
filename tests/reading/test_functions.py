"""Pyomo's standard functions and `Expr_if`, against grids and enumeration."""

import math
import types
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_frac

PLAIN = ["sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil", "log", "log10", "sqrt"]
NUMPY = types.SimpleNamespace(
    **{name: getattr(np, name) for name in PLAIN},
    **{f"a{name}": getattr(np, f"arc{name}") for name in PLAIN[:6]},
    Expr_if=np.where,
    inequality=lambda lower, body, upper: (lower <= body) & (body <= upper),
    lor=np.logical_or,
)


def model_of(goal, ranges, row="True", sense=pyo.minimize, domain=pyo.Reals):
    m = pyo.ConcreteModel()
    for name, ends in zip("xy", ranges, strict=False):
        m.add_component(name, pyo.Var(bounds=ends, domain=domain))
    names = {**vars(pyo), "x": m.x, "y": m.component("y")}
    m.goal = pyo.Objective(expr=eval(goal, names), sense=sense)
    if row != "True":
        m.row = pyo.Constraint(expr=eval(row, names))
    return m


def solve(m, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = pyo.SolverFactory("fracopt").solve(m, nlp_solver=None, time_limit=20, **options)
    return pyomo_frac.report(results)


@np.errstate(all="ignore")
def best_on(axes, goal, row, sense):
    names = {**vars(NUMPY), **dict(zip("xy", np.meshgrid(*axes), strict=False))}
    return sense * np.nanmin(np.where(eval(row, names), sense * eval(goal, names), np.nan))


CASES = [
    ("sin(x) / x", [(3, 20)], "True"),
    ("tanh(x) / (x + 0.5)", [(0, 10)], "True"),
    ("sin(x) * cos(y) + 0.1 * x", [(-4, 4), (-3, 5)], "x + y <= 3"),
    ("x + 2 * y", [(-3, 3), (-3, 3)], "sin(x * y) >= 0.5"),
    ("tan(x) - 3 * x", [(-1.3, 1.4)], "True"),
    ("(x - 1.5)**2 + 1", [(0, 6)], "inequality(-2, tan(x), 1)"),
    ("atan(x - y) / (2 + cos(x))", [(-3, 3), (0, 2)], "True"),
    ("asin(x) - 1.3 * x", [(-2, 2)], "True"),
    ("acos(x + y) + x * y", [(-2, 2), (-1, 1)], "True"),
    ("sinh(x) - 2 * cosh(x / 2) - 2 * x", [(-3, 3)], "True"),
    ("asinh(3 * x) - x + log10(x + 5)", [(-4, 3)], "True"),
    ("acosh(x) - x / 2", [(-1, 6)], "True"),
    ("atanh(x) - 2 * x", [(-0.9, 0.95)], "True"),
    ("floor(x) - 0.8 * x + 2", [(0.5, 4.5)], "True"),
    ("sin(floor(2 * x + 1)) + 0.3 * x", [(0.75, 1)], "True"),
    ("(3 * ceil(x / 2) + 1) / (x + 1)", [(0, 7)], "True"),
    ("floor(x / 2) + ceil(y) + x * y / 9", [(2, 8), (0, 3)], "x + y >= 4.5"),
    ("Expr_if(x >= 1, (x - 2)**2 + 1, 3 - x)", [(-2, 4)], "True"),
    ("Expr_if(x <= y, x + 1, 2 * y - 3) / (y + 2)", [(0, 2), (0, 2)], "x + y <= 3"),
    ("Expr_if(x >= 1, log(x), x**2 - 2)", [(-3, 4)], "True"),
    ("Expr_if(x > 0, sqrt(x), x / 2) - 0.3 * x", [(-3, 4)], "True"),
    ("Expr_if(x >= 1, 1 / x, x + 0.5)", [(-2, 4)], "True"),
    ("Expr_if(inequality(1, x, 2), 5, x) + Expr_if(lor(x <= 0, y >= 1), 1, -y)", [(-1, 3), (0, 2)], "True"),
    ("Expr_if(x >= 0.5, x / (2 + tanh(y)), y - x)", [(-1, 4), (-3, 4)], "True"),
    ("Expr_if(x <= -1, -2 / (-x), x)", [(-3, 2)], "True"),
    ("x + y + 1", [(0, 4), (0, 4)], "Expr_if(x <= 2, Expr_if(y <= 1, x, 3 * x), y) >= 2.5"),
]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(("goal", "ranges", "row"), CASES)
def test_against_a_grid(goal, ranges, row, sense):
    m, sense = model_of(goal, ranges, row, sense), int(sense)
    axes = [np.linspace(*ends, 168_001 if len(ranges) == 1 else 601) for ends in ranges]
    expected, found = best_on(axes, goal, row, sense), solve(m, rel_gap=1e-4)
    assert found.status == "optimal", found.message
    assert sense * found.bound <= sense * expected + 1e-9
    assert found.value == pytest.approx(expected, abs=2e-3 if len(ranges) == 1 else 3e-2)
    point = [[variable.value] for variable in m.component_data_objects(pyo.Var)]
    assert found.value == pytest.approx(best_on(point, goal, "True", sense))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "goal",
    [
        "floor(x / 50) * 50 - x + ceil(y / 3) * 2 - y",
        "Expr_if(x == 49, -70, x) + Expr_if(x + y < 52, y, -y)",
        "sin(x) + cos(x * y / 50)",
    ],
)
def test_integers_against_enumeration(goal, sense):
    found = solve(model_of(goal, [(40, 60), (1, 7)], "x + y >= 50", sense, pyo.Integers))
    assert found.status == "optimal", found.message
    expected = best_on([np.arange(40, 61), np.arange(1, 8)], goal, "x + y >= 50", int(sense))
    assert found.value == pytest.approx(expected)


def test_no_tolerance_buys_a_jump():
    found = solve(model_of("floor(x + y)", [(0, 5), (0, 5)], "x + y >= 3"))
    assert found.value == 3
    assert found.status == "optimal" or "jump of `floor(x + y)` in objective 'goal'" in found.message


def test_a_jump_that_pyomo_rounds_across_has_pyomos_value():
    # Pyomo writes x / 49 as a product, which is just below 1 at 49. So the best point is 50, not 49.
    found = solve(model_of("50 * floor(x / 49) - x", [(40, 60)], sense=pyo.maximize, domain=pyo.Integers))
    assert (found.status, found.value) == ("optimal", 0)


def test_a_pole_of_the_tangent_is_never_optimal():
    found = solve(model_of("tan(x)", [(0, 3)], sense=pyo.maximize))
    assert (found.status, found.bound) == ("unproved", math.inf)
    assert "pole of `tan(x)`" in found.message


def test_open_ranges():
    found = solve(model_of("tanh(x) + atan(y)", [(0, None), (0, None)], sense=pyo.maximize))
    assert found.status == "optimal" and not found.attained
    assert found.value == pytest.approx(1 + math.pi / 2, rel=1e-4)
    assert solve(model_of("asinh(x)", [(None, 0)])).status == "unbounded"
    assert solve(model_of("sin(x) + (x - 5)**2 / 9", [(None, None)])).value == pytest.approx(
        -0.99248, abs=1e-4
    )


def test_a_removable_zero_over_zero():
    found = solve(model_of("sin(x) / x", [(0, 5)], sense=pyo.maximize))
    assert found.status == "optimal" and found.value == pytest.approx(1, rel=1e-4)


def test_solving_again_follows_bounds_and_params():
    m, solver = model_of("x", [(1, 4)]), pyo.SolverFactory("fracopt")
    m.edge = pyo.Param(initialize=1, mutable=True)
    m.goal.set_value(pyo.Expr_if(m.x >= m.edge, pyo.sqrt(m.x) + 1, m.x) + pyo.floor(m.x))
    for lower, edge, expected in ((1, 1, 3), (-2, 1, -4), (1, 2, 2)):
        m.x.setlb(lower)
        m.edge = edge
        assert pyomo_frac.report(solver.solve(m, nlp_solver=None)).value == pytest.approx(expected)
