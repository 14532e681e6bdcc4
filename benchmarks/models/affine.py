"""Random sums of affine ratios over dense rows, as written and as reformulated by hand."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.models.modelling import Model, dot, new_model, with_goal


@dataclass(frozen=True)
class AffineRatios:
    """The sum of (tops x + top_constants) / (bottoms x + bottom_constants), for rows x <= side and x >= 0."""

    tops: np.ndarray
    bottoms: np.ndarray
    rows: np.ndarray
    top_constants: np.ndarray
    bottom_constants: np.ndarray
    side: int
    sense: Any
    #: Lower bounds on the denominators that a modeller can see from the data.
    floors: np.ndarray


def draw(family: str, ratios: int, rows: int, size: int, seed: int) -> AffineRatios:
    """The order of the draws is part of each family's definition."""
    rng = np.random.default_rng(seed)
    shapes = [(ratios, size), (ratios, size), (rows, size)]
    if family == "flat":  # Example 4.12 of Jiao, Liu, Yin and Zhao: the constants outweigh the variables.
        tops, bottoms, matrix = (rng.random(shape) for shape in shapes)
        constants = np.full(ratios, rng.uniform(1, 100))
        return AffineRatios(tops, bottoms, matrix, constants, constants, 1, pyo.maximize, constants)
    if family == "signed":
        tops, bottoms = (rng.uniform(-0.1, 0.1, shape) for shape in shapes[:2])
        matrix = rng.uniform(0.01, 1, shapes[2])
        # The mean row limits sum(x), and with it how far a denominator can fall below its constant.
        floors = np.full(ratios, 0.1)
        constants = 1 / matrix.mean(axis=0).min() + floors
        return AffineRatios(tops, bottoms, matrix, constants, constants, 10, pyo.minimize, floors)
    sense, shift = {"steep-min": (pyo.minimize, 0), "steep-max": (pyo.maximize, 1)}[family]
    tops, bottoms, matrix = (10 * rng.random(shape) for shape in shapes)
    top_constants, floors = rng.random(ratios), rng.random(ratios) + shift
    return AffineRatios(tops, bottoms, matrix, top_constants, floors, 10, sense, floors)


def linear(family: str, ratios: int, rows: int, size: int, seed: int, lifted: str | None = None) -> Model:
    """With `lifted`, each numerator, denominator and ratio is a variable, tied by bilinear rows.

    The lifted form "bounded" has the bounds that the data show, and "free" only keeps denominators positive.
    """
    data = draw(family, ratios, rows, size, seed)
    model = new_model(size, domain=pyo.NonNegativeReals)
    for row in data.rows:
        model.rows.add(dot(row, model.x) <= data.side)
    tops, bottoms = (
        [dot(row, model.x) + float(constant) for row, constant in zip(matrix, constants, strict=True)]
        for matrix, constants in ((data.tops, data.top_constants), (data.bottoms, data.bottom_constants))
    )
    if lifted is None:
        return with_goal(model, data.sense, sum(n / d for n, d in zip(tops, bottoms, strict=True)))

    domain, floors = {
        "bounded": (pyo.NonNegativeReals, data.floors.tolist()),
        "free": (pyo.Reals, [1e-6] * ratios),
    }[lifted]
    model.top = pyo.Var(range(ratios), domain=domain)
    model.t = pyo.Var(range(ratios), domain=domain)
    model.bottom = pyo.Var(range(ratios), bounds=lambda _, k: (floors[k], None))
    for k in range(ratios):
        model.rows.add(model.top[k] == tops[k])
        model.rows.add(model.bottom[k] == bottoms[k])
        model.rows.add(int(data.sense) * (model.t[k] * model.bottom[k] - model.top[k]) >= 0)
    return with_goal(model, data.sense, sum(model.t.values()))


def charnes_cooper_lp(family: str, rows: int, size: int, seed: int) -> Model:
    """`linear(family, 1, rows, size, seed)` as an LP, whose x is the original times `scale`."""
    data = draw(family, 1, rows, size, seed)
    model = new_model(size, domain=pyo.NonNegativeReals)
    model.scale = pyo.Var(domain=pyo.NonNegativeReals)
    for row in data.rows:
        model.rows.add(dot(row, model.x) - data.side * model.scale <= 0)
    model.rows.add(dot(data.bottoms[0], model.x) + float(data.bottom_constants[0]) * model.scale == 1)
    numerator = dot(data.tops[0], model.x) + float(data.top_constants[0]) * model.scale
    return with_goal(model, data.sense, numerator)
