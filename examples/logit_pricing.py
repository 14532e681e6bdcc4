"""The prices that earn the most from two segments of customers, each choosing by a logit model.

Bargain hunters are many and leave as prices rise, while loyal customers are few and stay. Each product can be
priced for either segment, so profit has many local maxima.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import report

PRODUCTS, HIGHEST_PRICE = 20, 60
segment_share, price_sensitivity = np.array([0.85, 0.15]), np.array([0.5, 0.08])
rng = np.random.default_rng(0)
cost = rng.uniform(2, 6, PRODUCTS)
quality = rng.normal([[4.0], [-0.5]], 0.5, (2, PRODUCTS))

m = pyo.ConcreteModel()
m.price = pyo.Var(range(PRODUCTS), bounds=lambda m, j: (cost[j], HIGHEST_PRICE))


def profit_from(segment):
    """The expected profit on one customer. Buying nothing has the appeal 1."""
    appeal = [pyo.exp(quality[segment, j] - price_sensitivity[segment] * m.price[j]) for j in m.price]
    return sum((m.price[j] - cost[j]) * appeal[j] for j in m.price) / (1 + sum(appeal))


m.profit = pyo.Objective(expr=segment_share @ [profit_from(0), profit_from(1)], sense=pyo.maximize)
result = report(pyo.SolverFactory("fracopt").solve(m, rel_gap=1e-4))

print(f"Profit on each customer {result.value:.3f} ({result.status}: no prices earn over {result.bound:.3f})")
for product, price in m.price.items():
    print(f"  product {product:2}: costs {cost[product]:.2f}, sells at {price.value:5.2f}")
