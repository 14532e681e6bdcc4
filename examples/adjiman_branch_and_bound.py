"""A whole branch-and-bound method in twenty lines, on the relaxation that frac.adjiman builds."""

import heapq
import math

import pyomo.environ as pyo

from pyomo_frac import SumOfRatios

m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 4))
m.y = pyo.Var(bounds=(0, 4))
m.budget = pyo.Constraint(expr=m.x + m.y <= 6)
m.goal = SumOfRatios([(m.x - 2 * m.y, m.x + m.y + 1), (m.y - 3 * m.x + 1, 2 * m.x + 1)])

relaxation = pyo.TransformationFactory("frac.adjiman").apply_to(m, linear=True)
solver = pyo.SolverFactory("highs")

# A box is a range for each numerator and denominator. Mutable Params hold its two ends.
lower = [*relaxation.numerator_lower.values(), *relaxation.denominator_lower.values()]
upper = [*relaxation.numerator_upper.values(), *relaxation.denominator_upper.values()]
root = [(low.value, high.value) for low, high in zip(lower, upper, strict=True)]

boxes, best, point, nodes = [(-math.inf, root)], math.inf, None, 0
while boxes and boxes[0][0] < best - 1e-4:
    _, box = heapq.heappop(boxes)
    nodes += 1
    for k, (low, high) in enumerate(box):
        lower[k].value, upper[k].value = low, high
    results = solver.solve(m, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        continue  # No feasible point has its outcomes in this box.
    m.solutions.load_from(results)
    if pyo.value(m.goal) < best:  # The deactivated objective still gives the true value.
        best, point = pyo.value(m.goal), (m.x.value, m.y.value)
    k = max(range(len(box)), key=lambda k: (box[k][1] - box[k][0]) / (root[k][1] - root[k][0]))
    low, high = box[k]
    for half in (low, (low + high) / 2), ((low + high) / 2, high):
        heapq.heappush(boxes, (pyo.value(relaxation.goal), [*box[:k], half, *box[k + 1 :]]))

print(f"minimum {best:.4f} at x = {point[0]:.2f}, y = {point[1]:.2f}, proved to 1e-4 in {nodes} nodes")
