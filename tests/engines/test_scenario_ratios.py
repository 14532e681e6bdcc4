"""The two engines for many scenarios, against the conic solver."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

import pyomo_frac
from benchmarks.models import planning, portfolios
from benchmarks.models.modelling import dot
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.engines.scenario_ratios import engine
from pyomo_frac.engines.scenario_ratios.hinges import DualSteps, hinges_of
from pyomo_frac.engines.scenario_ratios.newton import Newton
from pyomo_frac.reading import read
from pyomo_frac.run.state import Run


def solve(model):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, time_limit=30))


def limited(model):
    model.rows.add(model.x[0] + model.x[1] >= 0.45)
    model.x[2].setlb(-0.2)
    return model


def losing_on_average():
    model = portfolios.sortino(6, 80, 1)
    gain, risk = model.goal.expr.args
    model.goal.set_value((gain - 1.1 * portfolios.daily_returns(6, 80, 1).mean()) / risk)
    return model


def return_over_tail_loss():
    """Only the presolve finds the sign of this denominator."""
    model, returns = portfolios.simplex_model(5), portfolios.daily_returns(5, 70, 2)
    model.edge = pyo.Var(bounds=(-1, 1))
    tail = sum(MaxExpression((-dot(day, model.x) - model.edge, 0)) for day in returns) / 7
    return portfolios.with_goal(model, pyo.maximize, dot(returns.mean(0), model.x) / (model.edge + tail))


def without_a_budget():
    model = portfolios.omega(5, 60, 1)
    model.rows.deactivate()
    return model


@pytest.mark.parametrize(
    ("build", "name", "is_alone"),
    [
        (lambda: limited(portfolios.sortino(8, 90, 3)), "newton_ratio", True),
        (losing_on_average, "newton_ratio", True),
        (lambda: limited(portfolios.omega(8, 90, 3)), "hinge_ratio", True),
        (lambda: planning.clipped_cost(120, 3), "hinge_ratio", True),
        (return_over_tail_loss, "hinge_ratio", True),
        (without_a_budget, "hinge_ratio", False),
    ],
)
def test_the_optimum_is_that_of_the_other_engines(build, name, is_alone, monkeypatch):
    found = solve(build())
    assert (found.status, found.engines[0], len(found.engines) == 1) == ("optimal", name, is_alone)
    monkeypatch.setattr(engine, "_FEWEST_TERMS", np.inf)
    other = solve(build())
    assert name not in other.engines and found.value == pytest.approx(other.value, rel=2e-6)


@pytest.mark.parametrize("build", [portfolios.sortino, portfolios.omega])
def test_no_level_above_the_optimum_is_proved(build):
    model = build(6, 70, 0)
    best, problem = -solve(model).value, read(model).problem
    optimum, even = np.array([x.value for x in model.x.values()]), np.full(6, 1 / 6)
    with np.errstate(all="ignore"):
        if build is portfolios.omega:
            steps = DualSteps(problem, Run(problem), hinges_of(problem), best)
            assert [steps.step(best + shift)[1] for shift in (-1e-5, 1e-5)] == [True, False]
        else:
            newton = Newton(problem, Run(problem))
            assert [newton.proves(optimum, best + shift) for shift in (-1e-7, 1e-7)] == [True, False]
            assert not newton.proves(even, evaluator_of(problem).objective(even) - 1e-7)


def test_a_minimized_omega_ratio_is_not_taken_for_convex_above_one():
    model = portfolios.omega(3, 60, 4)
    model.goal.sense, returns = pyo.minimize, portfolios.daily_returns(3, 60, 4)
    shares = np.array([(a, b, 100 - a - b) for a in range(101) for b in range(101 - a)]) / 100
    days = shares @ returns.T
    least = (days.clip(min=0).sum(1) / (-days).clip(min=0).sum(1)).min()
    found = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, node_limit=30))
    assert least > 1 and found.bound <= least
