"""First tries from logistics, marketing and finance."""

import numpy as np
import pyomo.environ as pyo
from numpy.random import Generator

from benchmarks.models.modelling import Model, dot, double_sum, new_model, simplex_model, with_goal


def _covariance(rng: Generator, assets: int) -> np.ndarray:
    """A market factor, three sectors and each asset's own risk."""
    loadings = np.c_[rng.normal(0.15, 0.04, assets), rng.normal(0, 0.07, (assets, 3))]
    return loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.3, assets) ** 2)


def freight_margin(rng: Generator) -> Model:
    """Profit per truck hour, from 25 depots to 120 customers who each take a range of tonnes."""
    depots, customers = rng.uniform(0, 400, (25, 2)), rng.uniform(0, 400, (120, 2))
    km = np.linalg.norm(depots[:, None] - customers, axis=2)
    model = new_model(km.size, domain=pyo.NonNegativeReals)
    tonnes = np.array(list(model.x.values())).reshape(km.shape)
    for sent in tonnes:
        model.rows.add(sum(sent) <= rng.uniform(200, 500))
    for received, order in zip(tonnes.T, rng.uniform(20, 80, 120), strict=True):
        model.rows.add((0.6 * order, sum(received), order))
    profit = dot((rng.uniform(25, 45, 120) - 0.11 * km).ravel(), model.x) - 20_000
    return with_goal(model, pyo.maximize, profit / (300 + dot((0.08 + km / 600).ravel(), model.x)))


def cutting_yield(rng: Generator) -> Model:
    """The share of steel that is sold, when bars of three lengths are cut by 80 patterns."""
    lengths, orders = rng.integers(400, 2600, 12), rng.integers(20, 120, 12)
    bars, patterns = rng.choice([6000, 8000, 12000], 80), np.zeros((80, 12))
    for pattern, left in zip(patterns, bars.tolist(), strict=True):
        while left >= lengths.min():
            piece = rng.choice(np.flatnonzero(lengths <= left))
            pattern[piece] += 1
            left -= lengths[piece]
    model = new_model(80, domain=pyo.NonNegativeIntegers)
    for pieces, order in zip(patterns.T, orders.tolist(), strict=True):
        model.rows.add((order, dot(pieces, model.x), 1.1 * order + 2))
    return with_goal(model, pyo.maximize, dot(patterns @ lengths, model.x) / dot(bars, model.x))


def cost_per_customer(rng: Generator) -> Model:
    """Advertising on 30 channels, of which a third respond along an S-curve and the others saturate."""
    model = new_model(30, bounds=(0, 200))
    reach, half = rng.uniform(200, 3000, 30), rng.uniform(10, 80, 30)
    powers = [2 if channel % 3 == 0 else 1 for channel in model.x]
    won = sum(reach[j] * model.x[j] ** n / (half[j] ** n + model.x[j] ** n) for j, n in enumerate(powers))
    model.rows.add((400, sum(model.x.values()), 1500))
    return with_goal(model, pyo.minimize, 1000 * (150 + sum(model.x.values())) / won)


def information_ratio(rng: Generator) -> Model:
    """Active return over tracking error for 80 stocks, with a limit on turnover."""
    model, index = simplex_model(80), rng.dirichlet(np.full(80, 3.0))
    active = [model.x[j] - index[j] for j in model.x]
    risk = _covariance(rng, 80)
    model.rows.add(sum(abs(weight) for weight in active) <= 0.4)
    variance = sum(risk[i, j] * active[i] * active[j] for i in model.x for j in model.x)
    excess = dot(rng.normal(0, 0.02, 80), active) - 0.002
    return with_goal(model, pyo.maximize, excess / pyo.sqrt(variance))


def risk_parity(rng: Generator) -> Model:
    """Shares of risk as equal as a cap on the weights allows, for eight asset classes."""
    model, risk = simplex_model(8), _covariance(rng, 8)
    model.x.setub(0.14)
    variance = double_sum(risk, model.x)
    shares = [model.x[j] * dot(risk[j], model.x) / variance for j in model.x]
    return with_goal(model, pyo.minimize, sum((share - 1 / 8) ** 2 for share in shares))


def return_on_capital(rng: Generator) -> Model:
    """The mean return of a bank's six divisions, which each have 25 loan books and share the funding."""
    model = new_model(150, bounds=(5, 100))
    weight = rng.uniform(0.2, 1.2, 150)
    spread = 0.015 * weight + rng.normal(0.004, 0.004, 150)
    model.rows.add(sum(model.x.values()) == 7000)
    model.rows.add(dot(weight, model.x) <= 4800)
    model.rows.add(dot(rng.random(150) < 0.3, model.x) <= 1800)
    returns = []
    for books in np.arange(150).reshape(6, 25):
        loans = [model.x[j] for j in books.tolist()]
        returns.append((dot(spread[books], loans) - 3) / (10 + 0.12 * dot(weight[books], loans)))
    return with_goal(model, pyo.maximize, sum(returns) / 6)


def return_on_inventory(rng: Generator) -> Model:
    """Gross margin over the value of stock: which of 40 items to list, with pooled safety stock."""
    model = new_model(40, domain=pyo.Binary)
    sales, cost = rng.lognormal(6, 0.8, 40), rng.uniform(3, 40, 40)
    margin = sales * cost * rng.uniform(0.15, 0.6, 40)
    model.rows.add(dot(margin, model.x) >= 0.6 * margin.sum())
    model.rows.add(dot(rng.uniform(1, 4, 40), model.x) <= 60)
    cycle = dot(cost * np.sqrt(sales * 100 / cost), model.x)
    safety = 1.65 * pyo.sqrt(dot((cost * sales * rng.uniform(0.02, 0.1, 40)) ** 2, model.x))
    return with_goal(model, pyo.maximize, dot(margin, model.x) / (cycle + safety))


def store_sites(rng: Generator) -> Model:
    """Two new stores anywhere in a town of 40 districts, with four rivals and Huff's law of attraction."""
    model, districts = new_model(4, bounds=(0, 10)), rng.uniform(0, 10, (40, 2))
    rivals = (1 / (0.5 + ((districts[:, None] - rng.uniform(0, 10, (4, 2))) ** 2).sum(2))).sum(1)
    x, sales = model.x, 0
    for (east, north), rival in zip(districts, rivals, strict=True):
        pull = sum(1 / (0.5 + (x[k] - east) ** 2 + (x[k + 1] - north) ** 2) for k in (0, 2))
        sales += rng.uniform(1, 10) * pull / (pull + rival)
    return with_goal(model, pyo.maximize, sales)


def voyage_speeds(rng: Generator) -> Model:
    """A ship's profit per day over 14 legs, with a limit on its carbon per mile."""
    model, miles = new_model(14, bounds=(10, 22)), rng.uniform(300, 3000, 14)
    days = sum(miles[leg] / (24 * model.x[leg]) for leg in model.x) + 18
    burn = rng.uniform(0.009, 0.014, 14)
    fuel = sum(burn[leg] * model.x[leg] ** 3 * miles[leg] / (24 * model.x[leg]) for leg in model.x)
    model.rows.add(3.114 * fuel / miles.sum() <= 0.36)
    return with_goal(model, pyo.maximize, (210 * miles.sum() - 600 * fuel) / days - 18_000)


def even_workloads(rng: Generator) -> Model:
    """The coefficient of variation of hours, when 20 accounts go to four teams of different speeds."""
    model = new_model(80, domain=pyo.Binary)
    takes = np.array(list(model.x.values())).reshape(4, 20)
    for teams in takes.T:
        model.rows.add(sum(teams) == 1)
    hours = (rng.uniform(10, 80, 20) * rng.uniform(0.8, 1.25, (4, 20))).round()
    loads = [dot(row, team) for row, team in zip(hours, takes, strict=True)]
    mean = sum(loads) / 4
    return with_goal(model, pyo.minimize, pyo.sqrt(sum((load - mean) ** 2 for load in loads) / 4) / mean)
