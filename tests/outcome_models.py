"""Applications with few outcomes, for the tests of the outcome search."""

import math

import numpy as np
import pyomo.environ as pyo


def _start(count, seed, **domain):
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(count), **domain), pyo.ConstraintList()
    return model, list(model.x.values()), np.random.default_rng(seed)


def _with_goal(model, sense, goal):
    model.goal = pyo.Objective(expr=goal, sense=sense)
    return model


def _dot(weights, parts):
    return sum(float(weight) * part for weight, part in zip(weights, parts, strict=True))


def quadratic(matrix, x):
    return sum(left * _dot(row, x) for left, row in zip(x, matrix, strict=True))


def return_on_inventory(items, seed):
    """Prices and order quantities for the best profit over the capital that is tied up."""
    model, price, rng = _start(items, seed, bounds=(5, 30))
    model.lot = pyo.Var(range(items), bounds=(1, 400))
    cost, market, setup = rng.uniform(3, 8, items), rng.uniform(2e3, 2e4, items), rng.uniform(10, 40, items)
    profit = 0
    for j, lot in model.lot.items():
        demand = market[j] * price[j] ** -1.8
        profit += (price[j] - cost[j]) * demand - setup[j] * demand / lot - 0.1 * cost[j] * lot
    return _with_goal(model, pyo.maximize, profit / (200 * items + _dot(cost / 2, model.lot.values())))


def valve_point_dispatch(units, seed):
    """Meet a demand at the least fuel cost, which has ripples, under a cap on emissions."""
    model, power, rng = _start(units, seed, bounds=(50, 300))
    slope, bend, ripple = (
        rng.uniform(7, 9, units),
        rng.uniform(1e-3, 5e-3, units),
        rng.uniform(50, 150, units),
    )
    model.rows.add(sum(power) == 190 * units)
    model.rows.add(_dot(rng.uniform(0.5, 1.5, units), [p**2 for p in power]) <= 38_000 * units)
    ripples = [
        abs(pyo.sin(pace * (p - 50))) for pace, p in zip(rng.uniform(0.03, 0.08, units), power, strict=True)
    ]
    fuel = _dot(slope, power) + _dot(bend, [p**2 for p in power]) + _dot(ripple, ripples)
    return _with_goal(model, pyo.minimize, fuel)


def carriers(count, seed):
    """The sum of two cells' bits per joule, with carriers that can be switched off and one power budget."""
    model, power, rng = _start(count, seed, bounds=(0, 2))
    model.on = pyo.Var(range(count), domain=pyo.Binary)
    rates = [pyo.log(1 + gain * p) for gain, p in zip(rng.exponential(8, count), power, strict=True)]
    drawn = [2.5 * p + 0.3 * model.on[j] for j, p in enumerate(power)]
    for j, p in enumerate(power):
        model.rows.add(p <= 2 * model.on[j])
    model.rows.add(sum(power) <= 0.08 * count)
    cells = (sum(rates[cell::2]) / (0.2 * count + sum(drawn[cell::2])) for cell in (0, 1))
    return _with_goal(model, pyo.maximize, sum(cells))


def sparse_discriminant(size, seed):
    """A generalized Rayleigh quotient plus a quadratic form, on the sphere."""
    model, x, rng = _start(size, seed)
    between, within, penalty = rng.normal(size=(3, size, size))
    model.rows.add(sum(v**2 for v in x) == 1)
    spread = quadratic(within @ within.T / size + 0.3 * np.eye(size), x)
    goal = quadratic(between @ between.T / size, x) / spread + quadratic((penalty + penalty.T) / 2, x)
    return _with_goal(model, pyo.maximize, goal)


def advertising(brands, seed):
    """Spend a budget with S-shaped responses, for the best margin on the market shares in two segments."""
    model, spend, rng = _start(brands, seed, bounds=(0, 10))
    model.rows.add(sum(spend) <= 1.5 * brands)
    margin, goal = rng.uniform(1, 3, brands), 0
    for size in (0.6, 0.4):
        reach, half = rng.uniform(0.5, 2, brands), rng.uniform(4, 25, brands)
        pull = [0.05 + reach[j] * s**2 / (half[j] + s**2) for j, s in enumerate(spend)]
        market = 0.3 * brands + sum(pull)
        goal += size * sum(margin[j] * (pull[j] / market) for j in range(brands))
    return _with_goal(model, pyo.maximize, goal)


def nested_logit(nests, products, seed, choice="offer", shown=None, shelf=None, spelling="ratio"):
    """Which products to "offer" in each nest, at what "price", or "both", for the best expected profit.

    At most `shown` products are offered in a nest, and all of them fit on a `shelf`.
    """
    model, offered, rng = _start(nests * products, seed, domain=pyo.Binary)
    appeal, margin, slope, room = rng.uniform((0, 1, 0.3, 1), (2, 9, 0.8, 3), (len(offered), 4)).T
    if choice == "offer":
        pull, gain = [math.exp(a) * on for a, on in zip(appeal, offered, strict=True)], margin
    else:
        model.price = pyo.Var(range(len(offered)), bounds=(1, 25))
        pull = [pyo.exp(appeal[j] - slope[j] * price) for j, price in model.price.items()]
        pull = pull if choice == "price" else [on * part for on, part in zip(offered, pull, strict=True)]
        gain = [price - 0.5 * margin[j] for j, price in model.price.items()]
    if shelf:
        model.rows.add(_dot(room, offered) <= shelf)
    sizes, gains = [], []
    for nest in range(nests):
        own = range(nest * products, (nest + 1) * products)
        sizes.append(rng.uniform(0.1, 1) + sum(pull[j] for j in own))
        gains.append(sum(gain[j] * pull[j] for j in own) / sizes[-1])
        if shown:
            model.rows.add(sum(offered[j] for j in own) <= shown)
    weights = [size ** rng.uniform(0.3, 2.5 if choice == "offer" else 1) for size in sizes]
    market, pairs = 10 + sum(weights), list(zip(weights, gains, strict=True))
    if spelling == "shares":
        return _with_goal(model, pyo.maximize, sum(weight / market * gain for weight, gain in pairs))
    return _with_goal(model, pyo.maximize, sum(weight * gain for weight, gain in pairs) / market)
