"""frac.epigraph."""

import math

import pyomo.environ as pyo
import pytest
from rewriting import assert_round_trip, random_model, rewritten, xy

from pyomo_frac import MaxOfRatios, MinOfRatios

NAME = "epigraph"


def birbil(goal):
    return xy(goal, "x + y >= 1", "2*x + y <= 4", x=(0, None), y=(0, None))


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            lambda: birbil("MaxOfRatios([(4*x**3 + 11*y, 16*x + 4*y), (4*x**2 - x, 3*x + y), (0, 1)])"),
            0.4324944659,
        ),
        (
            lambda: birbil("MaxOfRatios([(3*x - 2*y, 4*x + y), (x, 3*x + y)], absolute=True)"),
            3 * math.sqrt(3) - 5,
        ),
        (lambda: xy("MinOfRatios([(x, y + 1), (y, -x - 1)], weights=[1, -1], offset=2)", "x + y <= 2"), 2.5),
        (lambda: xy("MaxOfRatios([(1, x), (4, y)])", "x + y <= 5"), 1),
        (lambda: xy("MaxOfRatios([(1, x + 1), (1, y + 1)])", "x + y <= 2 + sin(x - y)**4"), 0.5),
        (lambda: xy("MaxOfRatios([(x - 5, y + 1)], absolute=True)"), 0.2),
        (lambda: xy("MaxOfRatios([(x, y + 1), (y, x + 9)], sense=maximize)"), 4),
        (lambda: xy("MinOfRatios([(x + 1, y + 1), (-y - 1, x + 1)], absolute=True)"), 1),
    ],
)
def test_known_optimum(model, expected):
    assert_round_trip(model(), NAME, "pounce", expected)


def test_constant_denominators_give_an_lp():
    m = xy("MaxOfRatios([(x - 3, 2), (y - 3, -4)], absolute=True, offset=0.1*x)", "x + y <= 3")
    assert_round_trip(m, NAME, "glpk", 0.7)


def test_rows_are_quadratic_where_the_sign_is_known():
    block = rewritten(birbil("MaxOfRatios([(x, 4*x + y), (x, -3*x - y)], absolute=True)"), NAME).frac_epigraph
    assert [row.body.polynomial_degree() for row in block.bound_row.values()] == [2] * 4


def test_scaled_and_negated_objective():
    m = xy("MaxOfRatios([(1, x + 1), (1, y + 1)])", "x + y <= 2")
    m.goal.deactivate()
    m.plain = pyo.Objective(expr=1 - 4 * m.goal.expr, sense=pyo.maximize)
    assert_round_trip(m, NAME, "pounce", -1)


@pytest.mark.parametrize(
    ("kind", "sense", "solver"),
    [
        (MaxOfRatios, pyo.minimize, "pounce"),
        (MinOfRatios, pyo.maximize, "pounce"),
        (MaxOfRatios, pyo.maximize, "fracopt"),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_random_worst_ratio(seed, kind, sense, solver):
    assert_round_trip(random_model(seed, 3, kind, sense=sense), NAME, solver)
