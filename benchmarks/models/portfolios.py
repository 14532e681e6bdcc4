"""Long-only portfolios by their Sharpe, Sortino and Omega ratios, each written as it is defined."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from benchmarks.models.modelling import Model, dot, double_sum, new_model, simplex_model, with_goal

TRADING_DAYS, RISK_FREE_RATE = 252, 0.02


def daily_returns(assets: int, days: int, seed: int) -> np.ndarray:
    """Days by assets, from three factors and noise. The order of the draws is part of the definition."""
    rng = np.random.default_rng(seed)
    loadings = np.column_stack([rng.uniform(0.5, 1.5, assets), rng.normal(0, 0.5, (assets, 2))])
    systematic = rng.normal(0, 0.008, (days, 3)) @ loadings.T
    returns = systematic + rng.normal(size=(days, assets)) * rng.uniform(0.008, 0.02, assets)
    return returns - returns.mean(axis=0) + rng.normal(0.0005, 0.0004, assets)


def _annual_moments(assets: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    returns = daily_returns(assets, 5 * TRADING_DAYS, seed)
    return TRADING_DAYS * returns.mean(axis=0), TRADING_DAYS * np.cov(returns.T)


def sharpe(assets: int, seed: int) -> Model:
    means, covariance = _annual_moments(assets, seed)
    model = simplex_model(assets)
    excess = dot(means, model.x) - RISK_FREE_RATE
    return with_goal(model, pyo.maximize, excess / pyo.sqrt(double_sum(covariance, model.x)))


def sortino(assets: int, days: int, seed: int) -> Model:
    returns, model = daily_returns(assets, days, seed), simplex_model(assets)
    semivariance = sum(MinExpression((dot(day, model.x), 0)) ** 2 for day in returns) / days
    return with_goal(model, pyo.maximize, dot(returns.mean(axis=0), model.x) / pyo.sqrt(semivariance))


def omega(assets: int, days: int, seed: int) -> Model:
    model = simplex_model(assets)
    returns = [dot(day, model.x) for day in daily_returns(assets, days, seed)]
    gains, losses = (sum(MaxExpression((sign * day, 0)) for day in returns) for sign in (1, -1))
    return with_goal(model, pyo.maximize, gains / losses)


def predictability(assets: int, periods: int, seed: int) -> Model:
    """Jin and Hou's application: how much of a portfolio's absolute deviation three factors explain."""
    rng, model = np.random.default_rng(seed), simplex_model(assets)
    factors = rng.normal(size=(periods, 3))
    explained = factors @ rng.normal(size=(3, assets))
    returns = explained + 2 * rng.normal(size=(periods, assets))

    def deviation(series: np.ndarray) -> Any:
        return sum(abs(dot(period, model.x)) for period in series - series.mean(axis=0))

    return with_goal(model, pyo.maximize, deviation(explained) / deviation(returns))


def _unit_return(means: np.ndarray) -> Model:
    """The ratios ignore the scale of the holdings, so the numerator can be held at 1."""
    model = new_model(len(means), domain=pyo.NonNegativeReals)
    model.rows.add(dot(means, model.x) == 1)
    return model


def _with_shortfalls(assets: int, days: int, seed: int) -> tuple[Model, list[Any]]:
    percents = 100 * daily_returns(assets, days, seed)
    model = _unit_return(percents.mean(axis=0))
    model.short = pyo.Var(range(days), domain=pyo.NonNegativeReals)
    for day, row in enumerate(percents):
        model.rows.add(model.short[day] >= -dot(row, model.x))
    return model, list(model.short.values())


def sharpe_qp(assets: int, seed: int) -> Model:
    """This and the next two are the reformulations by hand. Their `ratio` is the original objective."""
    means, covariance = _annual_moments(assets, seed)
    model = _unit_return(means - RISK_FREE_RATE)
    with_goal(model, pyo.minimize, double_sum(covariance, model.x))
    model.ratio = pyo.Expression(expr=model.goal.expr**-0.5)
    return model


def sortino_qp(assets: int, days: int, seed: int) -> Model:
    model, shortfalls = _with_shortfalls(assets, days, seed)
    with_goal(model, pyo.minimize, sum(shortfall**2 for shortfall in shortfalls))
    model.ratio = pyo.Expression(expr=(model.goal.expr / days) ** -0.5)
    return model


def omega_lp(assets: int, days: int, seed: int) -> Model:
    model, shortfalls = _with_shortfalls(assets, days, seed)
    with_goal(model, pyo.minimize, sum(shortfalls))
    model.ratio = pyo.Expression(expr=1 + days / model.goal.expr)
    return model
