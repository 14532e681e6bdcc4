"""A pump and a reverse osmosis membrane, sized for the least levelised cost of water.

The units are Blocks joined by an Arc, as in IDAES and WaterTAP, but the model needs only Pyomo. Flows are in
cubic metres an hour, salt in grams a litre, pressures in bar and costs in dollars an hour.
"""

import pyomo.environ as pyo
from pyomo.network import Arc, Port

from pyomo_frac import report

FEED, SEAWATER, SALTIEST_PRODUCT = 100, 35, 0.4
OSMOTIC_PRESSURE, WATER_PERMEABILITY, SALT_PERMEABILITY = 0.78, 1.2e-3, 1e-4
PUMP_EFFICIENCY, ELECTRICITY_COST, MEMBRANE_COST, INTAKE_COST = 0.8, 0.08, 2.5e-3, 12


def stream():
    block = pyo.Block(concrete=True)
    block.flow, block.salt, block.pressure = (pyo.Var(bounds=(0, top)) for top in (FEED, 120, 80))
    block.port = Port(initialize={"flow": block.flow, "salt": block.salt, "pressure": block.pressure})
    return block


m = pyo.ConcreteModel()
pump = m.pump = pyo.Block()
pump.outlet = stream()
pump.outlet.flow.fix(FEED)
pump.outlet.salt.fix(SEAWATER)
pump.kilowatts = pyo.Expression(expr=pump.outlet.flow * pump.outlet.pressure / 36 / PUMP_EFFICIENCY)

unit = m.membrane = pyo.Block()
feed, brine, product = unit.feed, unit.brine, unit.product = stream(), stream(), stream()
unit.area = pyo.Var(bounds=(100, 10_000))
product.flow.setlb(0.1 * FEED)
product.salt.setub(SALTIEST_PRODUCT)
salt_difference = (feed.salt + brine.salt) / 2 - product.salt
driving_pressure = feed.pressure - OSMOTIC_PRESSURE * salt_difference
unit.water_balance = pyo.Constraint(expr=feed.flow == brine.flow + product.flow)
unit.salt_balance = pyo.Constraint(
    expr=feed.flow * feed.salt == brine.flow * brine.salt + product.flow * product.salt
)
unit.water_flux = pyo.Constraint(expr=product.flow / unit.area == WATER_PERMEABILITY * driving_pressure)
unit.salt_flux = pyo.Constraint(
    expr=product.flow * product.salt / unit.area == SALT_PERMEABILITY * salt_difference
)
unit.no_back_flow = pyo.Constraint(expr=OSMOTIC_PRESSURE * brine.salt <= feed.pressure)

m.pipe = Arc(source=pump.outlet.port, destination=feed.port)
hourly_cost = INTAKE_COST + ELECTRICITY_COST * pump.kilowatts + MEMBRANE_COST * unit.area
m.levelised_cost = pyo.Objective(expr=hourly_cost / product.flow)
result = report(pyo.SolverFactory("fracopt").solve(m, rel_gap=1e-4, time_limit=60))

print(f"{result.value:.4f} dollars a cubic metre ({result.status}: no design beats {result.bound:.4f})")
print(f"{feed.pressure.value:.1f} bar on {unit.area.value:.0f} square metres of membrane")
print(f"{product.flow.value / FEED:.0%} of the feed is recovered, with {product.salt.value:.2f} g/l of salt")
