"""Which power plants to build: the frontier between the cost and the carbon of each MWh.

Both objectives are ratios and the choices are binary, so the frontier is a broken one. A weighted sum of the
two objectives would miss the points in its dents.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import frontier

plants = ["coal", "gas", "peaker", "biomass", "hydro", "wind", "solar", "nuclear"]
output = np.array([40, 30, 8, 10, 15, 22, 12, 45])  # Mean MW.
cost = output * [48, 57, 95, 88, 70, 64, 61, 104]  # An hour.
carbon = output * [900, 400, 550, 200, 20, 12, 40, 10]  # Kilograms an hour.
GRID_COST, LEAST_OUTPUT, MOST_OUTPUT = 500, 60, 100

m = pyo.ConcreteModel()
m.build = pyo.Var(plants, domain=pyo.Binary)
build = np.array(list(m.build.values()))
m.demand = pyo.Constraint(expr=(LEAST_OUTPUT, output @ build, MOST_OUTPUT))
m.cost = pyo.Objective(expr=(GRID_COST + cost @ build) / (output @ build))
m.carbon = pyo.Objective(expr=(carbon @ build) / (output @ build))
front = frontier(m, [m.cost, m.carbon], tolerance=0.01)

print(f"{len(front)} plans ({front.status})")
for number, row in enumerate(front):
    front.load(m, number)
    built = ", ".join(plant for plant in plants if m.build[plant].value > 0.5)
    print(f"  {row['cost']:5.1f} and {row['carbon']:3.0f} kg for each MWh: {built}")
