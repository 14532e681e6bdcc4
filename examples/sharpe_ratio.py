"""The long-only portfolio with the most excess return for its risk, written just as it is defined."""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import report

ASSETS = 12
rng = np.random.default_rng(2)
excess_return = rng.uniform(0.01, 0.1, ASSETS)
factor_loadings = rng.normal(0.06, 0.05, (ASSETS, 3))
covariance = factor_loadings @ factor_loadings.T + np.diag(rng.uniform(0.1, 0.25, ASSETS) ** 2)

m = pyo.ConcreteModel()
m.weight = pyo.Var(range(ASSETS), bounds=(0, 1))
m.invested = pyo.Constraint(expr=sum(m.weight.values()) == 1)
weights = np.array(list(m.weight.values()))
m.gain = pyo.Expression(expr=excess_return @ weights)
m.risk = pyo.Expression(expr=pyo.sqrt(weights @ (covariance @ weights)))
m.sharpe = pyo.Objective(expr=m.gain / m.risk, sense=pyo.maximize)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"Sharpe ratio {result.value:.4f} ({result.status})")
print(f"Excess return {pyo.value(m.gain):.2%} at a volatility of {pyo.value(m.risk):.2%}")
for asset, weight in m.weight.items():
    if weight.value > 1e-3:
        print(f"  asset {asset:2}: {weight.value:6.1%}")
