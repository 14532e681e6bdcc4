"""Generated models with nonlinear ratios. The order of the random draws is part of each definition."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.models.modelling import Model, dot, new_model, quadratic_form, simplex_model, with_goal

RATIONAL_FIT_OPTIMUM = 0.0525395589


def convex_over_concave(ratios: int, size: int, seed: int) -> Model:
    """Quadratic ratios of the kind that Ashtiani and Ferreira treat, over a ball and covering rows."""
    rng = np.random.default_rng(seed)
    model = new_model(size, bounds=(0, 1))
    x = model.x
    model.rows.add(sum(x[j] ** 2 for j in x) <= size / 3)
    for row in rng.random((size // 2, size)):
        model.rows.add(dot(row, x) >= row.sum() / 4)

    def ratio() -> Any:
        residuals = [dot(row, x) - float(rng.normal()) for row in rng.normal(size=(5, size))]
        heights, peaks = rng.random((2, size)).tolist()
        hills = sum(heights[j] * (1 - (x[j] - peaks[j]) ** 2) for j in x)
        return (1 + sum(residual**2 for residual in residuals)) / (1 + hills)

    return with_goal(model, pyo.minimize, sum(ratio() for _ in range(ratios)))


def energy(links: int, seed: int) -> Model:
    """The sum of each radio link's rate over its power draw, under one budget for transmit power."""
    rng = np.random.default_rng(seed)
    model = new_model(links, bounds=(0, 2))
    power = model.x
    model.rows.add(sum(power.values()) <= 0.1 * links)
    gain = rng.exponential(20, links).tolist()
    idle_draw = rng.uniform(0.2, 1, links).tolist()
    efficiencies = (pyo.log(1 + gain[k] * power[k]) / (2 * power[k] + idle_draw[k]) for k in power)
    return with_goal(model, pyo.maximize, sum(efficiencies))


def absolute(ratios: int, terms: int, size: int, seed: int) -> Model:
    """Ratios of sums of absolute values, as in Jin and Hou. Maximizing makes the numerators nonconvex."""
    model = simplex_model(size)
    total = 0
    for pair in np.random.default_rng(seed).normal(size=(ratios, 2, terms, size)):
        top, bottom = (sum(abs(dot(row, model.x)) for row in rows) for rows in pair)
        total += top / (1 + bottom)
    return with_goal(model, pyo.maximize, total)


def worst_quadratic(ratios: int, size: int, seed: int) -> Model:
    """The largest of several convex quadratics over affine functions (Birbil, Frenk and Zhang, Table 1)."""
    rng = np.random.default_rng(seed)
    model = new_model(size, bounds=(0, 1))
    x = model.x
    model.rows.add(sum(x.values()) <= 1)
    model.worst = pyo.Var()
    for _ in range(ratios):
        factor = np.tril(rng.uniform(-2.5, 2.5, (size, size)), -1) + np.eye(size)
        pivots = np.diag([0, *rng.uniform(0.1, 1.6, size - 1)])
        top_affine = dot(rng.uniform(-15, 45, size), x) + rng.uniform(-30, 0)
        bottom = dot(rng.uniform(0, 10, size), x) + rng.uniform(1, 5)
        top = 0.5 * quadratic_form(factor @ pivots @ factor.T, x) + top_affine
        model.rows.add(top / bottom <= model.worst)
    return with_goal(model, pyo.minimize, model.worst)


def rational_fit() -> Model:
    """The best rational fit to t exp(-100 s) on a 101 by 101 grid (Birbil, Frenk and Zhang, Problem 5.4).

    The error is taken as |F - V/W|. Neither that nor the printed |F - V|/W gives the paper's 0.0018.
    """
    model = new_model(6)
    x = model.x
    model.worst = pyo.Var()
    grid = (np.arange(101) / 100).tolist()
    for s in grid:
        bottom, decay = x[5] + s * x[4], float(np.exp(-100 * s))
        model.rows.add((1, bottom, 1e5))
        for t in grid:
            top = x[0] + s * x[1] + t * x[2] + s * t * x[3]
            model.rows.add(abs(t * decay - top / bottom) <= model.worst)
    return with_goal(model, pyo.minimize, model.worst)
