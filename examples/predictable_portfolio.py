"""The portfolio whose swings a forecast explains best, with swings measured by absolute deviation.

Lo and MacKinlay's maximal predictability is a ratio of variances. With absolute deviations it falls in the
class of Jin and Hou: a convex function over a convex function, which can have many local maxima.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import SumOfRatios, report

ASSETS, MONTHS, LARGEST_HOLDING = 4, 12, 0.6
rng = np.random.default_rng(3)
indicators = rng.normal(size=(MONTHS, 2))  # Known at the start of each month.
returns = indicators @ rng.normal(size=(2, ASSETS)) + rng.normal(0, 2, (MONTHS, ASSETS))
indicators -= indicators.mean(axis=0)
swings = returns - returns.mean(axis=0)
forecast_swings = indicators @ np.linalg.lstsq(indicators, swings, rcond=None)[0]

m = pyo.ConcreteModel()
m.weight = pyo.Var(range(ASSETS), bounds=(0, LARGEST_HOLDING))
m.invested = pyo.Constraint(expr=sum(m.weight.values()) == 1)
weights = np.array(list(m.weight.values()))
forecast_deviation = sum(abs(month @ weights) for month in forecast_swings)
actual_deviation = sum(abs(month @ weights) for month in swings)
m.predictability = SumOfRatios([(forecast_deviation, actual_deviation)], sense=pyo.maximize)
result = report(pyo.SolverFactory("fracopt").solve(m, rel_gap=1e-4))

print(f"Predictability {result.value:.4f} ({result.status}: no portfolio exceeds {result.bound:.4f})")
alone = np.abs(forecast_swings).sum(axis=0) / np.abs(swings).sum(axis=0)
for asset, weight in m.weight.items():
    print(f"  asset {asset}: weight {weight.value:6.1%}, predictability on its own {alone[asset]:.4f}")
