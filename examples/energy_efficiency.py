"""Share a budget of transmit power among radio links, for the largest sum of bits per joule.

A link's rate grows with the logarithm of its power, while its amplifier and circuits draw power linearly.
"""

import math

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import SumOfRatios, report

LINKS, BUDGET_WATTS, BANDWIDTH_MHZ, AMPLIFIER_EFFICIENCY = 6, 0.6, 1.0, 0.4
rng = np.random.default_rng(4)
signal_to_noise_per_watt = rng.exponential(30, LINKS)
circuit_watts = rng.uniform(0.3, 1, LINKS)

m = pyo.ConcreteModel()
m.links = pyo.RangeSet(0, LINKS - 1)
m.power = pyo.Var(m.links, domain=pyo.NonNegativeReals)
m.budget = pyo.Constraint(expr=sum(m.power.values()) <= BUDGET_WATTS)
rates = [BANDWIDTH_MHZ * pyo.log(1 + signal_to_noise_per_watt[k] * m.power[k]) / math.log(2) for k in m.links]
draws = [m.power[k] / AMPLIFIER_EFFICIENCY + circuit_watts[k] for k in m.links]
m.efficiency = SumOfRatios(list(zip(rates, draws, strict=True)), sense=pyo.maximize)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"Sum of efficiencies: {result.value:.3f} Mbit/J ({result.status})")
for k, efficiency in zip(m.links, result.ratios, strict=True):
    rate = pyo.value(rates[k])
    print(f"  link {k}: {1000 * m.power[k].value:4.0f} mW, {rate:.2f} Mbit/s, {efficiency:.2f} Mbit/J")
