"""Several solutions against enumeration, slopes against differences of solves, and the advice."""

import itertools
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from benchmarks.models.portfolios import omega
from pyomo_frac import ModelError, OptionError, report, sensitivity
from pyomo_frac.solver import interruption


def solve(m, **options):
    return report(pyo.SolverFactory("fracopt").solve(m, **options))


def choices():
    def ratio(a, b, n, x):
        return (3 * a + 5 * b + 2 * n + x + 1) / (2 + a + 3 * b + 0.7 * n + x)

    m = pyo.ConcreteModel()
    m.y, m.n = pyo.Var(range(2), domain=pyo.Binary), pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.x = pyo.Var(bounds=(0, 1))
    m.room = pyo.Constraint(expr=m.y[0] + m.y[1] + m.n <= 3)
    m.goal = pyo.Objective(expr=ratio(m.y[0], m.y[1], m.n, m.x), sense=pyo.maximize)
    every = [c for c in itertools.product((0, 1), (0, 1), range(4)) if sum(c) <= 3]
    return m, sorted((max(ratio(*c, 0), ratio(*c, 1)) for c in every), reverse=True)


def test_all_solutions_come_in_order_by_id():
    m, values = choices()
    results = SolverFactory("fracopt").solve(m, solutions=99)
    assert report(results).solutions == pytest.approx(values)
    for number in results.solution_loader.get_solution_ids():
        results.solution_loader.solution(number).load_vars()
        assert pyo.value(m.goal) == pytest.approx(values[number])
    with pytest.raises(OptionError, match="no solution 50"):
        results.solution_loader.solution(50).load_vars()


def test_classic_results_have_the_solutions_within_the_gap():
    m, values = choices()
    results = pyo.SolverFactory("fracopt").solve(m, solutions=9, solution_gap=0.1)
    assert len(results.solution) == sum(value >= 0.9 * values[0] for value in values) > 1
    m.solutions.load_from(results)
    assert pyo.value(m.goal) == pytest.approx(values[0])
    m.solutions.load_from(pickle.loads(pickle.dumps(results)), select=1)
    assert pyo.value(m.goal) == pytest.approx(values[1])
    with pytest.raises(OptionError, match="needs 'solutions'"):
        solve(m, solution_gap=0.1)


def test_a_limit_leaves_only_the_solutions_that_are_proved():
    m, values = choices()
    found = solve(m, solutions=9, node_limit=solve(m).nodes + 1)
    assert found.status == "node_limit" and found.solutions == pytest.approx(values[: len(found.solutions)])


def priced(kind):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(3), initialize={0: 2.0, 1: 1.5, 2: 0.6}, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0.1, 3)), pyo.Var(domain=pyo.NonNegativeReals, bounds=(0.1, m.p[1]))
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if kind == "blend":
        m.row = pyo.Constraint(expr=(3 * m.x + m.y) / (m.x + m.y) <= m.p[0])
        m.goal = pyo.Objective(expr=m.x + m.p[2] * m.y, sense=pyo.maximize)
    elif kind == "worst":
        m.row = pyo.Constraint(expr=m.x + m.y <= m.p[0])
        m.goal = pyo.Objective(expr=MaxExpression((m.p[2] / m.x, 1 / (m.y + 1))))
    elif kind == "root":
        m.z = pyo.Var(bounds=(0, 9))
        m.row = pyo.Constraint(expr=m.x + m.y + m.z >= m.p[0])
        m.goal = pyo.Objective(expr=pyo.sqrt(m.x) + 0.1 * m.p[2] * m.y + 9 * pyo.sqrt(m.z))
    elif kind == "hinges":
        m.row = pyo.Constraint(expr=m.x + m.y <= m.p[0])
        gain, loss = MaxExpression((m.x - m.y, 0)), MaxExpression((m.y - m.x, 0))
        m.goal = pyo.Objective(expr=5 * loss - 0.1 * gain + m.p[2] * m.x - 2 * m.y)
    elif kind == "disc":
        m.n = pyo.Var(domain=pyo.Binary)
        m.row = pyo.Constraint(expr=m.x**2 + m.y**2 + m.n <= m.p[0])
        m.goal = pyo.Objective(expr=-m.x * m.y - m.p[2] * m.x - 2 * m.n)
    else:
        m.either = Disjunction(expr=[[m.x + m.y <= m.p[0]], [m.x <= 0.2]])
        m.goal = pyo.Objective(expr=m.p[2] * pyo.log(m.x) + 3 * m.y, sense=pyo.maximize)
    return m, m.either.disjuncts[0].constraint[1] if kind == "disjunct" else m.row


@pytest.mark.parametrize("kind", ["blend", "worst", "root", "hinges", "disc", "disjunct"])
def test_duals_and_slopes_are_differences_of_solves(kind):
    m, row = priced(kind)
    slopes, differences = sensitivity(m), []
    assert m.x.value is None
    for param in m.p.values():
        values, usual = [], param.value
        for step in (1e-3, -1e-3, 0):
            param.value = usual + step
            values.append(solve(m, rel_gap=1e-8 if step else 1e-6).value)
        differences.append((values[0] - values[1]) / 2e-3)
    assert [slopes[param] for param in m.p.values()] == pytest.approx(differences, abs=3e-4)
    assert [m.dual[row], m.rc[m.y]] == pytest.approx(differences[:2], abs=3e-4)


def test_multipliers_that_are_ambiguous_or_missing_are_said_to_be():
    m, _ = priced("blend")
    assert solve(m).unique_duals is True
    m.again = pyo.Constraint(expr=m.y <= 1.5)
    assert "Duals    not unique" in str(solve(m))
    with pytest.warns(UserWarning, match=r"slope in p\[1\] is NaN"):
        slopes = sensitivity(m)
    assert math.isnan(slopes[m.p[1]]) and slopes[m.p[2]] == pytest.approx(1.5)
    m.again.set_value(m.y <= 2)
    m.row.set_value((m.x - 1) ** 2 <= 0)
    with pytest.warns(UserWarning, match="none exist"):
        solve(m)
    m.again.set_value(m.y >= 9)
    with pytest.raises(ModelError, match="infeasible"):
        sensitivity(m)


@pytest.mark.filterwarnings("error")
def test_an_assignment_has_moderate_duals_and_no_warning(caplog):
    costs = np.random.default_rng(0).integers(1, 20, (6, 6)).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), range(6), domain=pyo.NonNegativeReals)
    m.jobs = pyo.Constraint(range(6), rule=lambda m, i: sum(m.x[i, :]) == 1)
    m.hands = pyo.Constraint(range(6), rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.goal = pyo.Objective(expr=sum(costs[i][j] * m.x[i, j] for i, j in m.x))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    found = solve(m)
    assert found.unique_duals is False and not caplog.records
    assert sum(m.dual.values()) == pytest.approx(found.value) and max(map(abs, m.dual.values())) < 120
    assert all(m.dual[m.jobs[i]] + m.dual[m.hands[j]] <= costs[i][j] + 1e-9 for i, j in m.x)


def difference(m, param):
    values, usual = [], param.value
    for step in (1e-4, -1e-4):
        param.value = usual + step
        values.append(solve(m, rel_gap=1e-9).value)
    param.value = usual
    return (values[0] - values[1]) / 2e-4


def test_the_omega_ratio_has_duals_although_its_gains_break_where_its_losses_do():
    m = omega(12, 150, 0)
    m.most = pyo.Param(initialize=0.15, mutable=True)
    m.cap = pyo.Constraint(m.x.index_set(), rule=lambda m, i: m.x[i] <= m.most)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    expected = pytest.approx(difference(m, m.most), rel=5e-3)
    solve(m)
    assert sum(m.dual[row] for row in m.cap.values()) == expected
    assert sensitivity(m)[m.most] == expected


def test_slopes_in_exponents_bases_and_conditions():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(4), initialize=dict(enumerate((0.3, 10.0, 0.8, 1.5))), mutable=True)
    m.x = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    m.budget = pyo.Constraint(expr=m.x[0] + pyo.Expr_if(m.p[3] >= 1, m.p[3], 1) * m.x[1] <= m.p[1])
    utility = m.p[0] * pyo.log(m.x[0] + 1) + m.x[1] ** m.p[0] - m.p[2] ** m.x[0]
    m.goal = pyo.Objective(expr=utility, sense=pyo.maximize)
    slopes = sensitivity(m)
    assert [slopes[p] for p in m.p.values()] == pytest.approx([difference(m, p) for p in m.p.values()], 1e-3)


def test_no_slope_at_a_switch_a_tight_row_of_integers_or_the_power_of_a_negative_base():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(5), initialize=dict(enumerate((1, 2, 5, 3, 1.5))), mutable=True)
    m.x, m.n = pyo.Var(bounds=(-3, 3)), pyo.Var(domain=pyo.Integers)
    m.room = pyo.Constraint(expr=m.n <= m.p[2])
    fee = pyo.Expr_if(m.p[0] == 1, 7, 0) + pyo.ceil(m.p[4])
    m.goal = pyo.Objective(expr=m.x ** m.p[1] + m.x + fee - m.p[3] * m.n)
    with pytest.warns(UserWarning, match=r"p\[0\], p\[1\], p\[2\] is NaN"):
        assert list(sensitivity(m).values())[3:] == pytest.approx([-5, 0])


def test_a_limit_names_the_component_and_a_long_solve_speaks_once(monkeypatch, caplog):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(bounds=(-1, 2)), pyo.Var(bounds=(1, 2))
    m.link = pyo.Constraint(expr=m.x * m.z + m.z / m.y == 1)
    m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + m.y**2 + m.z)
    text = str(solve(m, node_limit=0))
    assert "constraint 'link'" in text and "finite bounds on 'x'" in text and "denominator `y`" in text
    monkeypatch.setattr(interruption, "_SECONDS_BEFORE_REMINDER", 0.0)
    solve(choices()[0], time_limit=100)
    assert solve(choices()[0]).advice == ()
    assert caplog.text.count("Ctrl-C") == 1


def test_advice_names_an_indexed_constraint_once_and_spares_what_was_never_split():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(6), range(2), bounds=(0, 1)), pyo.Var(bounds=(1, 2))
    m.room, m.on = pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.apart = pyo.Constraint(
        list(itertools.combinations(range(6), 2)),
        rule=lambda m, i, j: sum((m.x[i, k] - m.x[j, k]) ** 2 for k in range(2)) >= m.room,
    )
    m.easy = pyo.Constraint(expr=m.z * m.x[0, 0] <= 1.99)
    m.switch = pyo.Constraint(expr=m.room <= 1000 * m.on)
    m.goal = pyo.Objective(expr=m.room, sense=pyo.maximize)
    first, second = solve(m, method="branch_and_bound", node_limit=20).advice
    assert "'apart[*]'" in first and "100% of the spatial splits" in first
    assert "big-M value in constraint 'switch'" in second


def test_a_quality_of_zero_over_zero_is_named_with_its_cross_multiplied_form():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    m.quality = pyo.Constraint(expr=(3 * m.a + m.b) / (m.a + m.b) <= 1.5)
    m.cost = pyo.Objective(expr=m.a + 2 * m.b + 10)
    with pytest.warns(UserWarning, match=r"constraint 'quality'.*`3\*a \+ b <= 1.5\*\(a \+ b\)`"):
        solve(m)
    m.q = pyo.Var(bounds=(1.2, 1.5))
    m.quality.set_value(m.q == (3 * m.a + m.b) / (m.a + m.b))
    with pytest.warns(UserWarning, match=r"`3\*a \+ b == q\*\(a \+ b\)`"):
        solve(m)


@pytest.mark.parametrize(
    ("condition", "best"),
    [
        (lambda x, y: complements(x >= 0, y >= 0), 4),
        (lambda x, y: complements(x <= 1, y >= 4), 2),
        (lambda x, y: complements(pyo.inequality(1, x, 2.5), y), 1),
        (lambda x, y: complements(-y, pyo.inequality(1, x, 2.5)), 0.25),
        (lambda x, y: complements(x == 0.5, y), 2.25),
    ],
)
def test_complementarity(condition, best):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.pair = Complementarity(expr=condition(m.x, m.y))
    m.goal = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 3) ** 2)
    found = solve(m, time_limit=20)
    assert (found.status, found.value) == ("optimal", pytest.approx(best, abs=1e-5))
    assert m.pair.active and len(list(m.component_objects())) == 4
