"""A sum of two ratios, maximized to a proved global optimum."""

import pyomo.environ as pyo

from pyomo_frac import SumOfRatios, report

m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 4))
m.y = pyo.Var(bounds=(0, 4))
m.budget = pyo.Constraint(expr=m.x + m.y <= 5)
ratios = [(3 * m.x + m.y + 2, m.x + 2 * m.y + 1), (m.x + 4 * m.y, 2 * m.x + m.y + 3)]
m.goal = SumOfRatios(ratios, sense=pyo.maximize)
results = pyo.SolverFactory("fracopt").solve(m)
print(report(results))
print(f"x = {m.x.value:g}, y = {m.y.value:g}")
