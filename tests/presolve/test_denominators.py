"""Denominators that are quadratics or ratios themselves."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_frac
from benchmarks.models.modelling import dot
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.presolve.quadratic_bounds import least_of_quadratic
from pyomo_frac.reading import read


def solved(model):
    report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, rel_gap=1e-5, node_limit=100))
    assert report.status == "optimal"
    return report


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_on_a_quadratic_holds_and_is_exact_without_mixed_products(seed):
    rng, mixing = np.random.default_rng(seed), seed % 2
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-1, 3))
    matrix, slopes = np.diag(rng.normal(size=3)) + mixing * rng.normal(size=(3, 3)), rng.normal(size=3)
    m.goal = pyo.Objective(expr=sum(m.x[i] * (slopes[i] + dot(matrix[i], m.x)) for i in m.x) + 2)
    problem = read(m).problem
    grid = np.array(np.meshgrid(*[np.linspace(-1, 3, 41)] * 3)).reshape(3, -1)
    least, bound = evaluator_of(problem).objective(grid).min(), least_of_quadratic(problem, problem.objective)
    assert -np.inf < bound <= least
    assert mixing or bound > least - 0.02


def test_a_margin_on_revenue_under_linear_demand_is_proved():
    rng, count = np.random.default_rng(12), 20
    m = pyo.ConcreteModel()
    m.price = pyo.Var(range(count), bounds=(5, 30))
    sales = [rng.uniform(80, 150) - 2.4 * m.price[i] + 0.3 * m.price[(i + 1) % count] for i in m.price]
    revenue = sum(m.price[i] * sales[i] for i in m.price)
    m.margin = pyo.Objective(expr=(revenue - 8 * sum(sales) - 3000) / revenue, sense=pyo.maximize)
    best = solved(m).value
    m.margin.set_value((1 - best) * revenue - 8 * sum(sales) - 3000)
    assert solved(m).value == pytest.approx(0, abs=1e-5 * pyo.value(revenue))


def test_reciprocals_of_ratios_are_affine_ratios():
    weights, reports = np.random.default_rng(10).uniform(0.5, 3, (5, 2, 15)), []
    for spell in (lambda n, d: 2 / (n / d), lambda n, d: 2 * d / n):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(15), bounds=(0, 5))
        m.size = pyo.Constraint(expr=(10, sum(m.x.values()), 40))
        m.goal = pyo.Objective(expr=sum(spell(1 + dot(n, m.x), 3 + dot(d, m.x)) for n, d in weights))
        reports.append(solved(m))
    assert reports[0].engines == reports[1].engines
    assert reports[0].value == pytest.approx(reports[1].value, rel=1e-5)


def test_a_negative_root_is_a_denominator():
    rng, reports = np.random.default_rng(1), []
    gains, deviations = rng.normal(0.05, 0.06, 30), rng.normal(0, 0.1, (50, 30))
    for spell in (lambda n, q: 3 * q**-0.5 * n, lambda n, q: 3 * n / pyo.sqrt(q)):
        m = pyo.ConcreteModel()
        m.w = pyo.Var(range(30), bounds=(0, 0.2))
        m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
        variance = sum(dot(row, m.w) ** 2 for row in deviations)
        m.goal = pyo.Objective(expr=spell(dot(gains, m.w), variance), sense=pyo.maximize)
        reports.append(solved(m))
    assert reports[0].value == pytest.approx(reports[1].value, rel=1e-5)
