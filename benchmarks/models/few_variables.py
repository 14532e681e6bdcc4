"""Models in which many nonlinear terms share a few variables. The order of the draws is part of each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.models.modelling import Model, dot, new_model, with_goal

FOCAL_LENGTH = 1000
GEAR_RATIO = 1 / 6.931


def triangulation(cameras: int, seed: int) -> Model:
    """The point in space with the least squared reprojection error, in pixels."""
    rng, model = np.random.default_rng(seed), new_model(3, bounds=(-5, 5))
    point, error = rng.uniform(-1, 1, 3), 0
    for _ in range(cameras):
        rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        translation = np.append(rng.uniform(-1, 1, 2), rng.uniform(3, 6))
        seen = rotation @ point + translation
        column, row = (FOCAL_LENGTH * seen[:2] / seen[2] + rng.normal(0, 5, 2)).tolist()
        u, v, depth = (dot(rotation[axis], model.x) + float(translation[axis]) for axis in range(3))
        model.rows.add(depth >= 0.1)
        error += (FOCAL_LENGTH * u / depth - column) ** 2 + (FOCAL_LENGTH * v / depth - row) ** 2
    return with_goal(model, pyo.minimize, error)


def interference_channel(gains: Sequence[Sequence[float]], noise: float) -> tuple[Model, list[Any]]:
    """A model whose `x` are transmit powers, and the rate of each link in bits."""
    model = new_model(len(gains), bounds=(0, 1))
    power, rates = model.x, []
    for link, gain in enumerate(gains):
        interference = noise + sum(gain[other] * power[other] for other in power if other != link)
        rates.append(pyo.log(1 + gain[link] * power[link] / interference) / np.log(2))
    return model, rates


def link_efficiencies(links: int, seed: int) -> Model:
    """The sum of the links' energy efficiencies, under Rayleigh fading."""
    gains = np.random.default_rng(seed).exponential(1, (links, links)).tolist()
    model, rates = interference_channel(gains, noise=0.01)
    efficiencies = (rate / (1 + 4 * model.x[link]) for link, rate in enumerate(rates))
    return with_goal(model, pyo.maximize, sum(efficiencies))


def pricing(products: int, segments: int, seed: int) -> Model:
    """The prices that earn the most from equal segments of logit customers."""
    rng, model = np.random.default_rng(seed), new_model(products, bounds=(0, 20))
    price = model.x

    def revenue() -> Any:
        quality, sensitivity = rng.uniform(0, 5, products).tolist(), rng.uniform(0.3, 1.5)
        appeal = [pyo.exp(quality[j] - sensitivity * price[j]) for j in price]
        return sum(price[j] * appeal[j] for j in price) / (1 + sum(appeal))

    return with_goal(model, pyo.maximize, sum(revenue() for _ in range(segments)) / segments)


def rate_law(points: int, seed: int) -> Model:
    """A least-squares fit of Haldane's law of substrate inhibition, V s / (K + s + I s^2)."""
    model = new_model(3, bounds=(0, 100))

    def rate(s: Any, top_rate: Any, saturation: Any, inhibition: Any) -> Any:
        return top_rate * s / (saturation + s + inhibition * s * s)

    substrate = np.geomspace(0.1, 30, points)
    measured = rate(substrate, 12, 2, 0.08) + np.random.default_rng(seed).normal(0, 0.2, points)
    samples = zip(substrate.tolist(), measured.tolist(), strict=True)
    return with_goal(model, pyo.minimize, sum((y - rate(s, *model.x.values())) ** 2 for s, y in samples))


def gear_train(fewest: int = 12, most: int = 60) -> Model:
    """The numbers of teeth on four gears that come nearest to a transmission ratio."""
    model = new_model(4, domain=pyo.Integers, bounds=(fewest, most))
    a, b, c, d = model.x.values()
    return with_goal(model, pyo.minimize, (GEAR_RATIO - a * b / (c * d)) ** 2)


def gear_train_optimum(fewest: int = 12, most: int = 60) -> float:
    """By enumeration."""
    teeth = np.arange(fewest, most + 1)
    products = np.unique(np.outer(teeth, teeth))
    return float(((GEAR_RATIO - products[:, None] / products) ** 2).min())
