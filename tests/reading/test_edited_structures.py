"""Disjunctions and logic with exact ties, fixed and deactivated parts, wide bounds and shared conditions."""

import itertools
import math
import sys

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_frac
from pyomo_frac.clock import Clock, Status, Stop
from pyomo_frac.reading import read


def solve(m):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(m, time_limit=30))


def optimum(m):
    found = solve(m)
    assert found.status == "optimal", found.message
    assert pyo.value(m.goal) == pytest.approx(found.value)
    return pytest.approx(found.value, rel=1e-5, abs=1e-6)


def plane(bounds=(0, 10)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    return m


@pytest.mark.parametrize(
    ("row", "level", "holds"),
    [
        ("m.x >= 2", 2, True),
        ("m.x == 2", 2, True),
        ("m.x + 0.2 <= 0.3", 0.1, True),
        ("3 * m.x == 0.3", 0.1, True),
        ("m.x**2 <= 2", math.sqrt(2), True),
        ("m.x <= 2", 2 + 1e-9, True),
        ("m.x + m.y <= 3", 2 + 1e-9, True),
        ("m.x + m.y + 4.7 <= 6.8", 1.1, True),
        ("m.x <= 2", 2 + 1e-6, False),
        ("m.x <= 1e-9", 2e-9, False),
        ("m.x + m.y <= 3", 2 + 1e-5, False),
        ("pyo.log(m.x) <= 1", 0, False),
        ("m.y / m.x >= 0", 0, False),
    ],
)
def test_a_row_of_a_disjunct_on_a_fixed_variable_has_the_usual_tolerance(row, level, holds):
    m = plane()
    m.x.fix(level)
    m.y.setlb(1)
    m.either = Disjunction(expr=[[eval(row)], [m.y >= 5]])
    m.goal = pyo.Objective(expr=m.y)
    assert optimum(m) == (1 if holds else 5)


@pytest.mark.parametrize("bits", list(itertools.product((False, True), repeat=2)))
@pytest.mark.parametrize("negated", [False, True])
@pytest.mark.parametrize(
    "statement",
    [
        lambda y: pyo.exactly(1, y),
        lambda y: pyo.atleast(2, y),
        lambda y: pyo.atmost(0, y),
        lambda y: y[0].xor(y[1]),
        lambda y: y[0].equivalent_to(y[1]),
        lambda y: pyo.lor(y[0] & y[1], pyo.exactly(0, y)),
    ],
)
def test_logic_on_fixed_booleans(statement, negated, bits):
    m = plane()
    m.flag = pyo.BooleanVar([0, 1])
    for flag, bit in zip(m.flag.values(), bits, strict=True):
        flag.fix(bit)
    m.logic = pyo.LogicalConstraint(expr=~statement(m.flag) if negated else statement(m.flag))
    m.goal = pyo.Objective(expr=m.x)
    assert solve(m).status == ("optimal" if pyo.value(m.logic.expr) else "infeasible")


def nested():
    """Each disjunct inside `outer` earns 5, and `other` costs 1."""
    m = plane()
    m.outer, m.other = Disjunct(), Disjunct()
    m.outer.part = pyo.Block()
    m.outer.part.middle = middle = Disjunction(expr=[[m.x >= 9], [m.x >= 8]])
    middle.disjuncts[0].inner = inner = Disjunction(expr=[[m.y >= 1], [m.y >= 2]])
    m.other.row = pyo.Constraint(expr=m.x >= 1)
    m.either = Disjunction(expr=[m.outer, m.other])
    inside = [*middle.disjuncts, *inner.disjuncts]
    m.goal = pyo.Objective(expr=m.x + m.y - 5 * sum(d.binary_indicator_var for d in inside))
    return m, inside


@pytest.mark.parametrize(
    ("edit", "best", "chosen"),
    [
        ("None", 0, [True, False, True, False]),
        ("m.outer.indicator_var.fix(False)", 1, [False] * 4),
        ("m.outer.deactivate()", 1, [False] * 4),
        ("m.outer.part.deactivate()", 0, [False] * 4),
        ("m.outer.part.middle.deactivate()", 0, [False] * 4),
        ("inside[0].deactivate()", 1, [False] * 4),
        ("m.other.deactivate(), inside[0].inner.deactivate()", 3, [False, True, False, False]),
        ("m.either.deactivate()", 0, [False] * 4),
        ("m.either.deactivate(), m.outer.deactivate(), m.other.deactivate()", 0, [False] * 4),
    ],
)
def test_a_disjunct_that_is_cut_off_is_not_chosen(edit, best, chosen):
    m, inside = nested()
    eval(edit)
    assert optimum(m) == best
    assert [disjunct.indicator_var.value for disjunct in inside] == chosen


def test_a_disjunct_in_a_deactivated_block_is_not_chosen_from_outside():
    m = plane()
    m.part, m.dear = pyo.Block(), Disjunct()
    m.part.cheap, m.dear.row = Disjunct(), pyo.Constraint(expr=m.x >= 4)
    m.either = Disjunction(expr=[m.part.cheap, m.dear])
    m.goal = pyo.Objective(expr=m.x)
    m.part.deactivate()
    assert optimum(m) == 4


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull", "gdp.binary_multiplication"])
def test_disjuncts_that_the_user_has_transformed_stay_free(name):
    m = plane()
    m.either = Disjunction(expr=[[m.x >= 4], [m.x >= 2]])
    m.goal = pyo.Objective(expr=m.x)
    pyo.TransformationFactory(name).apply_to(m)
    assert optimum(m) == 2
    assert read(m).copied is None


def test_a_stray_disjunct_and_an_objective_in_a_disjunct_are_refused():
    m, _ = nested()
    m.stray = Disjunct()
    with pytest.raises(pyomo_frac.ModelError, match="'stray' is in no active Disjunction"):
        solve(m)
    m.stray.deactivate()
    m.other.goal = pyo.Objective(expr=m.y)
    with pytest.raises(pyomo_frac.ModelError, match="inside a disjunct"):
        solve(m)


@pytest.mark.parametrize("has_logic", [False, True])
@pytest.mark.parametrize(("truth", "bit"), list(itertools.product((None, False, True), (None, 0, 1))))
def test_a_boolean_and_its_binary_agree(truth, bit, has_logic):
    m = pyo.ConcreteModel()
    m.flag, m.z = pyo.BooleanVar([0, 1], initialize=True), pyo.Var([0, 1], domain=pyo.Binary, initialize=0)
    for k in m.flag:
        m.flag[k].associate_binary_var(m.z[k])
    if has_logic:
        m.logic = pyo.LogicalConstraint(expr=m.flag[0].equivalent_to(m.flag[1]))
    m.goal = pyo.Objective(expr=m.z[0] + m.z[1])
    if truth is not None:
        m.flag[0].fix(truth)
    if bit is not None:
        m.z[0].fix(bit)
    if None not in (truth, bit) and truth != bit:
        assert solve(m).status == "infeasible"
    else:
        assert optimum(m) == bool(truth or bit) * (1 + has_logic)
        assert [flag.value for flag in m.flag.values()] == [z.value == 1 for z in m.z.values()]
    assert (m.flag[0].fixed, m.z[0].fixed) == (truth is not None, bit is not None)


@pytest.mark.parametrize("name", ["indicator_var", "binary_indicator_var"])
def test_an_indicator_that_is_fixed_without_its_twin(name):
    m = plane()
    m.either = Disjunction(expr=[[m.x >= 4], [m.x >= 2]])
    m.goal = pyo.Objective(expr=m.x)
    m.either.disjuncts[0].indicator_var.value = True
    m.either.disjuncts[0].component(name).fixed = True
    assert optimum(m) == 4
    assert [disjunct.indicator_var.value for disjunct in m.either.disjuncts] == [True, False]


@pytest.mark.parametrize("width", [1e6, 1e9, 1e12, 1e20])
def test_disjunctions_under_wide_bounds_are_proved(width):
    m = plane((-width, width))
    m.boxes = Disjunction(expr=[[m.x <= 2, m.y <= 3], [m.x <= 5, m.y <= 1]])
    m.goal = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    assert optimum(m) == 6
    m = plane((0, width))
    m.order = Disjunction(expr=[[m.x + 3.3 <= m.y], [m.y + 2.1 <= m.x]])
    m.goal = pyo.Objective(expr=m.x + m.y)
    assert optimum(m) == 2.1


@pytest.mark.parametrize("width", [15, 25, 40, 200, 1000])
def test_a_disjunction_with_an_exponential_is_proved(width):
    m = plane((0, width))
    m.either = Disjunction(expr=[[pyo.exp(m.x) <= 20], [m.x <= 1]])
    m.goal = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert optimum(m) == math.log(20)


def test_the_ranges_of_the_disjuncts_close_an_open_range():
    m = plane((0, None))
    m.either = Disjunction(expr=[[m.x == 0, m.y == 0], [m.x <= 8, m.y <= 2 * m.x]])
    m.goal = pyo.Objective(expr=m.y - m.x, sense=pyo.maximize)
    assert not read(m).problem.terms
    assert optimum(m) == 8


class CountingClock(Clock):
    """Runs out after it has been read so many times."""

    def __init__(self, looks):
        super().__init__(1.0)
        self.looks = looks

    @property
    def remaining(self):
        self.looks -= 1
        return self.looks


def test_the_time_limit_interrupts_each_step_of_the_rewriting(caplog):
    (m, _), clock, depth = nested(), CountingClock(10**6), sys.getrecursionlimit()
    read(m, clock)
    for looks in range(1, 10**6 - clock.looks, 5):
        with pytest.raises(Stop) as raised:
            read(m, CountingClock(looks))
        assert raised.value.status is Status.time_limit
    assert not caplog.records and sys.getrecursionlimit() == depth
    assert optimum(m) == 0


LEVELS = [
    lambda x, e, k: pyo.Expr_if(x >= k / 8, e + 1, e - 1),
    lambda x, e, k: pyo.Expr_if(x >= k / 8, pyo.sqrt(e + 1), 1 / (e + 2)),
    lambda x, e, k: pyo.Expr_if(e >= k / 8, pyo.log(e + 1), pyo.sqrt(20 - e)),
    lambda x, e, k: pyo.Expr_if(x >= k / 8, pyo.sqrt(e - 0.1), pyo.Expr_if(x >= 1, e, pyo.log(e + 3))),
]


@pytest.mark.parametrize("level", LEVELS)
def test_a_shared_expr_if_is_read_once(level):
    m, depth = plane(), 60
    expression, number = m.x, 3.3
    for k in range(depth):
        expression, number = level(m.x, expression, k), pyo.value(level(3.3, number, k))
    m.goal = pyo.Objective(expr=expression)
    assert len(read(m).problem.terms) <= 12 * depth
    m.either = Disjunction(expr=[[m.y <= 1], [m.y >= 2]])
    m.x.fix(3.3)
    assert solve(m).value == pytest.approx(number)


def test_a_function_in_one_branch_of_a_shared_expr_if_restricts_only_that_branch():
    m = plane((-4, 4))
    shared = pyo.Expr_if(m.x >= -1, pyo.sqrt(m.x), 3)
    m.goal = pyo.Objective(expr=pyo.Expr_if(m.x >= -2, shared + 1, shared - 3) + (m.x + 3) ** 2)
    assert solve(m).value == pytest.approx(0, abs=1e-6)
    m.x.bounds = -0.9, -0.1
    assert solve(m).status == "infeasible"
