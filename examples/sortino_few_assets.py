"""The portfolio of at most four assets with the most return for its downside risk."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MinExpression

from pyomo_frac import report

ASSETS, DAYS, MOST_HELD = 10, 120, 4
rng = np.random.default_rng(1)
returns = rng.normal(0.002, 0.01, (DAYS, ASSETS)) + rng.normal(0, 0.004, (DAYS, 1))

m = pyo.ConcreteModel()
m.weight = pyo.Var(range(ASSETS), bounds=(0, 1))
m.held = pyo.Var(range(ASSETS), domain=pyo.Binary)
m.invested = pyo.Constraint(expr=sum(m.weight.values()) == 1)
m.only_if_held = pyo.Constraint(range(ASSETS), rule=lambda m, asset: m.weight[asset] <= m.held[asset])
m.few = pyo.Constraint(expr=sum(m.held.values()) <= MOST_HELD)
daily = returns @ np.array(list(m.weight.values()))
downside = pyo.sqrt(sum(MinExpression((day, 0)) ** 2 for day in daily) / DAYS)
m.sortino = pyo.Objective(expr=sum(daily) / DAYS / downside, sense=pyo.maximize)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"Sortino ratio {result.value:.4f} ({result.status})")
for asset, weight in m.weight.items():
    if weight.value > 1e-3:
        print(f"  asset {asset}: {weight.value:6.1%}")
