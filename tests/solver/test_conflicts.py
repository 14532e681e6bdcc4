"""An infeasible model is told which of its constraints and bounds conflict."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.network import Arc, Port
from scipy.optimize import linprog

import pyomo_frac


def conflict(m, **options):
    found = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(m, **options))
    assert found.status == "infeasible"
    return set(found.conflict)


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(0, 4)) for _ in range(3))
    m.harmless = pyo.Constraint(expr=m.x + m.z <= 7)
    m.goal = pyo.Objective(expr=(m.x + m.z) / (m.y + 1))
    return m


@pytest.mark.parametrize("lp_solver", [None, "highs"])
def test_the_report_and_the_log_name_rows_and_bounds(m, capsys, lp_solver):
    m.demand = pyo.Constraint(expr=m.x + m.y >= 7)
    m.supply = pyo.Constraint(expr=m.x == 2)
    assert conflict(m, tee=True, lp_solver=lp_solver) == {
        "constraint 'demand'",
        "constraint 'supply'",
        "y <= 4",
    }
    assert "Conflict constraint 'demand', constraint 'supply', y <= 4" in capsys.readouterr().out


def test_crossed_bounds_and_fixed_variables(m):
    m.x.setlb(5)
    assert conflict(m) == {"x >= 5", "x <= 4"}
    m.x.setlb(0)
    m.x.fix(6)
    assert conflict(m) == {"x fixed at 6", "x <= 4"}
    m.x.fix(4)
    m.z.fix(3.5)
    assert conflict(m) == {"constraint 'harmless'", "x fixed at 4", "z fixed at 3.5"}


def test_none_is_named_where_the_linear_rows_agree(m):
    m.curved = pyo.Constraint(expr=m.x * m.y >= 17)
    assert conflict(m) == set()


def test_structures_are_named_as_written(m):
    m.out, m.into = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y})
    m.pipe = Arc(source=m.out, destination=m.into)
    m.either = Disjunction(expr=[[m.z <= 1], [m.z >= 2]])
    m.apart = pyo.Constraint(expr=m.x >= m.y + 1)
    assert conflict(m) == {"Arc 'pipe'", "constraint 'apart'"}


@pytest.mark.parametrize("seed", range(5))
def test_a_conflict_is_infeasible_and_needs_each_member(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    rows, limits = rng.normal(size=(40, 6)), rng.normal(size=40)
    m.x = pyo.Var(range(6))
    m.row = pyo.Constraint(range(40), rule=lambda m, i: rows[i] @ list(m.x.values()) <= limits[i])
    named = conflict(m)
    members = [i for i in range(40) if f"constraint 'row[{i}]'" in named]

    def is_feasible(chosen):
        return linprog(np.zeros(6), rows[list(chosen)], limits[list(chosen)], bounds=(None, None)).success

    assert not is_feasible(members)
    assert all(map(is_feasible, itertools.combinations(members, len(members) - 1)))


def test_a_small_conflict_in_a_large_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3000), bounds=(0, 1))
    m.link = pyo.Constraint(range(2999), rule=lambda m, i: m.x[i] + m.x[i + 1] <= 1.5)
    m.demand = pyo.Constraint(expr=m.x[70] + m.x[71] + m.x[900] >= 2.75)
    assert conflict(m) == {"constraint 'link[70]'", "constraint 'demand'", "x[900] <= 1"}
