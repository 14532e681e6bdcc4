"""Large plans with one ratio as their objective. The order of the draws is part of each definition."""

import itertools
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MinExpression

from benchmarks.models.modelling import Model, dot, new_model, with_goal

HOURS_A_YEAR = 8760


def _two_plants(hours: int, seed: int) -> tuple[Model, Any, list[Any]]:
    """The model, the cost of the capacities, and each hour's output as a share of the load."""
    model = new_model(2, bounds=(0, 5))
    availability = np.random.default_rng(seed).random((hours, 2))
    return model, 900 + 550 * model.x[0] + 1400 * model.x[1], [dot(hour, model.x) for hour in availability]


def clipped_cost(hours: int, seed: int) -> Model:
    """The levelised cost of two plants whose output beyond the load is curtailed."""
    model, cost, outputs = _two_plants(hours, seed)
    served = 100 / hours * sum(MinExpression((output, 1)) for output in outputs)
    return with_goal(model, pyo.minimize, cost / served)


def clipped_cost_lifted(hours: int, seed: int) -> Model:
    """`clipped_cost` by hand: a variable for each minimum, and a row that keeps the denominator from 0."""
    model, cost, outputs = _two_plants(hours, seed)
    model.served = pyo.Var(range(hours), bounds=(0, 1))
    for hour, output in enumerate(outputs):
        model.rows.add(model.served[hour] <= output)
    served = 100 / hours * sum(model.served.values())
    model.rows.add(served >= 1)
    return with_goal(model, pyo.minimize, cost / served)


def storage(hours: int, seed: int) -> Model:
    """The levelised cost of solar panels and a battery that serve at least 70% of a load."""
    rng, m = np.random.default_rng(seed), Model()
    sun = np.maximum(np.sin(np.arange(hours) * np.pi / 12), 0) * rng.uniform(0.3, 1, hours)
    load = rng.uniform(50, 100, hours)
    m.panels = pyo.Var(domain=pyo.NonNegativeReals)
    m.battery = pyo.Var(domain=pyo.NonNegativeReals)
    for name in "served", "charge", "draw", "stored":
        m.add_component(name, pyo.Var(range(hours), domain=pyo.NonNegativeReals))
    m.rows = pyo.ConstraintList()
    for t in range(hours):
        m.served[t].setub(load[t])
        m.rows.add(m.served[t] + m.charge[t] <= sun[t] * m.panels + m.draw[t])
        m.rows.add(m.stored[t] == m.stored[(t - 1) % hours] + 0.9 * m.charge[t] - m.draw[t])
        m.rows.add(m.stored[t] <= m.battery)
    m.rows.add(sum(m.served.values()) >= 0.7 * load.sum())
    cost = (1e6 + 6e4 * m.panels + 2e4 * m.battery) * hours / HOURS_A_YEAR
    return with_goal(m, pyo.minimize, cost / sum(m.served.values()))


def margin(products: int, periods: int, seed: int) -> Model:
    """Profit over revenue in a production plan. Both are free variables that rows define."""
    rng, m = np.random.default_rng(seed), Model()
    demand, cost = (rng.uniform(*ends, (products, periods)) for ends in ((20, 100), (3, 9)))
    price, hours = (rng.uniform(*ends, products) for ends in ((8, 20), (0.5, 2)))
    cells = list(itertools.product(range(products), range(periods)))
    for name in "make", "keep", "sell":
        m.add_component(name, pyo.Var(cells, domain=pyo.NonNegativeReals))
    m.profit, m.revenue = pyo.Var(), pyo.Var()
    m.rows = pyo.ConstraintList()
    for t in range(periods):
        m.rows.add(sum(hours[p] * m.make[p, t] for p in range(products)) <= 50 * products)
    for p, t in cells:
        opening_stock = m.keep[p, t - 1] if t else 0
        m.rows.add(m.keep[p, t] == opening_stock + m.make[p, t] - m.sell[p, t])
        m.rows.add((0.3 * demand[p, t], m.sell[p, t], demand[p, t]))
    m.rows.add(m.revenue == sum(price[p] * m.sell[p, t] for p, t in cells))
    expenses = sum(cost[cell] * m.make[cell] + 0.3 * m.keep[cell] + 60 for cell in cells)
    m.rows.add(m.profit == m.revenue - expenses)
    return with_goal(m, pyo.maximize, m.profit / m.revenue)


def unit_cost(plants: int, markets: int, seed: int) -> Model:
    """Capacitated plant location, for the least cost of a unit shipped."""
    rng, m = np.random.default_rng(seed), Model()
    plant_sites, market_sites = rng.random((plants, 2)), rng.random((markets, 2))
    freight = 10 * np.linalg.norm(plant_sites[:, None] - market_sites, axis=2)
    demand, capacity = rng.uniform(5, 35, markets), rng.uniform(10, 160, plants)
    capacity *= 3 * demand.sum() / capacity.sum()
    m.open = pyo.Var(range(plants), domain=pyo.Binary)
    m.ship = pyo.Var(range(plants), range(markets), domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for j in range(markets):
        m.rows.add((0.5 * demand[j], sum(m.ship[i, j] for i in range(plants)), demand[j]))
    for i in range(plants):
        m.rows.add(sum(m.ship[i, j] for j in range(markets)) <= capacity[i] * m.open[i])
    cost = dot(50 + 20 * capacity**0.5, m.open) + sum(freight[route] * m.ship[route] for route in m.ship)
    return with_goal(m, pyo.minimize, cost / sum(m.ship.values()))
