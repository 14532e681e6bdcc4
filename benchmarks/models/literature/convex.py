"""Models that are convex after a change of variables or of scale."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from benchmarks.models.modelling import Model, dot, new_model, with_goal

NOISE_POWER, LEAST_POWER = 0.01, 1e-4
#: For each queue, and for each item in the store.
SERVICE_RATE, STORE_SPACE = 1.5, 4000


def gains(links: int, seed: int) -> np.ndarray:
    """From each sender to each receiver, which is near its own sender."""
    rng = np.random.default_rng(seed)
    senders = rng.uniform(0, 100 * math.sqrt(links), (links, 2))
    receivers = senders + rng.normal(0, 20, (links, 2))
    return 1e5 / (5 + np.linalg.norm(receivers[:, None] - senders, axis=2)) ** 3


def signal_ratios(power: pyo.Var, seed: int) -> list[Any]:
    """Each link's signal over its interference and noise."""
    return [
        row[i] * power[i] / (NOISE_POWER + sum(row[j] * power[j] for j in power if j != i))
        for i, row in enumerate(gains(len(power), seed).tolist())
    ]


def fair_power(links: int, seed: int) -> Model:
    """Proportionally fair power control."""
    model = new_model(links, bounds=(LEAST_POWER, 1))
    return with_goal(model, pyo.maximize, sum(pyo.log(ratio) for ratio in signal_ratios(model.x, seed)))


def inverse_power(links: int, seed: int) -> Model:
    model = new_model(links, bounds=(LEAST_POWER, 1))
    return with_goal(model, pyo.minimize, sum(1 / ratio for ratio in signal_ratios(model.x, seed)))


def queue_data(count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each queue's most occupancy, wait and delay and its least arrivals; and the queues' weights."""
    rng = np.random.default_rng(seed)
    return rng.uniform((4, 2.5, 1.8, 0.5), (5, 3, 2.2, 0.8), (count, 4)), rng.uniform(1, 2, count)


def queues(count: int, seed: int) -> Model:
    """The design of M/M/1 queues, where `x` holds the arrival rates."""
    model, (limits, weights) = new_model(count, domain=pyo.PositiveReals), queue_data(count, seed)
    model.service = pyo.Var(range(count), domain=pyo.PositiveReals)
    for k, (occupancy, wait, delay, least_arrivals) in enumerate(limits.tolist()):
        arrivals, service = model.x[k], model.service[k]
        length = (arrivals / service) ** 2 / (1 - arrivals / service)
        model.rows.add(length <= occupancy)
        model.rows.add(length / arrivals + 1 / service <= wait)
        model.rows.add(1 / (service - arrivals) <= delay)
        model.rows.add(arrivals >= least_arrivals)
        model.rows.add(arrivals <= service)
    model.rows.add(sum(model.service.values()) <= SERVICE_RATE * count)
    return with_goal(model, pyo.minimize, dot(weights, [model.service[k] / model.x[k] for k in model.x]))


def order_data(items: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each item's cost of holding, its fee for an order times its demand, and its volume."""
    rng, ranges = np.random.default_rng(seed), [(0.5, 2), (300, 500), (100, 5000), (10, 50)]
    holding, fee, demand, volume = (rng.uniform(*ends, items) for ends in ranges)
    return holding, fee * demand, volume


def order_sizes(items: int, seed: int) -> Model:
    """Economic order quantities under a limit on space."""
    model, (holding, fees, volume) = new_model(items, domain=pyo.NonNegativeReals), order_data(items, seed)
    model.rows.add(dot(volume, model.x) <= STORE_SPACE * items)
    costs = (holding[k] * size / 2 + fees[k] / size for k, size in model.x.items())
    return with_goal(model, pyo.minimize, sum(costs))


def ratio_cycle(nodes: int, arcs: int, seed: int) -> Model:
    """The minimum cost-to-time ratio cycle, written as a circulation whose size is free above 1."""
    rng, model = np.random.default_rng(seed), new_model(arcs, domain=pyo.NonNegativeReals)
    origins = rng.integers(0, nodes, arcs)
    ends = (origins + rng.integers(1, nodes, arcs)) % nodes
    surplus = [0] * nodes
    for flow, origin, end in zip(model.x.values(), origins, ends, strict=True):
        surplus[origin] -= flow
        surplus[end] += flow
    for balance in surplus:
        model.rows.add(balance == 0)
    model.rows.add(pyo.quicksum(model.x.values()) >= 1)
    cost, time = dot(rng.uniform(-1, 10, arcs), model.x), dot(rng.integers(1, 6, arcs), model.x)
    return with_goal(model, pyo.minimize, cost / time)


def even_dose(voxels: int, beams: int, seed: int, lifted: bool = False) -> Model:
    """A tumour's largest dose over its least. With `lifted`, those two are variables, as SCIP needs."""
    rng, model = np.random.default_rng(seed), new_model(beams, domain=pyo.NonNegativeReals)
    points, centres = rng.random((voxels, 2)), rng.random((beams, 2))
    deposits = np.exp(-np.square(points[:, None] - centres).sum(axis=2) / 0.02)
    deposits[deposits <= 0.01] = 0
    doses = [sum(share * model.x[j] for j, share in enumerate(row) if share) for row in deposits.tolist()]
    mean = dot(deposits.mean(axis=0), model.x)
    model.rows.add(mean >= 60)
    model.rows.add(dot(0.1 * np.exp(-10 * np.square(centres - 1).sum(axis=1)), model.x) / mean <= 0.15)
    if not lifted:
        return with_goal(model, pyo.minimize, MaxExpression(doses) / MinExpression(doses))
    model.largest, model.least = pyo.Var(bounds=(60, None)), pyo.Var(bounds=(1e-6, None))
    for dose in doses:
        model.rows.add(dose <= model.largest)
        model.rows.add(dose >= model.least)
    return with_goal(model, pyo.minimize, model.largest / model.least)


def common_weights(units: int, seed: int) -> Model:
    """Two-stage data envelopment analysis with one set of weights, for the best mean efficiency."""
    rng, model = np.random.default_rng(seed), new_model(6, bounds=(1e-6, None))
    quantities = rng.lognormal(3, 0.7, (units, 1)) * rng.uniform(0.5, 1.5, (3, units, 2))

    def value(layer: int, unit: int) -> Any:
        return dot(quantities[layer, unit], [model.x[2 * layer], model.x[2 * layer + 1]])

    efficiencies = [value(stage + 1, unit) / value(stage, unit) for stage in (0, 1) for unit in range(units)]
    for efficiency in efficiencies:
        model.rows.add(efficiency <= 1)
    return with_goal(model, pyo.maximize, sum(efficiencies) / (2 * units))
