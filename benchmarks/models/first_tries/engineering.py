"""First tries from process, civil, mechanical and electrical engineering."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from numpy.random import Generator

from benchmarks.models.modelling import Model, dot, new_model, with_goal


def reactor_cascade(rng: Generator) -> Model:
    """The least volume of five fermenters in series, with growth that the substrate inhibits."""
    feed, model = rng.uniform(40, 60), new_model(5, bounds=(0.2, 39))
    model.rows.add(model.x[4] <= 0.5)
    volume = 0
    for before, after in itertools.pairwise([feed, *model.x.values()]):
        model.rows.add(after <= before)
        growth = 0.45 * after / (1.8 + after + after**2 / 35)
        volume += 10 * 0.5 * (before - after) / (growth * (0.1 + 0.5 * (feed - after)))
    return with_goal(model, pyo.minimize, volume)


def tank_blending(rng: Generator) -> Model:
    """Six crudes pass through two tanks to four products, each with a limit on sulphur."""
    model, sulphur = new_model(12, bounds=(0, 150)), rng.uniform(0.4, 3.2, 6)
    model.out = pyo.Var(range(2), range(4), bounds=(0, 200))
    quality, profit = [], 0
    for tank in range(2):
        inflow = [model.x[6 * tank + crude] for crude in range(6)]
        model.rows.add(sum(inflow) == sum(model.out[tank, :]))
        model.rows.add((20, sum(inflow), 350))
        quality.append(dot(sulphur, inflow) / sum(inflow))
        profit -= dot(80 - 7 * sulphur, inflow)
    for crude in range(6):
        model.rows.add(model.x[crude] + model.x[6 + crude] <= 150)
    for product, limit in enumerate(np.quantile(sulphur, [0.2, 0.4, 0.6, 0.8])):
        made = sum(model.out[:, product])
        model.rows.add((10, made, 200))
        model.rows.add(sum(quality[tank] * model.out[tank, product] for tank in range(2)) / made <= limit)
        profit += (rng.uniform(82, 88) - 7 * limit) * made
    return with_goal(model, pyo.maximize, profit)


def preheat_train(rng: Generator) -> Model:
    """The yearly cost of six exchangers and a furnace, with Chen's mean temperature difference."""
    model = new_model(6, bounds=(30, 300))
    cost = 120 * 25 * (340 - model.x[5])
    for stage, (inlet, outlet) in enumerate(itertools.pairwise([30, *model.x.values()])):
        hot, flow = 110 + 40 * stage + rng.uniform(-10, 10), rng.uniform(15, 40)
        duty = 25 * (outlet - inlet)
        warm_end, cold_end = hot - outlet, hot - duty / flow - inlet
        for row in duty >= 100, warm_end >= 8, cold_end >= 8:
            model.rows.add(row)
        difference = (warm_end * cold_end * (warm_end + cold_end) / 2) ** (1 / 3)
        cost += 1200 * (duty / (rng.uniform(0.3, 0.6) * difference)) ** 0.7
    return with_goal(model, pyo.minimize, cost)


def stepped_beam(rng: Generator) -> Model:
    """The lightest cantilever of 20 rectangular segments, under limits on stress and deflection."""
    model, load, length = new_model(20, bounds=(1, 10)), rng.uniform(4e4, 6e4), 25
    model.height = pyo.Var(range(20), bounds=(5, 100))
    deflection = 0
    for k, width in model.x.items():
        height, arm = model.height[k], length * (20 - k)
        model.rows.add(6 * load * arm / (width * height**2) <= 14_000)
        model.rows.add(height / width <= 20)
        deflection += load * (arm**3 - (arm - length) ** 3) / (3 * 2e7 * width * height**3 / 12)
    model.rows.add(deflection <= 2.5)
    return with_goal(model, pyo.minimize, length * sum(model.x[k] * model.height[k] for k in model.x))


def signal_timing(rng: Generator) -> Model:
    """Webster's mean delay at five junctions, which have three phases each and share a cycle."""
    model = new_model(15, bounds=(7, 90))
    cycle = model.cycle = pyo.Var(bounds=(40, 150))
    flows, delay = rng.uniform(0.05, 0.13, 15), 0
    for junction in range(5):
        model.rows.add(sum(model.x[3 * junction + phase] for phase in range(3)) + 12 == cycle)
    for flow, green in zip(flows, model.x.values(), strict=True):
        saturation = flow * cycle / (0.5 * green)
        model.rows.add(saturation <= 0.95)
        uniform = cycle * (1 - green / cycle) ** 2 / (2 * (1 - flow / 0.5))
        delay += flow * (uniform + saturation**2 / (2 * flow * (1 - saturation)))
    return with_goal(model, pyo.minimize, delay / flows.sum())


def turning_profit(rng: Generator) -> Model:
    """Profit per minute of a lathe, by the speed and feed of six cuts, with Taylor's tool life."""
    model = new_model(6, bounds=(60, 350))
    model.feed = pyo.Var(range(6), bounds=(0.05, 0.8))
    minutes, edges = 1.5, 0
    for cut, speed in model.x.items():
        feed, depth = model.feed[cut], rng.uniform(0.5, 4)
        cutting = math.pi * rng.uniform(40, 120) * rng.uniform(50, 300) / (1000 * speed * feed)
        edges += cutting / (6e11 / (speed**5 * feed**1.75 * depth**0.75))
        minutes += cutting
        model.rows.add(1900 * depth * feed**0.75 * speed / 60_000 <= 7.5)
        model.rows.add(1000 * feed**2 / (32 * 0.8) <= rng.uniform(1.6, 12))
    return with_goal(model, pyo.maximize, (30 - 4 * edges) / (minutes + 1.5 * edges))


def turbine_loading(rng: Generator) -> Model:
    """Power per unit of water from eight turbines, each off or near its best flow."""
    model, best = new_model(8, domain=pyo.NonNegativeReals), rng.uniform(40, 110, 8)
    model.on = pyo.Var(range(8), domain=pyo.Binary)
    water = sum(model.x.values())
    power = 0
    for unit, flow in model.x.items():
        model.rows.add(flow >= 0.5 * best[unit] * model.on[unit])
        model.rows.add(flow <= 1.2 * best[unit] * model.on[unit])
        efficiency = rng.uniform(0.89, 0.94) - 0.45 * (flow / best[unit] - 1) ** 2
        power += 0.00981 * efficiency * flow * (90 - 2e-5 * water**2)
    model.rows.add(power >= 0.42 * best.sum())
    return with_goal(model, pyo.maximize, power / water)


def solar_rows(rng: Generator) -> Model:
    """The cost of a kWh by the tilt and pitch of a solar farm's rows and the size of its inverter."""
    model = new_model(3)
    tilt, pitch, inverter = model.x.values()
    for variable, bounds in (tilt, (0.05, 1.0)), (pitch, (2.2, 9)), (inverter, (0.5, 1)):
        variable.bounds = bounds
    energy = 0
    for elevation in np.linspace(0.15, 1.15, 24):
        facing = pyo.sin(elevation + tilt)
        lit = 1 / (1 + (2 * facing / (pitch * math.sin(elevation))) ** 4) ** 0.25
        direct = rng.uniform(0.7, 0.9) * math.sin(elevation) ** 0.4 * facing * lit + 0.05 * (
            1 + pyo.cos(tilt)
        )
        energy += 95 * direct / (1 + (direct / inverter) ** 6) ** (1 / 6)
    return with_goal(model, pyo.minimize, 0.08 * (520 + 14 * pitch + 60 * tilt + 130 * inverter) / energy)


def voltage_taps(rng: Generator) -> Model:
    """A ladder of five stock resistors whose four taps come closest to given voltages."""
    stock = [10, 12, 15, 18, 22, 27, 33, 39, 47, 56, 68, 82]
    model = new_model(5 * len(stock), domain=pyo.Binary)
    picks = np.array(list(model.x.values())).reshape(5, -1)
    for pick in picks:
        model.rows.add(sum(pick) == 1)
    ohms = [dot(stock, pick) for pick in picks]
    targets = np.array([1.0, 1.8, 2.5, 3.3]) * rng.uniform(0.95, 1.05, 4)
    errors = (abs(5 * sum(ohms[: tap + 1]) / sum(ohms) - volts) / volts for tap, volts in enumerate(targets))
    return with_goal(model, pyo.minimize, sum(errors))


def even_lighting(rng: Generator) -> Model:
    """The darkest of 300 desks over the mean, by dimming 48 lamps of which at most 30 are fitted."""
    model = new_model(48, bounds=(0, 1))
    model.fitted, model.darkest = pyo.Var(range(48), domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeReals)
    lamps = 3 * np.array(list(itertools.product(range(8), range(6)))) + 1.5
    squares = ((rng.uniform(0, (24, 18), (300, 1, 2)) - lamps) ** 2).sum(2)
    lux = 9000 * 3 / (9 + squares) ** 1.5
    for lamp in model.x:
        model.rows.add(model.x[lamp] <= model.fitted[lamp])
    model.rows.add(sum(model.fitted.values()) <= 30)
    for desk in lux:
        model.rows.add(dot(desk, model.x) >= model.darkest)
    mean = dot(lux.mean(0), model.x)
    model.rows.add(mean >= 500)
    return with_goal(model, pyo.maximize, model.darkest / mean)
