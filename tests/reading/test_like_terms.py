"""Long sums are read and checked side by side. That must agree with Pyomo, and with reading node by node."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_frac import ModelError
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.reading import read, walker
from pyomo_frac.reading.reader import Reader
from pyomo_frac.reading.tape import Tape

COUNT = 120
SUMMANDS = {
    "hinge": lambda m, a, b: MaxExpression((-a, 0)),
    "squared shortfall": lambda m, a, b: MinExpression((a, 0)) ** 2 / 7,
    "three pieces": lambda m, a, b: -MinExpression((a, m.p[0], 2 * b)),
    "logit": lambda m, a, b: (b - m.p[1]) * pyo.exp(0.3 - m.p[0] * a),
    "ratio": lambda m, a, b: m.p[2] * a / (9 + abs(b)),
    "square as a product": lambda m, a, b: (a + 1) * (a + 1),
    "nested product": lambda m, a, b: pyo.sin(a * b) + pyo.log10(30 + a) + pyo.cos(b),
    "fixed factor": lambda m, a, b: m.fixed * abs(a) + pyo.exp(m.fixed) + abs(a - a),
    "shared": lambda m, a, b: abs(a - m.mean) + (m.p[0] - m.p[1]) + b**3,
    "choice": lambda m, a, b: pyo.Expr_if(m.p[0] >= 1, a, pyo.tanh(b)) + pyo.sqrt(30 + b),
}


def long_sum(kinds):
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(-1, 1), initialize=lambda m, j: rng.uniform(-1, 1))
    m.p = pyo.Param(range(3), initialize={0: 0.4, 1: 1.5, 2: -2.0}, mutable=True)
    m.fixed = pyo.Var(initialize=0.5)
    m.fixed.fix()
    m.mean = pyo.Expression(expr=sum(m.x.values()) / 6)

    def form():
        members = [*m.x.values(), m.fixed]
        return rng.normal() + sum(rng.uniform(-1, 1) * members[j] for j in rng.integers(0, 7, 3))

    m.named = pyo.Expression(range(COUNT), rule=lambda m, i: form() + m.p[1] * m.x[i % 6])
    m.goal = pyo.Objective(
        expr=sum(SUMMANDS[kinds[i % len(kinds)]](m, form(), m.named[i]) for i in range(COUNT))
    )
    return m


def assert_agrees(m, reading):
    x, expected = np.array([variable.value for variable in reading.variables]), pyo.value(m.goal)
    assert evaluator_of(reading.problem).objective(x) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("kinds", [*([kind] for kind in SUMMANDS), list(SUMMANDS)], ids=" and ".join)
def test_a_long_sum_has_the_terms_of_the_walker_and_the_value_of_pyomo(kinds, monkeypatch):
    m = long_sum(kinds)
    assert_agrees(m, reading := read(m))
    summands = list(m.goal.expr.args)
    values, errors = Tape([m.goal.expr, *summands]).at({})
    assert values == pytest.approx([pyo.value(part) for part in (m.goal, *summands)], rel=1e-11, abs=1e-13)
    assert errors.max() < 1e-9
    monkeypatch.setattr(walker, "BULK_NODES", math.inf)
    functions = [sorted(type(t.function).__name__ for t in r.problem.terms) for r in (reading, read(m))]
    assert functions[0] == functions[1]


def test_a_second_reading_sees_each_edit():
    m, reader = long_sum(["three pieces", "logit", "ratio"]), Reader()
    for edit in (
        lambda: None,
        lambda: m.p[0].set_value(0.9),
        lambda: m.p[1].set_value(0.2),
        lambda: m.p[2].set_value(3.0),
        lambda: m.fixed.fix(0.1),
        lambda: m.named[4].set_value(m.x[0] - 3),
        lambda: m.x[2].fix(),
        lambda: m.fixed.unfix(),
    ):
        edit()
        assert_agrees(m, read(m, reader=reader))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: pyo.exp(math.nan * m.x[0]), "NaN"),
        (lambda m: abs(m.x[0]) / (m.fixed - 0.5), "divides by zero"),
        (lambda m: abs(m.x[0]) / (m.p[1] - 1.5), "divides by zero"),
        (lambda m: pyo.log(m.fixed - 1), "cannot be evaluated"),
    ],
)
def test_one_bad_summand_among_many_is_refused(spoil, message):
    m = long_sum(["hinge"])
    m.goal.set_value(m.goal.expr + spoil(m))
    with pytest.raises(ModelError, match=message):
        read(m)


def test_a_recursion_with_many_paths_to_each_state_is_read_at_once():
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(COUNT), bounds=(-1, 1), initialize=0.3)
    states, levels = [m.u[0]], [0.3]
    for t in range(1, COUNT):
        states.append(0.5 * states[-1] - pyo.sin(states[-1]) / 3 + abs(m.u[t] - states[-1]) / 4)
        levels.append(0.5 * levels[-1] - math.sin(levels[-1]) / 3 + abs(0.3 - levels[-1]) / 4)
    m.goal = pyo.Objective(expr=sum(map(abs, states)))
    assert evaluator_of(read(m).problem).objective(np.full(COUNT, 0.3)) == pytest.approx(sum(levels))
    assert Tape([m.goal.expr]).at({})[0] == pytest.approx([sum(levels)])
