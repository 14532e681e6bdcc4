"""Ratios of binary choices. The order of the random draws is part of each definition."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.models import portfolios
from benchmarks.models.modelling import Model, dot, new_model, with_goal


def _partition(items: int, groups: int, smallest: int) -> tuple[Model, list[list[Any]]]:
    """The model, and for each group the binaries of its items."""
    model = new_model(items * groups, domain=pyo.Binary)
    members = [[model.x[item * groups + group] for item in range(items)] for group in range(groups)]
    for places in zip(*members, strict=True):
        model.rows.add(sum(places) == 1)
    for group in members:
        model.rows.add(sum(group) >= smallest)
    return model, members


def clusters(items: int, groups: int, seed: int) -> Model:
    """The least sum of squares within groups of points on a line."""
    points = np.random.default_rng(seed).uniform(1, 50, items).round(1).tolist()
    model, members = _partition(items, groups, 1)

    def scatter(group: list[Any]) -> Any:
        squares = sum((point * x) ** 2 for point, x in zip(points, group, strict=True))
        return squares - dot(points, group) ** 2 / sum(group)

    return with_goal(model, pyo.minimize, sum(map(scatter, members)))


def group_means(items: int, groups: int, seed: int) -> Model:
    """Groups of equal size whose means are as close as can be."""
    scores = np.random.default_rng(seed).integers(10, 33, items)
    model, members = _partition(items, groups, items // groups)
    model.highest, model.lowest = pyo.Var(), pyo.Var()
    for mean in (dot(scores, group) / sum(group) for group in members):
        model.rows.add(mean <= model.highest)
        model.rows.add(mean >= model.lowest)
    return with_goal(model, pyo.minimize, model.highest - model.lowest)


def with_few_holdings(model: Model, count: int) -> Model:
    model.is_held = pyo.Var(list(model.x), domain=pyo.Binary)
    model.rows.add(sum(model.is_held.values()) <= count)
    for asset, weight in model.x.items():
        model.rows.add(weight <= model.is_held[asset])
    return model


def few_assets(assets: int, count: int, seed: int) -> Model:
    return with_few_holdings(portfolios.sharpe(assets, seed), count)


def binary_ratios(ratios: int, size: int, seed: int) -> Model:
    """A sum of ratios with whole data, over the choices of a tenth of the variables."""
    rng, model = np.random.default_rng(seed), new_model(size, domain=pyo.Binary)
    model.rows.add(sum(model.x.values()) == size // 10)

    def side(least: int) -> Any:
        return dot(rng.integers(least, 21, size), model.x) + int(rng.integers(least, 21))

    return with_goal(model, pyo.minimize, sum(side(0) / side(1) for _ in range(ratios)))
