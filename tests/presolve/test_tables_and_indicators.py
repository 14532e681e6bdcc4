"""Functions of one choice and rows that a binary switches become linear, and keep their optima."""

import math

import pyomo.environ as pyo
import pytest
from cases import build

import pyomo_frac

BINARY = [0, 1, "int"]


def solve(variables, goal, rows):
    model = build({"name": "m", "vars": variables, "minimize": goal, "constraints": rows})
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, time_limit=20))


@pytest.mark.parametrize(
    ("side", "best", "is_table"), [("== 1", 2.5, True), ("<= 1", 2, True), ("<= 2", 2, False)]
)
def test_a_listed_size_and_a_small_integer_are_tables(side, best, is_table):
    variables = {"a": BINARY, "b": BINARY, "c": BINARY, "size": [0, 20], "y": [-2, 5, "int"], "t": [0, 9]}
    rows = [f"a + b + c {side}", "size == a + 3*b + 7*c", "t >= (y - 1.5)**2 - 0.25", "y <= size + 1"]
    report = solve(variables, "size + 1 + 1/(size + 1) + t", rows)
    assert (report.status, report.value) == ("optimal", pytest.approx(best))
    assert ("table_milp" in report.engines) == is_table


@pytest.mark.parametrize(
    ("row", "least"),
    [
        ("z*((y + 3)/x) <= 2", 2),
        ("x/(y + 3) >= 0.5*z", 2),
        ("z*(1 - log(x + y)) <= 0", math.e - 1),
        ("z*exp(-x/y) <= 0.1", math.log(10)),
        ("z*(x/y)**-2 <= 0.25", 2),
    ],
)
def test_a_switched_limit_becomes_a_linear_row(row, least):
    report = solve({"x": [0.5, 9], "y": [1, 4], "z": BINARY}, "x + 2*y - 10*z", [row])
    assert (report.status, report.value) == ("optimal", pytest.approx(least + 2 - 10))
    assert "indicators" in report.rewritings


def test_a_limit_that_holds_at_both_values_is_no_indicator():
    report = solve({"x": [0.5, 9], "y": [1, 4], "z": BINARY}, "x + 2*y + z", ["(z + 1)*((y + 3)/x) <= 2"])
    assert report.value == pytest.approx(4) and "indicators" not in report.rewritings
