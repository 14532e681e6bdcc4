"""What holds for all four transformations."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from rewriting import assert_refused, assert_round_trip, goal_of, map_back, printed, rewritten, solve, xy

from pyomo_frac.errors import DenominatorError, ModelError, OptionError

pytestmark = pytest.mark.parametrize("name", ["charnes_cooper", "outcome_space", "adjiman", "epigraph"])


@pytest.fixture
def m():
    """One ratio, which each transformation takes. Its least value is 1/3 at (1, 4)."""
    return xy("MaxOfRatios([(x + 1, y + 2)])", "x + y >= 5")


def test_in_place(m, name, caplog):
    setattr(m, f"frac_{name}", pyo.Var())
    block = pyo.TransformationFactory(f"frac.{name}").apply_to(m)
    assert block is m.component(f"frac_{name}_2")
    assert goal_of(m) is block.goal and not m.goal.active
    assert not caplog.records
    solve(m, "pounce")
    map_back(name, m)
    assert pyo.value(m.goal) == pytest.approx(1 / 3, abs=1e-6)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_map_back(m, name, copy):
    before = printed(m)
    result = copy(rewritten(m, name))
    assert printed(m) == before
    solve(result, "pounce")
    map_back(name, result, m)
    assert (m.x.value, m.y.value) == pytest.approx((1, 4), abs=1e-5)


def test_blocks_params_fixed_variables_and_awkward_names(m, name):
    m.plant = pyo.Block([0.5, "a b"])
    for plant in m.plant.values():
        plant.flow = pyo.Var([(1, "u")], bounds=(0, 1))
    m.scale, m.bound, m.numerator = (pyo.Var(bounds=(0, 1)) for _ in range(3))
    m.bound.fix(0.5)
    m.p = pyo.Param(initialize=2, mutable=True)
    m.flow = pyo.Expression(expr=sum(plant.flow[1, "u"] for plant in m.plant.values()))
    m.plant[0.5].limit = pyo.Constraint(expr=m.flow + m.scale + m.numerator <= m.p * m.bound)
    m.rows[0].set_value(m.x + m.y + m.flow / m.p >= 5)
    assert_round_trip(m, name, "pounce", 0.25)


def test_bad_calls_to_propagate_solution(m, name):
    result = rewritten(m, name)
    with pytest.raises(ModelError, match="was not rewritten"):
        map_back(name, m, result)
    solve(result, "pounce")
    m.other = pyo.Var()
    with pytest.raises(ModelError, match="'other' is missing"):
        map_back(name, result, m)


def test_refuses_unknown_options(m, name):
    assert_refused(m, name, "no option 'colour'", OptionError, colour=1)


def test_refuses_a_denominator_of_both_signs(name):
    assert_refused(xy("MaxOfRatios([(x + 1, y - 2)])"), name, r"`y - 2`.*\[-2, 2\]", DenominatorError)


def test_refuses_an_infeasible_model(name):
    assert_refused(xy("MaxOfRatios([(x, y)])", "x + y >= 9"), name, "no feasible point")


def test_refuses_other_objectives(m, name):
    assert_refused(xy("min x + y"), name, "objective 'goal' is not")
    m.second = pyo.Objective(expr=m.x)
    assert_refused(m, name, "2 active objectives")
    m.second.deactivate()
    m.goal.deactivate()
    assert_refused(m, name, "no active objective")


def test_refuses_what_cannot_become_a_constraint(m, name):
    m.time = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.time)
    m.extra = DerivativeVar(m.level)
    assert_refused(m, name, "'extra")
