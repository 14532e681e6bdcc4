"""The tree for ratios of sums of absolute values, against enumeration of the signs and the general tree."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from scipy.optimize import linprog

import pyomo_frac
from benchmarks.models.nonlinear import absolute
from benchmarks.models.portfolios import predictability
from pyomo_frac.engines import scheduler
from pyomo_frac.engines.absolute_sums import engine, processing
from pyomo_frac.engines.absolute_sums.engine import search_space
from pyomo_frac.engines.absolute_sums.partitions import ConePartition, SignPartition
from pyomo_frac.engines.absolute_sums.program import AbsoluteSumProgram
from pyomo_frac.engines.absolute_sums.tables import SignTables
from pyomo_frac.presolve.steps import PREPARATION, rewritten
from pyomo_frac.reading import read
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.protocol import Answer, Outcome

REGIONS = ["simplex", "capped", "box", "packing"]


def random_model(region, seed, size=5, terms=3):
    """Ratios of either weight, absolute values in several spellings, and at times a further part."""
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-2, 2, size) if seed % 2 else np.ones(size)
    low, high = {"box": (-1, 2), "capped": (0, 0.4)}.get(region, (0, None))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=lambda _, j: (low * units[j], high and high * units[j]))
    model.rows = pyo.ConstraintList()

    def dot(row):
        return sum(float(a) * x for a, x in zip(row / units, model.x.values(), strict=True))

    def absolute_value():
        form = dot(rng.normal(size=size)) + rng.choice([0, 0.3])
        return rng.uniform(0.5, 2) * (abs(form) if rng.random() < 0.7 else MaxExpression([form, -form]))

    def deviation():
        return sum(absolute_value() for _ in range(terms))

    if region in ("simplex", "capped"):
        model.rows.add(dot(np.ones(size)) == 1)
    for _ in range(3 * (region == "packing")):
        model.rows.add(dot(rng.uniform(0.1, 1, size)) <= 1)
    weights = rng.choice([1, 2.5, -1], 1 + seed % 3)
    goal = sum(weight * (0.1 + deviation()) / (0.5 + deviation()) for weight in weights)
    goal += 0.1 * (absolute_value() - absolute_value() + dot(np.ones(size))) if seed % 4 == 3 else 0
    model.goal = pyo.Objective(expr=goal + 3, sense=rng.choice([1, -1]))
    return model


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


def assert_consistent(report, other, sense):
    assert report.status == other.status == "optimal"
    for first, second in (report, other), (other, report):
        assert sense * (first.bound - second.value) <= 1e-8 * abs(second.value)


@np.errstate(all="ignore")
def space_for(model):
    run = Run(read(model).problem)
    with rewritten(run, PREPARATION) as problem:
        return search_space(problem, run), run


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("region", REGIONS)
def test_it_proves_what_the_general_tree_does(region, seed, monkeypatch):
    model = random_model(region, seed, size=4, terms=2)
    with monkeypatch.context() as patch:
        patch.setattr(engine, "_MOST_RATIOS", 0)
        expected = solve(model)
    monkeypatch.setattr(processing, "_NODES_PER_ENTRY", seed % 2)
    report = solve(model, method="branch_and_bound")
    assert_consistent(report, expected, model.goal.sense)
    assert report.engines == ("absolute_sums",) and "absolute_sums" not in expected.engines


def best_ratio(tops, bottoms, constant):
    """The largest `tops @ x / (constant + sum(abs(bottoms @ x)))` on the unit simplex, by one LP."""
    count, size = bottoms.shape
    rows = np.block([[bottoms, -np.eye(count), np.eye(count)], [np.full(size, constant), np.ones(2 * count)]])
    return -linprog(np.append(-tops, np.zeros(2 * count)), A_eq=rows, b_eq=np.eye(count + 1)[-1]).fun


def one_ratio(tops, bottoms):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(tops.shape[1]), bounds=(0, 1))
    x = np.array(list(model.x.values()))
    model.invested = pyo.Constraint(expr=sum(x) == 1)
    top, bottom = (sum(abs(row @ x) for row in matrix) for matrix in (tops, bottoms))
    model.goal = pyo.Objective(expr=top / bottom, sense=pyo.maximize)
    return model


@pytest.mark.parametrize(
    ("noise", "kind"), [(0, ConePartition), (1e-9, ConePartition), (1e-3, SignPartition)]
)
@pytest.mark.parametrize("seed", range(3))
def test_arguments_in_few_directions_agree_with_all_signs(noise, kind, seed):
    rng = np.random.default_rng(seed)
    tops = rng.normal(size=(7, 2)) @ rng.normal(size=(2, 6)) + noise * rng.normal(size=(7, 6))
    bottoms = rng.normal(size=(12, 6))
    best = max(
        best_ratio(np.array(signs) @ tops, bottoms, 0) for signs in itertools.product((1, -1), repeat=7)
    )
    model = one_ratio(tops, bottoms)
    assert isinstance(space_for(model)[0].partition, kind)
    report = solve(model)
    assert report.status == "optimal"
    assert report.value == pytest.approx(best, rel=1e-6)
    assert report.bound >= best * (1 - 1e-12)


def test_what_the_directions_leave_out_is_in_the_bound():
    rng = np.random.default_rng(0)
    tops = rng.normal(size=(7, 1)) @ rng.normal(size=(1, 6)) + 3e-3 * rng.normal(size=(7, 6))
    model = one_ratio(tops, rng.normal(size=(12, 6)))
    assert solve(model, rel_gap=0.3).bound >= solve(model).value


def test_predictability_takes_few_nodes():
    report = solve(predictability(20, 30, 1))
    assert report.status == "optimal"
    assert report.value == pytest.approx(1.755843, rel=1e-6)
    assert report.nodes < 500


def test_the_tables_bound_each_ratio_and_reach_its_best():
    ratios, terms, size = 2, 4, 8
    space, run = space_for(absolute(ratios, terms, size, 5))
    with np.errstate(all="ignore"):
        tables = SignTables(space, AbsoluteSumProgram(space, run.resources))
    rng, dense = np.random.default_rng(0), space.ratios
    for x in rng.dirichlet(np.full(size, 0.3), 500):
        z = np.append(x / dense.polytope.steps, 1.0)
        element, ends = (
            np.sign(space.partition.rows @ z) * (rng.random(len(space.partition.rows)) < 0.8),
            space.box[1].copy(),
        )
        tables.narrow(ends, element)
        forms = dense.forms_at(z)
        assert (forms[:ratios] / forms[ratios:-1] <= ends[1]).all()
    ends = space.box[1].copy()
    tables.narrow(ends, space.partition.first()[0])
    drawn = np.random.default_rng(5).normal(size=(ratios, 2, terms, size))
    signs = np.array(list(itertools.product((1, -1), repeat=terms)))
    best = [max(best_ratio(row, bottoms, 1) for row in signs @ tops) for tops, bottoms in drawn]
    assert -dense.scale * dense.weights * ends[1] == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("fault", ["noise", "infeasible", "unclear"])
@pytest.mark.parametrize("first", [1, 15, 40])
def test_a_failing_lp_prunes_nothing(fault, first, monkeypatch):
    model, rng = absolute(2, 3, 5, 2), np.random.default_rng(0)
    expected, answer, calls = solve(model), HighsBackend._answer, itertools.count()

    def failing(backend):
        found, noise = answer(backend), rng.normal(size=backend._highs.getNumRow())
        if not first <= next(calls) < first + 12:
            return found
        if fault == "noise":
            return Answer(found.outcome, found.point, noise)
        return Answer(Outcome[fault], duals=noise if fault == "infeasible" else None)

    monkeypatch.setattr(HighsBackend, "_answer", failing)
    assert_consistent(solve(model), expected, model.goal.sense)


def test_workers_prove_the_same(monkeypatch):
    model = absolute(2, 5, 10, 1)
    expected = solve(model)
    monkeypatch.setattr(scheduler, "_WORK_BEFORE_WORKERS", 400_000)
    report = solve(model, workers=2)
    assert_consistent(report, expected, model.goal.sense)
    assert any("subtree" in record for record in report.trace)
