"""A solver that has seen a model reads only what changed, and never gives a stale answer."""

import gc
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_frac
from benchmarks.models.envelopment import envelopment
from pyomo_frac.reading.walker import Walker

SIZE = 5


def plant(rng):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(SIZE), bounds=(0, 4))
    m.p = pyo.Param(range(6), initialize=lambda m, k: rng.uniform(1, 3), mutable=True)
    m.output = pyo.Expression(expr=m.p[0] * m.x[0] + m.x[1])
    m.rows = pyo.ConstraintList()
    for _ in range(4):
        m.rows.add(row(m, rng))
    m.goal = pyo.Objective(expr=goal(m, rng), sense=pyo.maximize)
    return m


def linear(m, rng):
    factors = [m.p[int(rng.integers(6))] if rng.random() < 0.3 else rng.uniform(0.5, 2) for _ in range(3)]
    return sum(a * m.x[int(j)] for a, j in zip(factors, rng.choice(SIZE, 3, replace=False), strict=True))


def row(m, rng):
    x, side = m.x[int(rng.integers(SIZE))], m.p[int(rng.integers(6))]
    return [
        lambda: linear(m, rng) <= 3 * side,
        lambda: linear(m, rng) >= 1,
        lambda: m.output + x <= 6,
        lambda: pyo.inequality(0.2 * side, linear(m, rng), 9),
        lambda: linear(m, rng) / (1 + linear(m, rng)) <= 1.5,
        lambda: (x - 0.5) ** 3 + linear(m, rng) <= 9,
        lambda: 0 * pyo.sqrt(x - 0.1 * side) + x <= 3 + m.x[0],
    ][rng.integers(7)]()


def goal(m, rng):
    ratio = (m.output + linear(m, rng)) / (1 + linear(m, rng))
    return [ratio, linear(m, rng), ratio - pyo.log(1 + linear(m, rng))][rng.integers(3)]


def edit(m, rng):
    x, chosen = m.x[int(rng.integers(SIZE))], list(m.rows.values())[rng.integers(len(m.rows))]
    [
        lambda: m.p[int(rng.integers(6))].set_value(rng.uniform(1, 3)),
        lambda: x.setub(rng.uniform(1, 4)),
        lambda: x.setlb(rng.choice([0, 0.6])),
        lambda: x.fix(float(rng.integers(0, 3))),
        m.x.unfix,
        lambda: setattr(x, "domain", pyo.Reals if x.is_integer() else pyo.Integers),
        lambda: m.rows.add(row(m, rng)),
        lambda: chosen.set_value(row(m, rng)),
        lambda: chosen.deactivate() if chosen.active else chosen.activate(),
        lambda: m.rows.__delitem__(chosen.index()) if len(m.rows) > 2 else None,
        lambda: m.output.set_value(linear(m, rng)),
        lambda: m.goal.set_value(goal(m, rng)),
        lambda: m.goal.set_sense(-m.goal.sense),
    ][rng.integers(13)]()


def outcome(solver, m):
    try:
        report = pyomo_frac.report(solver.solve(m, rel_gap=1e-5))
    except pyomo_frac.ModelError as error:
        return type(error).__name__, None
    return report.status, report.value


@pytest.mark.parametrize("seed", range(12))
def test_random_edits_give_the_answers_of_fresh_solves(seed):
    rng, solver = np.random.default_rng(seed), pyo.SolverFactory("fracopt")
    m = plant(rng)
    for step in range(25):
        (status, value), fresh = outcome(solver, m), outcome(pyo.SolverFactory("fracopt"), m)
        assert (status, value or 0.0) == (fresh[0], pytest.approx(fresh[1] or 0.0, rel=2e-5, abs=2e-8)), step
        for _ in range(rng.integers(1, 3)):
            edit(m, rng)


@pytest.fixture
def reads(monkeypatch):
    """The names of the components that were read."""
    names, read = [], Walker.read

    def noting(walker, expression, owner):
        names.append(owner.name)
        return read(walker, expression, owner)

    monkeypatch.setattr(Walker, "read", noting)
    return names


def test_only_what_changed_is_read_again(reads):
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("fracopt")
    m.x, m.price = pyo.Var(range(6), bounds=(0, 3)), pyo.Param(initialize=2.0, mutable=True)
    m.rows = pyo.Constraint(range(5), rule=lambda m, k: (m.price if k == 1 else 2) * m.x[k] + m.x[k + 1] <= 4)
    m.goal = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
    for change, expected in (
        (lambda: None, [f"rows[{k}]" for k in range(5)] + ["goal"]),
        (lambda: None, []),
        (lambda: m.x[2].setub(1), []),
        (lambda: m.price.set_value(3), ["rows[1]"]),
        (lambda: m.rows[3].set_value(m.x[3] + m.x[4] <= 1), ["rows[3]"]),
        (lambda: m.goal.set_value(m.x[0] / (m.x[5] + 1)), ["goal"]),
    ):
        reads.clear()
        change()
        solver.solve(m)
        assert reads == expected


def test_each_efficiency_score_takes_one_lp():
    m, solver = envelopment(120, 0), pyo.SolverFactory("fracopt")
    for score in m.scores[:8]:
        m.goal.set_value(score)
        report, fresh = (pyomo_frac.report(s.solve(m)) for s in (solver, pyo.SolverFactory("fracopt")))
        assert (report.status, report.value, report.subproblems) == ("optimal", pytest.approx(fresh.value), 1)


def test_a_solver_does_not_keep_a_model_alive():
    m, solver = plant(np.random.default_rng(0)), pyo.SolverFactory("fracopt")
    solver.solve(m)
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None
