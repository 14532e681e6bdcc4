"""The transmit powers with the largest total rate, when every link hears the others as noise."""

import numpy as np
import pyomo.environ as pyo

from pyomo_frac import report

LINKS, NOISE = 10, 0.01
# Each link hears itself five times as well as it hears another.
gain = np.random.default_rng(3).exponential(1, (LINKS, LINKS)) * (0.2 + 0.8 * np.eye(LINKS))

m = pyo.ConcreteModel()
m.power = pyo.Var(range(LINKS), bounds=(0, 1))


def rate(link):
    interference = sum(gain[link, other] * m.power[other] for other in m.power if other != link)
    return pyo.log(1 + gain[link, link] * m.power[link] / (NOISE + interference)) / np.log(2)


m.total = pyo.Objective(expr=sum(map(rate, m.power)), sense=pyo.maximize)
result = report(pyo.SolverFactory("fracopt").solve(m))

print(f"{result.value:.3f} bits a second for each hertz ({result.status}, by {result.method})")
print("Powers:", {link: round(power.value, 3) for link, power in m.power.items() if power.value > 1e-6})
