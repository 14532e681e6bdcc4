"""Frontiers against enumeration and dense samples."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_frac import FracoptError, ModelError, OptionError, frontier, plots


def assert_covers(front, outcomes, senses=(1, 1)):
    rows = np.array([[row[name] for name in front.objectives] for row in front]) * senses
    misses = rows[None] - (np.array(outcomes) * senses)[:, None] - front.tolerance
    assert misses.max(2).min(1).max() <= 1e-7


def wave():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=0.25)
    m.f = pyo.Objective(expr=m.x)
    m.g = pyo.Objective(expr=1 - m.x + 0.2 * pyo.sin(14 * m.x))
    x = np.linspace(0, 1, 4001)
    return m, np.column_stack([x, 1 - x + 0.2 * np.sin(14 * x)])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_broken_nonconvex_frontier_covers_every_point(workers):
    m, outcomes = wave()
    front = frontier(m, [m.f, m.g], tolerance=0.05, workers=workers)
    assert (front.status, front.unproved) == ("optimal", ())
    assert (front.tolerance <= 0.05 * np.ptp(outcomes, axis=0)).all()
    assert_covers(front, outcomes)
    assert m.x.value == 0.25 and m.f.active and m.g.active


def test_an_integer_frontier_is_that_of_enumeration():
    gain, cost = np.array([5, 3, 8, 4, 3]), np.array([4, 2, 7, 4, 3])
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(5), domain=pyo.Binary)
    y = np.array(list(m.y.values()))
    front = frontier(m, [(gain @ y, pyo.maximize), (cost @ y, pyo.minimize)], tolerance=1e-3)
    every = {(gain @ c, cost @ c) for c in itertools.product((0, 1), repeat=5)}
    efficient = [p for p in every if not any(q != p and q[0] >= p[0] and q[1] <= p[1] for q in every)]
    assert [(row["objective 1"], row["objective 2"]) for row in front] == sorted(efficient, reverse=True)


@pytest.mark.parametrize("shift", [1, -9])
def test_one_ratio_has_its_best_point_marked_and_loads_into_a_clone(shift):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.goal = pyo.Objective(expr=(m.x + shift) / ((m.x - 1) ** 2 + 1), sense=pyo.maximize)
    front = pickle.loads(pickle.dumps(frontier(m, m.goal, tolerance=0.1)))
    table, x = pd.DataFrame(front), np.linspace(0, 3, 3001)
    assert list(table) == ["numerator", "denominator", "ratio", "best", "proved"]
    assert_covers(front, np.column_stack([x + shift, (x - 1) ** 2 + 1]), (-1, np.sign(shift)))
    assert table.best.sum() == 1 and m.x.value is None
    front.load(clone := m.clone(), table.best.idxmax())
    assert pyo.value(clone.goal) == pytest.approx(((x + shift) / ((x - 1) ** 2 + 1)).max(), rel=1e-5)
    assert plots.frontier(front).get_xlabel() == "denominator"


def test_ends_are_not_needlessly_bad_and_disjuncts_load():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1000)), pyo.Var(bounds=(0, 1000))
    m.either = Disjunction(expr=[[m.x <= 1, m.y <= 4], [m.x <= 3, m.y <= 2]])
    front = frontier(m, [(m.x, pyo.maximize), (m.y, pyo.maximize)])
    assert np.allclose([(row["x"], row["y"]) for row in front], [(3, 2), (1, 4)])
    front.load(m, 0)
    assert m.either.disjuncts[1].indicator_var.value


def test_after_ctrl_c_the_open_parts_are_marked_and_the_tolerance_is_true():
    class Impatient(io.StringIO):
        def write(self, line):
            if super().write(line) and self.getvalue().count("\n") == 6:
                raise KeyboardInterrupt

    m, outcomes = wave()
    front = frontier(m, [m.f, m.g], tee=Impatient())
    assert front.status == "interrupted" and front.unproved and len(front) >= 3
    assert not all(row["proved"] for row in front)
    assert_covers(front, outcomes)


def test_no_time_no_point_and_no_end():
    m, _ = wave()
    front = frontier(m, [m.f, m.g], time_limit=0)
    assert (front.status, len(front), front.tolerance) == ("time_limit", 0, (np.inf, np.inf))
    m.free = pyo.Var()
    with pytest.raises(ModelError, match="'free' is unbounded"):
        frontier(m, [m.f, (m.free, pyo.minimize)])
    m.never = pyo.Constraint(expr=m.x >= 2)
    assert frontier(m, [m.f, m.g]).status == "infeasible"


def test_bad_arguments():
    m, other = wave()[0], wave()[0]
    for objectives, options, message in [
        ([m.f, m.g, m.f], {}, "two objectives"),
        ([m.f, m.x + 1], {}, "no sense"),
        ([m.f, "g"], {}, "type str"),
        ([m.f, m.f], {}, "two names"),
        (m.f, {}, "not one ratio"),
        ([m.f, other.g], {}, "another model"),
        ([m.f, m.g], {"tolerance": 0}, "tolerance"),
        ([m.f, m.g], {"callback": print}, "does not apply"),
        ([m.f, m.g], {"time_limt": 1}, "time_limit"),
    ]:
        with pytest.raises(FracoptError, match=message):
            frontier(m, objectives, **options)
    with pytest.raises(OptionError, match="no row 99"):
        frontier(m, [m.f, m.g], tolerance=1).load(m, 99)
