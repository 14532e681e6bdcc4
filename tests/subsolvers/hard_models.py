"""Small models, within every vendor's free licence, that keep a solver busy."""

import numpy as np
import pyomo.environ as pyo


def market_split(rows=6):
    """Cornuejols and Dawande's MILP. Points come at once, and a proof takes hours."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, 10 * rows - 10))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(weights.shape[1]), domain=pyo.Binary)
    m.short = pyo.Var(range(rows), bounds=(0, 5000))
    m.rows = pyo.ConstraintList()
    for i, row in enumerate(weights.tolist()):
        m.rows.add(sum(w * m.x[j] for j, w in enumerate(row)) + m.short[i] == sum(row) // 2)
    m.goal = pyo.Objective(expr=sum(m.short.values()))
    return m


def two_ratios():
    """The greatest value is 7.2, at (0, 3)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 3))
    m.budget = pyo.Constraint(expr=m.x + m.y <= 4)
    m.goal = pyo.Objective(expr=(m.x + 1) / (m.y + 2) + (2 * m.y + 1) / (m.x + 1), sense=pyo.maximize)
    return m
