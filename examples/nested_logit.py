"""The products to offer for the most revenue, when customers choose first a category and then a product."""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import report

CATEGORIES, PRODUCTS, NO_PURCHASE = 3, 5, 4.0
rng = np.random.default_rng(0)
appeal, price = rng.uniform(1, 9, (2, CATEGORIES, PRODUCTS))
dissimilarity = rng.uniform(0.4, 1.6, CATEGORIES)

m = pyo.ConcreteModel()
m.offered = pyo.Var(range(CATEGORIES), range(PRODUCTS), domain=pyo.Binary)
offered = np.array(list(m.offered.values())).reshape(CATEGORIES, PRODUCTS)
size = 0.5 + (appeal * offered).sum(axis=1)
spending, pull = (appeal * price * offered).sum(axis=1) / size, size**dissimilarity
m.revenue = pyo.Objective(expr=sum(pull * spending) / (NO_PURCHASE + sum(pull)), sense=pyo.maximize)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"Revenue {result.value:.4f} from each customer ({result.status})")
for category, products in enumerate(offered):
    print(f"  category {category}: products {[j for j, x in enumerate(products) if x.value > 0.5]}")
