"""Split a network in two by the normalized cut of Shi and Malik.

The weight of the edges that are cut is divided by the total degree of each side. That rules out the trivial
answer of a minimum cut, which is to cut off one loosely attached node.
"""

import itertools

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import report

NODES, REACH = 16, 0.45
place = np.random.default_rng(2).random((NODES, 2))
distance = {(i, j): np.linalg.norm(place[i] - place[j]) for i, j in itertools.combinations(range(NODES), 2)}
weight = {edge: 1 - length / REACH for edge, length in distance.items() if length < REACH}
degree = [sum(w for edge, w in weight.items() if node in edge) for node in range(NODES)]

m = pyo.ConcreteModel()
m.inside = pyo.Var(range(NODES), domain=pyo.Binary)
m.inside[0].fix(1)  # The two sides are interchangeable.
m.some_outside = pyo.Constraint(expr=sum(m.inside.values()) <= NODES - 1)
m.cut = pyo.Expression(expr=sum(w * abs(m.inside[i] - m.inside[j]) for (i, j), w in weight.items()))
volume = sum(degree[node] * m.inside[node] for node in m.inside)
m.normalized_cut = pyo.Objective(expr=m.cut / volume + m.cut / (sum(degree) - volume))
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"Normalized cut {result.value:.4f} ({result.status}), through edges of weight {pyo.value(m.cut):.3f}")
print("One side:", [node for node in m.inside if m.inside[node].value > 0.5])
