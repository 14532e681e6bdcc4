"""Ratios of products of binaries: cuts and communities of graphs, and the choice of features."""

import json
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks.models.modelling import Model, dot, double_sum, new_model, with_goal


def _planted_edges(nodes: int, seed: int) -> list[tuple[int, int]]:
    """A connected graph of three communities, as sparse as Zachary's karate club."""
    rng = np.random.default_rng(seed)
    edges = {(0, 1), (1, 2), *((node, node + 3) for node in range(nodes - 3))}
    while len(edges) < round(2.3 * nodes):
        pair = rng.choice(nodes, 2, replace=False)
        if (pair[0] - pair[1]) % 3 == 0 or rng.random() < 0.12:
            edges.add((int(pair.min()), int(pair.max())))
    return sorted(edges)


def normalized_cut(nodes: int, seed: int) -> Model:
    model, edges = new_model(nodes, domain=pyo.Binary), _planted_edges(nodes, seed)
    model.rows.add((1, sum(model.x.values()), nodes - 1))
    crossing = sum((model.x[u] - model.x[v]) ** 2 for u, v in edges)
    inside = dot(np.bincount(np.ravel(edges)), model.x)
    return with_goal(model, pyo.minimize, crossing / inside + crossing / (2 * len(edges) - inside))


def cheeger(nodes: int, seed: int) -> Model:
    """The edge expansion of a graph."""
    model = new_model(nodes, domain=pyo.Binary)
    x, size = model.x, sum(model.x.values())
    model.rows.add((1, size, nodes // 2))
    crossing = sum(x[u] * (1 - x[v]) + x[v] * (1 - x[u]) for u, v in _planted_edges(nodes, seed))
    return with_goal(model, pyo.minimize, crossing / size)


def modularity_density(nodes: int, communities: int, seed: int) -> Model:
    model, edges = new_model(nodes * communities, domain=pyo.Binary), _planted_edges(nodes, seed)
    belongs, total = np.array(list(model.x.values())).reshape(nodes, communities), 0
    for choices in belongs:
        model.rows.add(sum(choices) == 1)
    for member in belongs.T:
        model.rows.add(sum(member) >= 1)
        inner = sum(member[u] * member[v] for u, v in edges)
        total += (4 * inner - dot(np.bincount(np.ravel(edges)), member)) / sum(member)
    return with_goal(model, pyo.maximize, total)


def features(folder: Path, table: str, criterion: str, size: int) -> Model:
    """Among a table's first features, the best by "mrmr" (relevance less redundancy) or "cfs" (merit)."""
    information = json.loads((folder / "features" / f"{table}.json").read_text())
    to_class = np.array(information["with_class"][:size])
    mutual = np.array(information["with_each_other"])[:size, :size]
    model = new_model(size, domain=pyo.Binary)
    chosen = sum(model.x.values())
    model.rows.add(chosen >= 1)
    if criterion == "mrmr":
        score = dot(to_class, model.x) / chosen - double_sum(mutual, model.x) / chosen**2
    else:  # Correlation is measured by symmetric uncertainty.
        entropies = mutual.diagonal()
        merit = dot(2 * to_class / (entropies + information["class_entropy"]), model.x)
        score = merit / pyo.sqrt(double_sum(2 * mutual / np.add.outer(entropies, entropies), model.x))
    return with_goal(model, pyo.maximize, score)


def jaccard(cases: int, signals: int, seed: int) -> Model:
    """The rule of at most five signals, all of which must be on, that best matches noisy labels."""
    rng, model = np.random.default_rng(seed), new_model(signals, domain=pyo.Binary)
    is_on = rng.random((cases, signals)) < 0.7
    labels = is_on[:, :3].all(axis=1) != (rng.random(cases) < 0.2)
    model.rows.add((1, sum(model.x.values()), 5))
    matches = [pyo.prod(1 - model.x[j] for j in model.x if not case[j]) for case in is_on]
    intersection = sum(match for match, label in zip(matches, labels, strict=True) if label)
    union = int(labels.sum()) + sum(matches) - intersection
    return with_goal(model, pyo.maximize, intersection / union)


def free_binary_ratios(ratios: int, size: int, seed: int) -> Model:
    """Unconstrained hyperbolic 0-1 programming, with whole coefficients up to 20."""
    rng, model, total = np.random.default_rng(seed), new_model(size, domain=pyo.Binary), 0
    for _ in range(ratios):
        top, bottom = (
            dot(rng.integers(low, 21, size), model.x) + int(rng.integers(low, 21)) for low in (0, 1)
        )
        total += top / bottom
    return with_goal(model, pyo.minimize, total)
