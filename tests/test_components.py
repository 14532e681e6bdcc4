"""SumOfRatios, MaxOfRatios and MinOfRatios as Pyomo objectives."""

import io
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.util.check_units import assert_units_consistent

from pyomo_frac.components import MaxOfRatios, MinOfRatios, SumOfRatios
from pyomo_frac.errors import ModelError

every_kind = pytest.mark.parametrize("kind", [SumOfRatios, MaxOfRatios, MinOfRatios])


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 4), initialize=2)
    model.y = pyo.Var(bounds=(1, 5), initialize=4)
    return model


def values(goal):
    return [(pyo.value(r.weight), pyo.value(r.numerator), pyo.value(r.denominator)) for r in goal.ratios]


@pytest.mark.parametrize(
    ("kind", "absolute", "expected", "sense"),
    [
        (SumOfRatios, False, -2.5, pyo.minimize),
        (MaxOfRatios, False, 1.5, pyo.minimize),
        (MinOfRatios, False, -3, pyo.maximize),
        (MaxOfRatios, True, 5, pyo.minimize),
        (MinOfRatios, True, 1.5, pyo.maximize),
    ],
)
def test_value_and_default_sense(m, kind, absolute, expected, sense):
    m.goal = kind([(m.x, m.y), (-m.y, m.x)], weights=[1, 2], offset=0.5 * m.x, absolute=absolute)
    assert (pyo.value(m.goal), m.goal.sense) == (expected, sense)
    assert values(m.goal) == [(1, 2, 4), (2, -4, 2)]
    assert isinstance(m.goal, kind)
    assert list(m.component_objects(pyo.Objective, active=True)) == [m.goal]
    m.goal.deactivate()
    assert not list(m.component_data_objects(pyo.Objective, active=True))


@every_kind
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("count", [1, 5])
def test_ratios_are_what_was_given(m, kind, absolute, count):
    m.w = pyo.Param(initialize=3, mutable=True)
    pairs = [(m.x, 2), (1, m.y), (0, m.x + 1), (m.x / m.y, 1), (3, 4)][:count]
    weights = [1, 0, m.w, -1, 2.5][:count]
    m.goal = kind(pairs, weights=weights, offset=2 * ((m.x + m.y) / 3), absolute=absolute)
    assert len(m.goal.ratios) == count
    for ratio, (numerator, denominator), weight in zip(m.goal.ratios, pairs, weights, strict=True):
        assert ratio.numerator is numerator and ratio.denominator is denominator and ratio.weight is weight


@every_kind
def test_ratios_follow_the_expression(m, kind):
    m.goal = kind([(m.x, m.y), (m.y, 2)])
    m.goal += 3 / m.x
    assert values(m.goal) == [(1, 2, 4), (1, 4, 2), (1, 3, 2)]
    m.goal.set_value(m.y / m.x + m.x)
    assert values(m.goal) == [(1, 4, 2)]


@every_kind
def test_ratios_follow_scaling(m, kind):
    m.goal = kind([(m.x, m.y), (m.y, m.x)], weights=[1, 2])
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.goal], m.scaling_factor[m.x] = 10, 100
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m)
    assert values(scaled.scaled_goal) == [(10, 2, 4), (20, 4, 2)]
    scaled.scaled_x = 300
    assert values(scaled.scaled_goal) == [(10, 3, 4), (20, 4, 3)]


@every_kind
@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_use_their_own_variables(m, kind, copy):
    m.goal = kind(zip([m.x, 1], [m.y, m.x], strict=True), weights=np.array([1.0, 2.0]), sense=pyo.maximize)
    m.goals = kind([1, 2], rule=lambda m, i: [(i, m.x)])
    twin = copy(m)
    twin.x = 3
    assert values(twin.goal) == [(1, 3, 4), (2, 1, 3)]
    assert values(twin.goals[2]) == [(1, 2, 3)]
    assert values(m.goal) == [(1, 2, 4), (2, 1, 2)]
    assert twin.goal.sense == pyo.maximize


def test_pickles_hold_no_more_than_an_objective(m):
    m.goal = SumOfRatios([(m.x, m.y)], weights=[2], offset=m.x)
    m.plain = pyo.Objective(expr=m.x)
    assert vars(m.goal).keys() == vars(m.plain).keys()
    assert pickle.dumps(m).count(b"pyomo_frac") == 1


@every_kind
def test_abstract_model(kind):
    m = pyo.AbstractModel()
    m.I = pyo.Set()
    m.w = pyo.Param(m.I)
    m.x = pyo.Var(m.I, initialize=2)
    m.goal = kind(
        rule=lambda m: ((i, m.x[i]) for i in m.I), weights=lambda m: m.w.values(), offset=lambda m: m.x[1]
    )
    for weight in (5, 7):
        instance = m.create_instance({None: {"I": {None: [1, 2]}, "w": {1: 3, 2: weight}}})
        assert values(instance.goal) == [(3, 1, 2), (weight, 2, 2)]


@every_kind
def test_decorator(m, kind):
    decorate = getattr(m, kind.__name__)

    @decorate(weights=[3], sense=pyo.maximize)
    def goal(m):
        yield m.x, m.y

    @decorate([1, 2], "ab", offset=lambda m, i, _: i)
    def goals(m, i, letter):
        return [(i * m.x, m.y)] if letter == "a" else pyo.Objective.Skip

    assert pyo.value(m.goal) == 1.5
    assert {index: pyo.value(goal) for index, goal in m.goals.items()} == {(1, "a"): 1.5, (2, "a"): 3}


def test_dictionaries_by_index(m):
    m.goals = SumOfRatios([1, 2, 3], {1: [(m.x, m.y)], 2: [(m.y, m.x)]}, weights={1: [2], 2: [3]})
    assert [values(goal) for goal in m.goals.values()] == [[(2, 2, 4)], [(3, 4, 2)]]


def test_pprint(m):
    m.goal = SumOfRatios([(m.x + 1, m.y), (m.y, m.x)], weights=[1, 2], offset=0.3 * m.x)
    text = io.StringIO()
    m.goal.pprint(text)
    assert "((x + 1)/y) + 2*(y/x) + (0.3*x)" in text.getvalue()


def test_units(m):
    m.mass = pyo.Var(units=pyo.units.kg)
    m.time = pyo.Var(units=pyo.units.s)
    m.goal = SumOfRatios([(m.mass, m.time), (2 * m.mass, m.time)])
    assert_units_consistent(m)
    assert str(pyo.units.get_units(m.goal.expr)) == "kg/s"


@pytest.mark.parametrize("extension", ["nl", "gms"])
def test_writers(m, tmp_path, extension):
    m.goal = SumOfRatios([(m.x, m.y), (m.y, 2), (3, 4)], weights=[1, 2, 0], offset=m.x)
    path = tmp_path / f"model.{extension}"
    m.write(str(path), io_options={"symbolic_solver_labels": True})
    assert "goal" in path.read_text()


@pytest.mark.parametrize("solver", ["glpk", "highs"])
def test_other_solvers(m, solver):
    m.goal = SumOfRatios([(m.x, 2), (m.y, -4), (3, 4)], weights=[1, 2, 4], offset=1, sense=pyo.maximize)
    pyo.SolverFactory(solver).solve(m)
    assert pyo.value(m.goal) == pytest.approx(5.5)


@every_kind
@pytest.mark.parametrize(
    ("pairs", "options", "message"),
    [
        (lambda m: [], {}, "has no ratio"),
        (lambda m: m.x / m.y, {}, "in place of its ratios"),
        (lambda m: None, {}, "in place of its ratios"),
        (lambda m: (m.x, m.y), {}, "not a pair"),
        (lambda m: [m.x / m.y], {}, "not a pair"),
        (lambda m: [(m.x, m.y, 1)], {}, "not a pair"),
        (lambda m: [(m.x, "y")], {}, "not a pair"),
        (lambda m: [(m.x <= 1, m.y)], {}, "not a pair"),
        (lambda m: [(m.x, 0)], {}, "denominator 0"),
        (lambda m: [(m.x, m.y)], {"weights": [1, 2]}, "needs 1 weights but got 2"),
        (lambda m: [(m.x, m.y)], {"weights": 2}, "needs 1 weights"),
        (lambda m: [(m.x, m.y)], {"weights": {1: 2}}, "keyed by"),
        (lambda m: [(m.x, m.y)], {"weights": [math.nan]}, "is nan"),
        (lambda m: [(m.x, m.y)], {"weights": [math.inf]}, "is inf"),
        (lambda m: [(m.x, m.y)], {"weights": lambda m: [m.x]}, "belongs in the numerator"),
        (lambda m: [(m.x, m.y)], {"offset": "x"}, "offset"),
    ],
)
def test_bad_input_names_the_component(m, kind, pairs, options, message):
    with pytest.raises(ModelError, match=message) as caught:
        m.goal = kind(pairs(m), **options)
    assert "'goal'" in str(caught.value)
