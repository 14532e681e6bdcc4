"""Models are read as they are written, bad ones are refused by name, and none is changed."""

import io
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct

import pyomo_frac
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.presolve.structure import curvature
from pyomo_frac.reading import read
from pyomo_frac.reading.check import Written
from pyomo_frac.reading.tape import Tape
from pyomo_frac.reading.values import PreciseValues, values_by_id


def verify(reading, point):
    return Written(reading).verify(point)


def square(goal=None, size=2, sense=pyo.maximize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, 4))
    m.cap = pyo.Constraint(expr=sum(m.x.values()) <= 5)
    if goal:
        m.goal = pyo.Objective(expr=goal(*m.x.values()), sense=sense)
    return m


def solve(m, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(m, **options))


def kinds(m):
    return sorted(type(term.function).__name__ for term in read(m).problem.terms)


FORMS = {
    "reciprocal first": (lambda x, y: (1 / (y + 1)) * (x + 2), ["Ratio"]),
    "negative power": (lambda x, y: (x + 2) * (y + 1) ** -1, ["Ratio"]),
    "nested scalings": (lambda x, y: -(2 * (x / (y + 1) - y / (x + 1))) / 3 + x, ["Ratio"] * 2),
    "one denominator": (lambda x, y: x / (y + 1) - (x + 3) / (2 * y + 2), ["Ratio"]),
    "repeated term": (lambda x, y: pyo.exp(x - y) + 2 * pyo.exp(x - y), ["Exp"]),
    "expanded norm": (lambda x, y: pyo.sqrt(x**2 + x * y + y * y - 2 * x + 4), ["Norm"]),
    "root of a square": (lambda x, y: pyo.sqrt((x - 2 * y) ** 2), ["Absolute"]),
    "no norm": (lambda x, y: pyo.sqrt(x**2 + y), ["Power"] * 2),
    "indefinite": (lambda x, y: x * x + 3 * x * y - y * y, ["Power"] * 2),
    "distributed product": (lambda x, y: x * y + 2 * y * x + x, ["Product"]),
    "odd power": (lambda x, y: (x - y) ** 3, ["Power", "Product"]),
    "logarithms": (lambda x, y: pyo.log10(x + 1) + pyo.log(x + 1), ["Log"]),
    "extremes": (lambda x, y: MaxExpression((x, MinExpression((y, 1 - x)), 0.3)), ["Maximum"] * 2),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_form_keeps_its_value_and_gets_the_right_terms(name):
    m = square(FORMS[name][0])
    assert kinds(m) == FORMS[name][1]
    reading = read(m)
    for point in np.random.default_rng(0).uniform(0.1, 2, (5, len(reading.variables))):
        for variable, value in zip(reading.variables, point, strict=True):
            variable.value = value
        assert -evaluator_of(reading.problem).objective(point) == pytest.approx(pyo.value(m.goal))
        assert float(PreciseValues(reading, point)(m.goal.expr)) == pytest.approx(pyo.value(m.goal))
        assert Tape([m.goal.expr]).at(values_by_id(reading, point))[0][0] == pytest.approx(pyo.value(m.goal))


@pytest.mark.parametrize("size", [3, 40])
def test_a_convex_quadratic_is_seen_as_convex_however_it_is_written(size):
    factor = np.random.default_rng(0).normal(size=(size, size)) * np.geomspace(1e-4, 1e4, size)
    matrix = (factor.T @ factor).tolist()
    m = square(
        lambda *x: sum(
            x[i] * sum(a * v for a, v in zip(row, x, strict=True)) for i, row in enumerate(matrix)
        ),
        size,
    )
    problem = read(m).problem
    assert curvature(problem, problem.objective.scaled(-1)) == (True, False)


@pytest.mark.parametrize("size", [3, 40])
def test_blocks_expressions_parameters_fixed_variables_and_units(size):
    m = pyo.ConcreteModel()
    m.plant = pyo.Block()
    m.plant.x = x = pyo.Var(range(size), bounds=(1, 2), units=pyo.units.kg)
    m.price = pyo.Param(initialize=3, mutable=True)
    m.plant.output = pyo.Expression(expr=m.price * x[0] + sum(1.0 * v for v in list(x.values())[1:]))
    m.off = pyo.Block()
    m.off.never = pyo.Constraint(expr=x[0] >= 9)
    m.off.deactivate()
    m.goal = pyo.Objective(expr=m.plant.output / (x[1] + 1 * pyo.units.kg), sense=pyo.maximize)
    rest = 2 * (size - 3)
    assert solve(m).value == pytest.approx((6 + 1 + 2 + rest) / 2)
    m.price = 5
    assert solve(m).value == pytest.approx((10 + 1 + 2 + rest) / 2)
    x[2].fix(1.5)
    assert solve(m).value == pytest.approx((10 + 1 + 1.5 + rest) / 2)
    x[1].setlb(2)
    assert solve(m).value == pytest.approx((10 + 2 + 1.5 + rest) / 3)
    x[2].fix(7)
    assert solve(m).status == "infeasible"


def test_what_depends_on_fixed_variables_alone_is_a_number():
    m = square(lambda x, y: pyo.sin(y) * x + pyo.Expr_if(y >= 1, x, -x))
    m.x[1].fix(1)
    assert solve(m).value == pytest.approx(4 * math.sin(1) + 4)


@pytest.mark.parametrize(
    ("step", "value"),
    [
        (lambda e, x: 0.5 * (e + x), 4.0),
        (lambda e, x: -(x - e) + x, 4 / 5),
        (lambda e, x: abs(e), 4 / 5),
    ],
)
def test_an_expression_nested_ten_thousand_deep(step, value):
    m = square()
    e = m.x[0] / (m.x[1] + 5)
    for _ in range(10_000):
        e = step(e, m.x[0])
    m.goal = pyo.Objective(expr=e)
    reading = read(m)
    point = np.array([4.0, 0.0])
    assert evaluator_of(reading.problem).objective(point) == pytest.approx(value)
    assert verify(reading, point) == (pytest.approx(value), None)


def test_a_deep_sum_solves():
    m = square()
    e = m.x[0] / (m.x[1] + 1)
    for _ in range(10_000):
        e = -(m.x[1] - e) + m.x[1]
    m.goal = pyo.Objective(expr=e, sense=pyo.maximize)
    assert solve(m).value == pytest.approx(4)


def test_shared_subexpressions_are_not_expanded():
    m = square()
    e = m.x[0] / (m.x[1] + 1)
    for _ in range(100):  # 2**100 paths
        e = 0.25 * e + 0.75 * e
    m.goal = pyo.Objective(expr=e, sense=pyo.maximize)
    assert kinds(m) == ["Ratio"]
    assert solve(m).value == pytest.approx(4)


def test_a_problem_pickles_without_its_model():
    problem = read(square(FORMS["nested scalings"][0])).problem
    stored = pickle.dumps(problem)
    assert b"pyomo.core" not in stored
    assert evaluator_of(pickle.loads(stored)).objective(np.ones(2)) == evaluator_of(problem).objective(
        np.ones(2)
    )


def with_row(row):
    def spoil(m):
        m.bad = pyo.Constraint(expr=row(m, *m.x.values()))

    return spoil


def with_component(make):
    return lambda m: m.add_component("bad", make(m))


def unset_parameter(m):
    m.p = pyo.Param(mutable=True)
    m.bad = pyo.Constraint(expr=m.p * m.x[0] <= 1)


def zero_parameter(m):
    m.p = pyo.Param(mutable=True, initialize=0)
    m.bad = pyo.Constraint(expr=m.x[0] / m.p <= 1)


def bad_variable(**keywords):
    def spoil(m):
        m.bad = pyo.Var(**keywords)
        m.uses = pyo.Constraint(expr=m.bad <= m.x[0])
        if not keywords:
            m.bad.fix(None)

    return spoil


def external(m):
    m.f = pyo.ExternalFunction(math.hypot)
    m.bad = pyo.Constraint(expr=m.f(m.x[0], 1) <= 2)


def pole_without_limit(m):
    m.goal.deactivate()
    m.bad = pyo.Objective(expr=(m.x[0] + 1) / (m.x[1] - 1))


BAD = {
    "both signs": (pole_without_limit, r"x\[1\] - 1.*\[-1, 3\]"),
    "NaN": (with_row(lambda m, x, y: math.nan * x + y <= 2), "NaN"),
    "infinity": (with_row(lambda m, x, y: x / (math.inf * y + 1) <= 2), "infinite"),
    "NaN in a square": (with_row(lambda m, x, y: math.nan * x * x + x * y <= 2), "NaN"),
    "NaN side": (with_row(lambda m, x, y: x + y <= math.nan), "finite"),
    "NaN bound": (bad_variable(bounds=(0, math.nan)), "bound"),
    "fixed at nothing": (bad_variable(), "fixed at None"),
    "gaps in a domain": (bad_variable(domain=pyo.RangeSet(0, 8, 2)), "binary variables"),
    "unset parameter": (unset_parameter, "cannot be evaluated"),
    "zero divisor": (zero_parameter, "by zero"),
    "variable exponent": (with_row(lambda m, x, y: x**y <= 2), "positive lower bound"),
    "external function": (external, "not supported"),
    "second objective": (with_component(lambda m: pyo.Objective(expr=m.x[0])), "Deactivate"),
    "lone disjunct": (with_component(lambda m: Disjunct()), "in no active Disjunction"),
}


def printed(m):
    stream = io.StringIO()
    m.pprint(stream)
    return stream.getvalue()


@pytest.mark.parametrize("name", BAD)
def test_bad_input_is_named_and_left_untouched(name):
    m = square(lambda x, y: x / (y + 1))
    BAD[name][0](m)
    # Pyomo cannot print a NaN side or bound, and printing an unset parameter changes it.
    before = None if name in ("NaN side", "NaN bound", "unset parameter") else printed(m)
    with pytest.raises(pyomo_frac.ModelError, match=BAD[name][1]) as error:
        solve(m)
    assert "'bad" in str(error.value)
    assert m.x[0].value is None
    assert before is None or printed(m) == before


def test_a_long_expression_is_shortened():
    m = square(lambda *x: x[0] / (sum(2.5 * v for v in x) - 1), size=3000)
    with pytest.raises(pyomo_frac.DenominatorError, match=r"2.5\*x\[1\].*\.\.\.") as error:
        solve(m)
    assert len(str(error.value)) < 700


def test_the_check_on_the_model_names_a_violated_row():
    reading = read(square(lambda x, y: x / (y + 1)))
    assert verify(reading, np.array([4.0, 1.0])) == (2.0, None)
    assert "constraint 'cap' is violated" in verify(reading, np.array([4.0, 1.00001]))[1]


def test_a_variable_exponent_on_a_base_that_the_bounds_keep_positive():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("fracopt")
    m.x, m.n = pyo.Var(bounds=(1, 3)), pyo.Var(domain=pyo.Integers, bounds=(1, 3))
    m.goal = pyo.Objective(expr=(m.x / (m.x + 1)) ** m.n + 0.2 * m.n)
    solver.solve(m)
    assert pyo.value(m.goal) == pytest.approx(0.65)
    m.x.setlb(-0.5)
    with pytest.raises(pyomo_frac.ModelError, match="positive lower bound"):
        solver.solve(m)
