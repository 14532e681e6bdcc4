"""Products of affine ratios, however they are spelled."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_frac
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.presolve.rewritings.paired_factors import with_paired_factors
from pyomo_frac.presolve.steps import PREPARATION_FOR_SEARCH, rewritten
from pyomo_frac.reading import read

SPELLINGS = {
    "(a/b)*(c/d)": lambda a, b, c, d: (a / b) * (c / d),
    "a/b*c/d": lambda a, b, c, d: a / b * c / d,
    "a*c/(b*d)": lambda a, b, c, d: a * c / (b * d),
    "2*a*c/b/(2*d)": lambda a, b, c, d: 2 * a * c / b / (2 * d),
}
WEIGHTS = np.random.default_rng(0).uniform(0.1, 3, (3, 4, 12))


def cone_model(spell):
    """Free of scale, but for a least size and one cap."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), domain=pyo.NonNegativeReals)
    m.least = pyo.Constraint(expr=sum(m.x.values()) >= 1)
    m.cap = pyo.Constraint(expr=m.x[0] + m.x[1] <= 30)
    forms = [[sum(w * m.x[j] for j, w in enumerate(row)) for row in rows] for rows in WEIGHTS]
    m.goal = pyo.Objective(expr=sum(spell(*four) for four in forms), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_is_proved_in_a_few_nodes(name):
    report = pyomo_frac.report(
        pyo.SolverFactory("fracopt").solve(cone_model(SPELLINGS[name]), rel_gap=1e-4, node_limit=200)
    )
    points = np.hstack([np.eye(12), np.random.default_rng(1).dirichlet(np.full(12, 0.1), 20_000).T])
    sampled = sum(SPELLINGS[name](*(rows @ points)) for rows in WEIGHTS).max()
    assert report.status == "optimal"
    assert sampled <= report.bound
    assert report.value == pytest.approx(sampled, rel=1e-2)


@pytest.mark.parametrize(
    ("spell", "is_paired"),
    [
        (lambda x, y: -3 * (x + 1) / (y + 1) * (x - y) / (2 * x + y), True),
        (lambda x, y: (x - 1) ** 2 / (x + y) ** 2, True),
        (lambda x, y: (x - 1) / (x + y) * (x - 1) / (x + y) * (x - 1) / (x + y), True),
        (lambda x, y: (x - 1) * (y + 2) / (-4 * (x + 3) * (x + y)), True),
        (lambda x, y: (x + 1) / (y + 1) * ((x + 2) / (y + 2)), False),
        (lambda x, y: x * (y + 1) / (x + y), False),
        (lambda x, y: x * y / ((x - 3) * (y - 3)), True),
        (lambda x, y: x * y / ((x - 1) * (y - 1)), False),
        (lambda x, y: x / ((x + y) * (x + 2 * y + 1)), True),
    ],
)
def test_pairing_keeps_the_value_and_the_domain(spell, is_paired):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
    m.goal = pyo.Objective(expr=spell(m.x, m.y))
    run = new_run(read(m).problem)
    with np.errstate(all="ignore"), rewritten(run, PREPARATION_FOR_SEARCH) as problem:
        reduction = with_paired_factors(problem, run)
        assert is_paired == (reduction is not None)
        grid = np.array(np.meshgrid(*[np.linspace(0, 2, 9)] * 2)).reshape(2, -1)
        after = evaluator_of(reduction.problem if reduction else problem).objective(grid)
        assert after == pytest.approx(evaluator_of(problem).objective(grid), nan_ok=True)
