"""Finding the ratios in Pyomo expressions."""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import LinearExpression, MaxExpression, MinExpression

from pyomo_frac.reading.ratios import find_ratios, split_sum


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=2)
    model.y = pyo.Var(initialize=5)
    model.fixed = pyo.Var(initialize=4)
    model.fixed.fix()
    model.p = pyo.Param(initialize=3, mutable=True)
    model.share = pyo.Expression(expr=model.x / model.y)
    model.inverse = pyo.Expression(expr=1 / model.y)
    return model


def values(ratios):
    return [(pyo.value(r.weight), pyo.value(r.numerator), pyo.value(r.denominator)) for r in ratios]


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda m: (m.x + 1) / m.y, [(1, 3, 5)]),
        (lambda m: (1 / m.y) * (m.x + 1), [(1, 3, 5)]),
        (lambda m: (m.x + 1) * m.y**-1, [(1, 3, 5)]),
        (lambda m: m.y**-2, [(1, 1, 25)]),
        (lambda m: 2 * m.inverse * (m.x + 1) / 4, [(0.5, 3, 5)]),
        (lambda m: -2 * (m.share - 0.5 * (m.y / m.x)) / 4 + m.x - 7, [(-0.5, 2, 5), (0.25, 5, 2)]),
        (lambda m: m.share * m.p / m.fixed, [(0.75, 2, 5)]),
        (lambda m: m.share * pyo.units.kg / pyo.units.s, [(1, 2, 5)]),
        (lambda m: m.share * (m.x / (m.y + 1)), [(1, 4, 30)]),
        (lambda m: pyo.log(m.share) / m.x + m.x * m.y, [(1, pyo.log(0.4), 2)]),
        (lambda m: (m.x + m.y) / 2 + m.x / m.p + m.y / (m.fixed + 1) + m.x * m.fixed**-1, []),
        (lambda m: m.x * (m.share + 1) + pyo.exp(m.share) + m.x**m.y, []),
        (lambda m: 7, []),
    ],
)
def test_ratios_and_rest_add_up_to_the_expression(m, write, expected):
    expr = write(m)
    ratios, rest = split_sum(expr)
    assert values(ratios) == values(find_ratios(expr)) == expected
    total = sum(w * n / d for w, n, d in expected) + sum(pyo.value(w * part) for w, part in rest)
    assert total == pytest.approx(pyo.value(expr))


@pytest.mark.parametrize("extreme", [MaxExpression, MinExpression])
def test_only_finding_looks_through_max_min_and_abs(m, extreme):
    expr = 2 * extreme((abs(m.share), 3 * (m.y / m.x), 0))
    assert values(find_ratios(expr)) == [(2, 2, 5), (6, 5, 2)]
    assert split_sum(expr)[0] == []


def test_weights_follow_mutable_params(m):
    ratios = find_ratios(m.p * m.share)
    m.p = 8
    assert values(ratios) == [(8, 2, 5)]


def test_deep_nesting(m):
    expr = m.x
    for _ in range(10_000):
        expr = (expr + m.x / m.y) * -1.0001
    assert len(find_ratios(expr)) == 10_000


def test_linear_sums_are_not_walked(m):
    class Unreadable:
        """Has none of the methods that walking would call."""

    linear = LinearExpression([m.x, Unreadable()])
    (ratio,) = find_ratios(2 * linear + 3 * (linear / linear))
    assert ratio.numerator is linear
