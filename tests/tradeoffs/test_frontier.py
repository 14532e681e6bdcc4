"""Frontiers against enumeration and dense samples."""

import io
import itertools
import pickle
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from benchmarks.models.portfolios import sharpe, sortino
from pyomo_frac import FracoptError, ModelError, OptionError, frontier, plots, report
from pyomo_frac.tradeoffs import workers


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


@pytest.mark.parametrize("count", [1, 2])
def test_a_broken_nonconvex_frontier_covers_every_point(count):
    m, outcomes = wave()
    front = frontier(m, [m.f, m.g], tolerance=0.05, workers=count)
    assert (front.status, front.unproved) == ("optimal", ())
    assert (front.tolerance <= 0.05 * np.ptp(outcomes, axis=0)).all()
    assert_covers(front, outcomes)
    assert m.x.value == 0.25 and m.f.active and m.g.active


class Counting(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *arguments):
        self.tasks += 1
        return super().submit(*arguments)


def test_an_executor_is_used_and_left_open_and_a_closed_one_is_done_without():
    m, outcomes = wave()
    with Counting(2) as executor:
        assert_covers(frontier(m, [m.f, m.g], tolerance=0.2, executor=executor), outcomes)
        assert executor.tasks >= 3 and executor.submit(int).result() == 0
    with pytest.warns(UserWarning, match="without its workers"):
        front = frontier(m, [m.f, m.g], tolerance=0.2, executor=executor)
    assert front.status == "optimal"
    assert_covers(front, outcomes)


def test_a_lost_task_is_solved_here_and_one_that_never_starts_keeps_the_time_limit():
    class Losing(Executor):
        def submit(self, *arguments):
            (future := Future()).set_exception(OSError("the worker died"))
            return future

    m, _ = wave()
    with pytest.warns(UserWarning, match="the worker died"):
        assert frontier(m, [m.f, m.g], tolerance=0.2, executor=Losing()).status == "optimal"
    with ThreadPoolExecutor(1) as executor:
        executor.submit((release := threading.Event()).wait, 60)
        front = frontier(m, [m.f, m.g], executor=executor, time_limit=0.3)
        release.set()
    assert front.status == "time_limit" and len(front) <= 2


@pytest.mark.parametrize("build", [lambda: sharpe(15, 1), lambda: sortino(6, 40, 1)])
@pytest.mark.parametrize("against_ratio", [False, True])
def test_a_smooth_convex_frontier_needs_no_solves_between_its_ends(build, against_ratio, monkeypatch):
    monkeypatch.setattr(workers, "solve_variant", None)
    m = build()
    m.rows.add(m.x[0] + m.x[1] + m.x[2] <= 0.5)
    gain, risk = m.goal.expr.args
    front = frontier(m, [(gain, pyo.maximize), m.goal] if against_ratio else m.goal, tolerance=0.1)
    assert front.status == "optimal" and len(front) > 5
    if not against_ratio:
        m.goal.set_value(-risk)
    m.least = pyo.Constraint(expr=gain >= 0)
    for row in front[1::3]:
        level, value = (row[name] for name in front.objectives)
        m.least.set_value(gain >= level)
        assert abs(report(pyo.SolverFactory("fracopt").solve(m)).value) == pytest.approx(value, rel=3e-6)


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


def test_the_first_points_come_from_the_values_in_the_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20), initialize=lambda m, i: 40.0 + i)
    m.roots = pyo.Constraint(range(20), rule=lambda m, i: pyo.exp(-((m.x[i] - 40 - i) ** 2)) == 0.5)
    for variable in m.x.values():
        variable.value += 0.7
    front = frontier(m, [(m.x[0], pyo.minimize), (m.x[1], pyo.minimize)], node_limit=0)
    assert front[0]["x[0]"] == pytest.approx(40, abs=0.84)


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
        ([m.f, (other.x + 1, pyo.minimize)], {}, "another model"),
        ([m.f, (m.x, "max")], {}, "the sense 'max'"),
        ([m.f, m.g], {"tolerance": 0}, "tolerance"),
        ([m.f, m.g], {"callback": print}, "does not apply"),
        ([m.f, m.g], {"time_limt": 1}, "time_limit"),
    ]:
        with pytest.raises(FracoptError, match=message):
            frontier(m, objectives, **options)
    with pytest.raises(OptionError, match="no row 99"):
        frontier(m, [m.f, m.g], tolerance=1).load(m, 99)
