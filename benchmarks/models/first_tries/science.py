"""First tries from the life sciences, statistics, computing and public services."""

import itertools

import numpy as np
import pyomo.environ as pyo
from numpy.random import Generator

from benchmarks.models.modelling import Model, dot, new_model, with_goal


def crop_per_drop(rng: Generator) -> Model:
    """Income per cubic metre of water, by the area and irrigation of ten crops whose yields level off."""
    model = new_model(10, bounds=(5, 150))
    model.depth = pyo.Var(range(10), bounds=(100, 900))
    need, worth = rng.uniform(400, 900, 10), rng.uniform(1500, 5000, 10)
    supply = [model.depth[crop] / need[crop] for crop in model.x]
    income = sum(model.x[j] * (worth[j] * (2 * supply[j] - supply[j] ** 2) - 900) for j in model.x)
    water = 10 * sum(model.x[crop] * model.depth[crop] for crop in model.x)
    model.rows.add(sum(model.x.values()) == 600)
    model.rows.add(income >= 1e6)
    return with_goal(model, pyo.maximize, income / water)


def dose_response(rng: Generator) -> Model:
    """A four-parameter Hill curve, fitted by least squares to 36 measurements."""
    model, doses = new_model(4), np.repeat(np.logspace(-2, 2, 12), 3)
    bottom, top, half, slope = model.x.values()
    for variable, bounds in (bottom, (-20, 40)), (top, (60, 140)), (half, (0.01, 100)), (slope, (0.3, 4)):
        variable.bounds = bounds
    measured = 5 + 92 / (1 + (1.7 / doses) ** 1.3) + rng.normal(0, 4, 36)
    fitted = [bottom + (top - bottom) / (1 + (half / dose) ** slope) for dose in doses.tolist()]
    return with_goal(model, pyo.minimize, sum((f - y) ** 2 for f, y in zip(fitted, measured, strict=True)))


def survey_strata(rng: Generator) -> Model:
    """Whole sample sizes in 40 strata, for the least variance within a budget."""
    people = rng.integers(500, 20_000, 40)
    model = new_model(40, domain=pyo.Integers, bounds=(2, 500))
    model.rows.add(dot(rng.uniform(8, 40, 40), model.x) <= 40_000)
    weights = (people / people.sum() * rng.uniform(5, 60, 40)) ** 2
    return with_goal(model, pyo.minimize, sum(weights[h] * (1 / model.x[h] - 1 / people[h]) for h in model.x))


def screening_rules(rng: Generator) -> Model:
    """The best F1 score of up to six of 40 alerts, where any alert flags a case, on 250 cases."""
    ill = rng.random(250) < 0.25
    fires = rng.random((250, 40)) < np.where(
        ill[:, None], rng.uniform(0.05, 0.3, 40), rng.uniform(0.01, 0.08, 40)
    )
    model = new_model(40, domain=pyo.Binary)
    flagged = model.flagged = pyo.Var(range(250), domain=pyo.Binary)
    model.rows.add(sum(model.x.values()) <= 6)
    for case, row in enumerate(fires):
        alerts = [model.x[j] for j in np.flatnonzero(row).tolist()]
        model.rows.add(flagged[case] <= sum(alerts))
        for alert in alerts:
            model.rows.add(flagged[case] >= alert)
    return with_goal(model, pyo.maximize, 2 * dot(ill, flagged) / (int(ill.sum()) + sum(flagged.values())))


def protein_module(rng: Generator) -> Model:
    """The densest group of 5 to 15 among 70 proteins, by the confidence of their interactions."""
    model = new_model(70, domain=pyo.Binary)
    pairs = [pair for pair in itertools.combinations(range(70), 2) if rng.random() < 0.08]
    size = sum(model.x.values())
    model.rows.add((5, size, 15))
    inside = sum(rng.uniform(0.4, 1) * model.x[a] * model.x[b] for a, b in pairs)
    return with_goal(model, pyo.maximize, inside / size)


def compact_reserve(rng: Generator) -> Model:
    """The least boundary per area of a nature reserve on an 8 by 8 grid that shelters ten species."""
    model = new_model(64, domain=pyo.Binary)
    cells = np.array(list(model.x.values())).reshape(8, 8)
    neighbours = [pair for line in (*cells, *cells.T) for pair in itertools.pairwise(line)]
    for habitat in rng.random((10, 64)) < 0.2:
        model.rows.add(dot(habitat, model.x) >= min(3, int(habitat.sum())))
    model.rows.add(dot(rng.uniform(1, 5, 64), model.x) <= 65)
    area = sum(model.x.values())
    return with_goal(model, pyo.minimize, (4 * area - 2 * sum(a * b for a, b in neighbours)) / area)


def nurse_cover(rng: Generator) -> Model:
    """The most weighted patients per nurse on any of 18 wards, with whole nurses and some transfers."""
    model, patients = new_model(18, domain=pyo.Integers, bounds=(2, 15)), rng.integers(14, 40, 18)
    model.moved = pyo.Var(range(18), domain=pyo.Integers, bounds=(-3, 3))
    model.worst = pyo.Var(domain=pyo.NonNegativeReals)
    model.rows.add(sum(model.x.values()) <= 105)
    model.rows.add(sum(model.moved.values()) == 0)
    for ward, acuity in enumerate(rng.uniform(0.8, 1.8, 18)):
        model.rows.add(acuity * (int(patients[ward]) + model.moved[ward]) / model.x[ward] <= model.worst)
    return with_goal(model, pyo.minimize, model.worst)


def school_zones(rng: Generator) -> Model:
    """Travel and social balance, when 30 neighbourhoods are assigned to four schools."""
    pupils, poor = rng.integers(30, 120, 30), rng.beta(2, 4, 30)
    km = np.linalg.norm(rng.uniform(0, 8, (4, 1, 2)) - rng.uniform(0, 8, (30, 2)), axis=2)
    model = new_model(120, domain=pyo.Binary)
    attends = np.array(list(model.x.values())).reshape(4, 30)
    for schools in attends.T:
        model.rows.add(sum(schools) == 1)
    imbalance = 0
    for zone in attends:
        model.rows.add((0.2 * pupils.sum(), dot(pupils, zone), 0.3 * pupils.sum()))
        imbalance += abs(dot(pupils * poor, zone) / dot(pupils, zone) - np.average(poor, weights=pupils))
    return with_goal(model, pyo.minimize, dot((km * pupils).ravel(), model.x) / pupils.sum() + 5 * imbalance)


def packet_delay(rng: Generator) -> Model:
    """Kleinrock's mean delay on 50 links, when 60 demands are each split over three paths."""
    model, demands = new_model(180, domain=pyo.NonNegativeReals), rng.uniform(1, 10, 60)
    uses = np.array([rng.permutation(50) < rng.integers(2, 6) for _ in range(180)])
    for pair, demand in enumerate(demands):
        model.rows.add(sum(model.x[3 * pair + path] for path in range(3)) == demand)
    capacities, delay = 5 + np.repeat(demands / 3, 3) @ uses * rng.uniform(1.1, 1.8, 50), 0
    for paths, capacity in zip(uses.T, capacities, strict=True):
        if paths.any():
            flow = sum(model.x[path] for path in np.flatnonzero(paths).tolist())
            model.rows.add(flow <= 0.98 * capacity)
            delay += flow / (capacity - flow)
    return with_goal(model, pyo.minimize, delay / demands.sum())


def service_uptime(rng: Generator) -> Model:
    """The availability of eight services in series, by their replicas and their times to repair."""
    model = new_model(8, domain=pyo.Integers, bounds=(1, 4))
    repair = model.repair = pyo.Var(range(8), bounds=(1, 48))
    between_failures, price = rng.uniform(100, 900, 8), rng.uniform(2, 9, 8)
    model.rows.add(dot(price, model.x) + sum(30 / hours for hours in repair.values()) <= 2.4 * price.sum())
    up = (1 - (repair[k] / (repair[k] + between_failures[k])) ** model.x[k] for k in model.x)
    return with_goal(model, pyo.maximize, pyo.prod(up))
