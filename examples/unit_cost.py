"""Which production lines should run, and how hard, for the lowest cost a tonne?

More output spreads the overhead, but needs further lines with their set-up costs and dearer production.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import report

LINES, OVERHEAD, ORDERS, MARKET, LABOUR_HOURS = 7, 9000, 300, 900, 1100
rng = np.random.default_rng(6)
setup_cost = rng.integers(500, 3000, LINES)
tonne_cost = rng.integers(15, 40, LINES)
tonne_hours = rng.uniform(1, 2.5, LINES)
capacity = rng.integers(100, 300, LINES)
smallest_run = 0.4 * capacity

m = pyo.ConcreteModel()
m.lines = pyo.RangeSet(0, LINES - 1)
m.runs = pyo.Var(m.lines, domain=pyo.Binary)
m.tonnes = pyo.Var(m.lines, domain=pyo.NonNegativeReals)
m.at_most = pyo.Constraint(m.lines, rule=lambda m, k: m.tonnes[k] <= capacity[k] * m.runs[k])
m.at_least = pyo.Constraint(m.lines, rule=lambda m, k: m.tonnes[k] >= smallest_run[k] * m.runs[k])
m.labour = pyo.Constraint(expr=sum(tonne_hours[k] * m.tonnes[k] for k in m.lines) <= LABOUR_HOURS)
m.output = pyo.Expression(expr=sum(m.tonnes.values()))
m.sales = pyo.Constraint(expr=(ORDERS, m.output, MARKET))
cost = OVERHEAD + sum(setup_cost[k] * m.runs[k] + tonne_cost[k] * m.tonnes[k] for k in m.lines)
m.unit_cost = pyo.Objective(expr=cost / m.output)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(
    f"{result.value:.2f} a tonne, on {pyo.value(m.output):.0f} tonnes ({result.status}, by {result.method})"
)
for k in m.lines:
    if m.runs[k].value > 0.5:
        print(f"  line {k}: {m.tonnes[k].value:.0f} of {capacity[k]} tonnes")
