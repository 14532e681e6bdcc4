"""The pipe diameters and the pump head with the least yearly cost for a water main.

Wide pipes cost more to lay, and narrow ones lose more head to friction. Costs and losses are sums of products
of powers, so the model is a geometric program, which fracopt notices by itself.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import report

length = np.array([900, 1400, 700, 1100, 600])  # Metres, from the pump to the last village.
flow = np.array([0.30, 0.24, 0.15, 0.09, 0.04])  # Cubic metres a second.
friction = 10.7 * length * (flow / 130) ** 1.85  # Hazen and Williams: the loss is friction / diameter**4.87.
LIFT, FASTEST = 35, 1.6  # Metres, and metres a second.
PIPE_COST, ENERGY_COST, PUMP_COST = 45, 9000, 300

m = pyo.ConcreteModel()
m.pipes = pyo.RangeSet(0, len(length) - 1)
m.diameter = pyo.Var(m.pipes, bounds=(0.05, 2))
m.head = pyo.Var(bounds=(1, 200))
m.reaches = pyo.Constraint(expr=LIFT + sum(friction[k] / m.diameter[k] ** 4.87 for k in m.pipes) <= m.head)
m.speed = pyo.Constraint(m.pipes, rule=lambda m, k: flow[k] / (np.pi / 4 * m.diameter[k] ** 2) <= FASTEST)
laying = sum(PIPE_COST * length[k] * m.diameter[k] ** 1.3 for k in m.pipes)
m.cost = pyo.Objective(expr=laying + ENERGY_COST * flow[0] * m.head + PUMP_COST * m.head**0.7)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"{result.value:,.0f} a year ({result.status}, by {', '.join(result.engines)})")
print(
    f"A head of {m.head.value:.1f} m, and diameters in mm:", [round(1000 * d()) for d in m.diameter.values()]
)
