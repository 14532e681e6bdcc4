"""The mix of solar and wind with the least cost for each MWh of a steady load served, hour by hour."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MinExpression

from pyomo_frac import report

HOURS, LOAD_MW = 8760, 10
GRID_COST, SOLAR_COST, WIND_COST = 900_000, 45_000, 110_000  # A year, and a year for each MW.
rng = np.random.default_rng(0)
sun = np.maximum(np.sin(np.arange(HOURS) * np.pi / 12), 0) * rng.uniform(0.3, 1, HOURS)
breeze = rng.beta(1.2, 2.2, HOURS)

m = pyo.ConcreteModel()
m.solar, m.wind = pyo.Var(bounds=(0, 60)), pyo.Var(bounds=(0, 60))
output = [s * m.solar + b * m.wind for s, b in zip(sun.tolist(), breeze.tolist(), strict=True)]
served = sum(MinExpression((power, LOAD_MW)) for power in output)
m.cost = pyo.Objective(expr=(GRID_COST + SOLAR_COST * m.solar + WIND_COST * m.wind) / served)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"{result.value:.2f} for each MWh ({result.status})")
print(f"{m.solar.value:.1f} MW of solar and {m.wind.value:.1f} MW of wind")
