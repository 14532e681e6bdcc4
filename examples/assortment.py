"""Which products should a shop stock, if each segment of its customers chooses by a logit model?

A customer picks among the stocked products in proportion to their appeal, and buying nothing has the
appeal 1. So a cheap product wins some new sales, but takes others from dearer products.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import SumOfRatios, report

PRODUCTS, SHELF_SPACE = 20, 5
segment_share = [0.4, 0.3, 0.2, 0.1]
rng = np.random.default_rng(1)
price = rng.uniform(20, 100, PRODUCTS).round()
price_sensitivity = np.array([0.06, 0.04, 0.02, 0.01])
appeal = np.exp(rng.normal(1, 1, (len(segment_share), PRODUCTS)) - np.outer(price_sensitivity, price))

m = pyo.ConcreteModel()
m.stock = pyo.Var(range(PRODUCTS), domain=pyo.Binary)
m.shelf = pyo.Constraint(expr=sum(m.stock.values()) <= SHELF_SPACE)
stock = np.array(list(m.stock.values()))
m.revenue = SumOfRatios(
    [((price * liking) @ stock, 1 + liking @ stock) for liking in appeal],
    weights=segment_share,
    sense=pyo.maximize,
)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"Expected revenue a customer: {result.value:.2f} ({result.status})")
for product in m.stock:
    if m.stock[product].value > 0.5:
        print(f"  stock product {product:2} at a price of {price[product]:.0f}")
for share, spending in zip(segment_share, result.ratios, strict=True):
    print(f"  the segment with {share:.0%} of the customers spends {spending:.2f}")
