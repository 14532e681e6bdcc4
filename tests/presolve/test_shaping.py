"""The rewritings before the tree keep every value, and show the convexity that they are there for."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import build

import pyomo_frac
from benchmarks.models import choices
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.terms import Perspective
from pyomo_frac.presolve.steps import PREPARATION, SHAPING, rewritten
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.reading import read
from pyomo_frac.run.state import Run

VARIABLES = {"x": [0.1, 3], "y": [0.2, 4], "z": [0.5, 2], "b": [0, 1, "int"]}
CONVEX = [
    "x*log(x)",
    "x*log(2*x/(x + y))",
    "(x - 2*y)**2/(y + z)",
    "(1 + x**2 + 3*(y - z)**2)/sqrt(x + z)",
    "-(b + 1e-6)*log(1 + 2*x/(b + 1e-6))",
    "((x/(b + 0.01))**2 - 5*y/(b + 0.01) + 7*b)*(b + 0.01)",
    "y*exp(x/y)",
    "x**-0.3*y**-1.2/z",
    "-x**0.3*y**0.2*(z + x)**0.4",
    "2*x**3/(1.8*y + 0.3)",
    "x**2.5/(y**0.5*z**0.7)",
    "-b*b - exp(b)*b + x",
]
NOT_CONVEX = ["-x*log(x/y)", "-x**2/y", "-x**0.7*y**0.6", "x**1.5/y", "log(1 + x/(y + z))", "x*log(y/z)"]


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


@pytest.mark.parametrize("goal", CONVEX + NOT_CONVEX)
@np.errstate(all="ignore")
def test_values_stay_and_convexity_shows(goal):
    plain = read(build({"name": "shaped", "vars": VARIABLES, "minimize": goal})).problem
    run, rng = Run(plain), np.random.default_rng(0)
    with rewritten(run, PREPARATION + SHAPING) as shaped:
        assert (nonconvex_term(shaped, [shaped.objective], with_rows=True) is None) == (goal in CONVEX)
        for x in map(evaluator_of(plain).snap, rng.uniform(plain.lower, plain.upper, (20, plain.size))):
            value = evaluator_of(shaped).objective(run.reduce(x))
            assert value == pytest.approx(evaluator_of(plain).objective(x), rel=1e-9)


def test_perspective_cuts_on_switched_costs():
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    m.x, m.on = pyo.Var(range(12), bounds=(0, 10)), pyo.Var(range(12), domain=pyo.Binary)
    m.switch = pyo.Constraint(range(12), rule=lambda m, j: m.x[j] <= 10 * m.on[j])
    fees, prices = rng.uniform(1, 6, (2, 12)).tolist()
    m.few = pyo.Constraint(expr=sum(m.on.values()) <= 3)
    m.goal = pyo.Objective(expr=sum(m.x[j] ** 2 - prices[j] * m.x[j] + fees[j] * m.on[j] for j in m.x))
    with np.errstate(all="ignore"), rewritten(Run(read(m).problem), SHAPING) as shaped:
        assert {type(term.function) for term in shaped.terms} == {Perspective}
    report = solve(m)
    gains = sorted(min(fee - price**2 / 4, 0) for fee, price in zip(fees, prices, strict=True))
    assert report.value == pytest.approx(sum(gains[:3]))


@pytest.mark.parametrize("seed", range(3))
def test_clusters_on_a_line_are_runs_of_neighbours(seed):
    points = np.sort(np.random.default_rng(seed).uniform(1, 50, 10).round(1))
    splits = (np.split(points, cuts) for cuts in itertools.combinations(range(1, 10), 2))
    report = solve(choices.clusters(10, 3, seed))
    assert report.status == "optimal" and report.subproblems < 500
    assert report.value == pytest.approx(min(sum(len(run) * run.var() for run in runs) for runs in splits))


@pytest.mark.parametrize("seed", range(3))
def test_group_means_agree_with_enumeration(seed):
    scores = np.random.default_rng(seed).integers(10, 33, 9)
    labels = np.array(list(set(itertools.permutations([0, 1, 2] * 3))))
    means = np.array([(labels == group) @ scores / 3 for group in range(3)])
    report = solve(choices.group_means(9, 3, seed))
    assert (report.status, report.value) == ("optimal", pytest.approx(np.ptp(means, axis=0).min(), abs=1e-7))


def test_groups_that_differ_are_not_ordered():
    m = choices.clusters(7, 2, 0)
    free = solve(m).value
    for group in range(2):
        m.pinned = pyo.Constraint(expr=m.x[group] == 1)
        assert solve(m).value == pytest.approx(free)
        m.del_component(m.pinned)
