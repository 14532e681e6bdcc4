"""Data envelopment analysis: one model, solved once for the efficiency score of each unit."""

import numpy as np
import pyomo.environ as pyo

from benchmarks.models.modelling import Model, dot, new_model, with_goal

INPUTS, OUTPUTS = 4, 3


def _weighted_units(units: int, seed: int) -> Model:
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(10, 40, (units, INPUTS))
    outputs = inputs @ rng.random((INPUTS, OUTPUTS)) * rng.uniform(0.5, 1, (units, OUTPUTS))
    model = new_model(INPUTS + OUTPUTS, domain=pyo.NonNegativeReals)
    weights = list(model.x.values())
    model.units = [
        (dot(made, weights[INPUTS:]), dot(used, weights)) for made, used in zip(outputs, inputs, strict=True)
    ]
    return with_goal(model, pyo.maximize, 0)


def envelopment(units: int, seed: int) -> Model:
    """The list `scores` holds each unit's ratio, to be set as the objective in turn."""
    model = _weighted_units(units, seed)
    model.scores = [output / input_ for output, input_ in model.units]
    for score in model.scores:
        model.rows.add(score <= 1)
    return model


def envelopment_lp(units: int, seed: int) -> Model:
    """The multiplier form, by hand. The list `units` holds each unit's weighted output and input."""
    model = _weighted_units(units, seed)
    for output, input_ in model.units:
        model.rows.add(output <= input_)
    model.scale = pyo.Constraint(expr=model.units[0][1] == 1)
    return model
