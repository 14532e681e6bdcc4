"""Approximate exp on [-1, 1] by a quadratic over a quadratic, with the smallest worst error on a grid."""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import MaxOfRatios, report

grid = np.linspace(-1, 1, 201)
target = np.exp(grid)

m = pyo.ConcreteModel()
m.p = pyo.Var([0, 1, 2], bounds=(-10, 10))
m.q = pyo.Var([1, 2], bounds=(-10, 10))
tops = [m.p[0] + m.p[1] * t + m.p[2] * t**2 for t in grid]
bottoms = [1 + m.q[1] * t + m.q[2] * t**2 for t in grid]
m.no_pole = pyo.Constraint(range(len(grid)), rule=lambda m, k: bottoms[k] >= 0.1)
errors = [(top - wanted * bottom, bottom) for top, bottom, wanted in zip(tops, bottoms, target, strict=True)]
m.worst_error = MaxOfRatios(errors, absolute=True)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"exp(t) is within {result.value:.3e} ({result.status}) of")
print(f"  ({m.p[0].value:.6f} {m.p[1].value:+.6f} t {m.p[2].value:+.6f} t^2)", end=" / ")
print(f"(1 {m.q[1].value:+.6f} t {m.q[2].value:+.6f} t^2)")
pade = (12 + 6 * grid + grid**2) / (12 - 6 * grid + grid**2)
print(f"The Pade approximant of the same degrees errs by {np.abs(pade - target).max():.3e}")
