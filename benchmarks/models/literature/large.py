"""Models with too many nonconvex terms for a proof, where the point and the bound are what counts."""

import numpy as np
import pyomo.environ as pyo

from benchmarks.models.literature.convex import signal_ratios
from benchmarks.models.modelling import Model, dot, new_model, with_goal


def scenarios(kind: str, count: int, projects: int, seed: int) -> Model:
    """The mean of return over cost in sampled scenarios. The `kind` is "binary" or "continuous"."""
    rng = np.random.default_rng(seed)
    model = new_model(projects, domain={"binary": pyo.Binary, "continuous": pyo.UnitInterval}[kind])
    model.rows.add(sum(model.x.values()) == projects / 4)
    for usage in rng.random((5, projects)):
        model.rows.add(dot(usage, model.x) <= projects / 8)
    samples = rng.uniform(1, 10, (2, projects)) * rng.lognormal(0, 0.4, (count, 2, projects))
    ratios = [dot(returns, model.x) / (5 + dot(costs, model.x)) for returns, costs in samples]
    return with_goal(model, pyo.maximize, sum(ratios) / count)


def sum_rate(links: int, seed: int) -> Model:
    model = new_model(links, bounds=(0, 1))
    return with_goal(model, pyo.maximize, sum(pyo.log(1 + ratio) for ratio in signal_ratios(model.x, seed)))
