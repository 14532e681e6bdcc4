"""Objectives that depend on a few outcomes: sums over many small blocks, quadratic forms or affine ones."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.models.modelling import Model, dot, double_sum, new_model, with_goal


def _with_logit_profit(model: Model, is_offered: Sequence[Any], segments: int, seed: int) -> Model:
    rng, prices = np.random.default_rng(seed), model.x
    utilities = rng.uniform(0, 4, (segments, len(prices)))
    sensitivities, costs = rng.uniform(0.2, 0.8, len(prices)), rng.uniform(1, 5, len(prices))
    profits = []
    for utility in utilities:
        weights = [is_offered[j] * pyo.exp(utility[j] - sensitivities[j] * prices[j]) for j in prices]
        profits.append(sum((prices[j] - costs[j]) * weights[j] for j in prices) / (1 + sum(weights)))
    return with_goal(model, pyo.maximize, dot(rng.dirichlet(np.ones(segments)), profits))


def logit_prices(products: int, segments: int, seed: int) -> Model:
    """Prices under a finite mixture of logits (Pham and Mai, arXiv 2602.08119)."""
    return _with_logit_profit(new_model(products, bounds=(1, 20)), [1] * products, segments, seed)


def offer_and_price(products: int, segments: int, seed: int) -> Model:
    """The same, with at most a quarter of the products on offer (Pham and others, arXiv 2211.02152)."""
    model = new_model(products, bounds=(1, 20))
    model.is_offered = pyo.Var(range(products), domain=pyo.Binary)
    model.rows.add(pyo.quicksum(model.is_offered.values()) <= products // 4)
    return _with_logit_profit(model, model.is_offered, segments, seed)


def patrols(targets: int, seed: int) -> Model:
    """A defender's expected payoff in a security game, where the attacker responds by a logit."""
    model = new_model(targets, bounds=(0, 1))
    model.rows.add(sum(model.x.values()) <= targets / 5)
    stakes = np.random.default_rng(seed).uniform(1, 10, (4, targets)).T
    weights, payoffs = [], []
    for cover, (theft, arrest, defence, damage) in zip(model.x.values(), stakes.tolist(), strict=True):
        weights.append(pyo.exp(0.76 * ((1 - cover) * theft - cover * arrest)))
        payoffs.append(weights[-1] * (cover * defence - (1 - cover) * damage))
    return with_goal(model, pyo.maximize, sum(payoffs) / sum(weights))


def replenishment(items: int, seed: int) -> Model:
    """Joint replenishment, where each item is ordered at a whole multiple of a common period."""
    rng, model = np.random.default_rng(seed), new_model(items, domain=pyo.PositiveIntegers)
    period = model.period = pyo.Var(domain=pyo.NonNegativeReals)
    fees = 20 + dot(rng.uniform(0.5, 5, items), [1 / multiple for multiple in model.x.values()])
    stock = dot(rng.uniform(0.2, 3, items) * 10 ** rng.uniform(2, 5, items), model.x)
    return with_goal(model, pyo.minimize, fees / period + period / 2 * stock)


def _queue_length(servers: int, load: Any) -> Any:
    """By Erlang's C formula."""
    odds_of_no_wait = sum(
        math.factorial(servers) * (1 - load) / (math.factorial(busy) * (servers * load) ** (servers - busy))
        for busy in range(servers)
    )
    return 1 / (1 + odds_of_no_wait) * load / (1 - load)


def erlang(stations: int, seed: int) -> Model:
    """The least mean wait, by the load of each station with several servers."""
    rng, model = np.random.default_rng(seed), new_model(stations, bounds=(0.01, 0.99))
    servers = rng.integers(3, 9, stations)
    rates = servers * rng.uniform(0.8, 2, stations)
    traffic = 0.75 * rates.sum()
    model.rows.add(dot(rates, model.x) == traffic)
    waiting = sum(_queue_length(int(servers[k]), load) for k, load in model.x.items())
    return with_goal(model, pyo.minimize, waiting / traffic)


def rayleigh_sum(size: int, ratios: int, seed: int) -> Model:
    """Generalized Rayleigh quotients, summed on the unit sphere."""
    model, total = new_model(size, bounds=(-1, 1)), 0
    model.rows.add(sum(entry * entry for entry in model.x.values()) == 1)
    for square, root in np.random.default_rng(seed).normal(size=(ratios, 2, size, size)):
        definite = root @ root.T / size + 0.2 * np.eye(size)
        total += double_sum((square + square.T) / 2, model.x) / double_sum(definite, model.x)
    return with_goal(model, pyo.maximize, total)


def total_least_squares(size: int, rows: int, seed: int) -> Model:
    """Regularized total least squares: the differences of neighbouring unknowns are limited."""
    rng, model = np.random.default_rng(seed), new_model(size)
    exact, signal = rng.normal(size=(rows, size)), rng.normal(size=size)
    observed = exact @ signal + rng.normal(0, 0.5, rows)
    noisy, x = exact + rng.normal(0, 0.3, exact.shape), model.x
    model.rows.add(sum((x[j] - x[j - 1]) ** 2 for j in range(1, size)) <= 0.6 * sum(np.diff(signal) ** 2))
    squares = sum((dot(noisy[i], x) - observed[i]) ** 2 for i in range(rows))
    return with_goal(model, pyo.minimize, squares / (1 + sum(x[j] * x[j] for j in x)))


def product(factors: int, rows: int, size: int, seed: int) -> Model:
    """The least product of positive affine functions over a polytope."""
    rng, model = np.random.default_rng(seed), new_model(size, bounds=(0, 1))
    for draws in rng.random((rows, size + 1)):
        row = 2 * draws[:size] - 1
        model.rows.add(dot(row, model.x) <= row.sum() + 2 * draws[size])
    terms = [dot(row, model.x) + 0.1 for row in rng.random((factors, size))]
    return with_goal(model, pyo.minimize, pyo.prod(terms))
