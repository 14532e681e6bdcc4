"""A decision maker tightens the accuracy round by round. Each round starts from the last point.

Three radio links share a power budget, and the worst signal-to-interference ratio is maximized. Without
a terminal, the rounds follow a script.
"""

import math
import sys

import pyomo.environ as pyo

from pyomo_frac import MinOfRatios, report

FIRST_ERROR, SCRIPTED_ERRORS = 0.1, (1e-3, 1e-5)
# The gain from each transmitter (column) to each receiver (row), and the noise at each receiver.
GAINS = [[1.0, 0.2, 0.1], [0.3, 2.0, 0.4], [0.1, 0.5, 1.5]]
NOISE = [0.1, 0.1, 0.2]


def accepted_errors():
    """The error to accept in each round."""
    yield FIRST_ERROR
    if sys.stdin is None or sys.stdin.closed or not sys.stdin.isatty():
        yield from SCRIPTED_ERRORS
        return
    while True:
        try:
            answer = input("Error to accept next, or Enter to keep this plan: ").strip()
        except EOFError:
            return
        if not answer:
            return
        try:
            error = float(answer)
        except ValueError:
            error = math.nan
        if 0 < error < math.inf:
            yield error
        else:
            print("Give a positive number, such as 0.001.")


m = pyo.ConcreteModel()
m.links = pyo.RangeSet(0, len(NOISE) - 1)
m.power = pyo.Var(m.links, bounds=(0, 1), initialize=0.1)
m.budget = pyo.Constraint(expr=sum(m.power.values()) <= 2)
m.quality = MinOfRatios(
    [
        (GAINS[i][i] * m.power[i], NOISE[i] + sum(GAINS[i][j] * m.power[j] for j in m.links if j != i))
        for i in m.links
    ]
)

solver = pyo.SolverFactory("fracopt", method="smoothed_dinkelbach", normalize=True, warmstart=True)
for error in accepted_errors():
    result = report(solver.solve(m, max_error=error, abs_gap=error))
    powers = ", ".join(f"{power.value:.5f}" for power in m.power.values())
    print(f"Within {error:g}: the worst ratio is {result.value:.7f}, and cannot exceed {result.bound:.7f}")
    print(f"  powers {powers}; {result.nodes} iterations; {result.status}")
