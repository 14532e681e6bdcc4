"""Score clinics by data envelopment analysis, in the ratio form of Charnes, Cooper and Rhodes.

Each clinic may value inputs and outputs as suits it best, provided that no clinic then scores above 1.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import report

CLINICS = 12
rng = np.random.default_rng(5)
inputs = rng.integers(10, 40, (CLINICS, 2))  # Doctors and nurses.
outputs = (inputs @ [[9, 3], [4, 2]] * rng.uniform(0.5, 1, (CLINICS, 2))).round()  # Visits and treatments.

m = pyo.ConcreteModel()
m.clinics = pyo.RangeSet(0, CLINICS - 1)
m.input_price = pyo.Var([0, 1], domain=pyo.NonNegativeReals)
m.output_price = pyo.Var([0, 1], domain=pyo.NonNegativeReals)
worth = outputs @ np.array(list(m.output_price.values()))
cost = inputs @ np.array(list(m.input_price.values()))
m.at_most_one = pyo.Constraint(m.clinics, rule=lambda m, clinic: worth[clinic] / cost[clinic] <= 1)
m.score = pyo.Objective(expr=0, sense=pyo.maximize)

solver, scores = pyo.SolverFactory("fracopt"), []
for clinic in m.clinics:
    m.score.set_value(worth[clinic] / cost[clinic])
    scores.append(report(solver.solve(m)).value)
    peers = [other for other in m.clinics if pyo.value(worth[other] / cost[other]) > 1 - 1e-6]
    remark = "efficient" if clinic in peers else f"outdone by clinics {peers}"
    print(f"Clinic {clinic}: score {scores[-1]:.3f}, {remark}")
