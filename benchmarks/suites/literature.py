"""Problem classes of the literature, beside SCIP, and beside CVXPY or a local solver where those apply."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.harness.comparison import LOCAL, ByHand, Instance
from benchmarks.harness.targets import time_limit_holds
from benchmarks.models import affine
from benchmarks.models.literature import binary, convex, large, outcomes
from benchmarks.models.modelling import Model
from benchmarks.peers import geometric, solvers
from benchmarks.suites.suite import Suite, instance_name

OUTCOMES = {
    outcomes.logit_prices: [(100, 1), (10, 3), (50, 3), (200, 4)],
    outcomes.offer_and_price: [(20, 1), (100, 3)],
    outcomes.patrols: [(10,), (200,)],
    outcomes.replenishment: [(20,), (200,)],
    outcomes.erlang: [(60,)],
    outcomes.rayleigh_sum: [(20, 2), (100, 2), (20, 3)],
    outcomes.total_least_squares: [(20, 60), (100, 300)],
    outcomes.product: [(10, 50, 100), (15, 50, 100)],
}
#: The Pyomo model, the same for CVXPY, and the size.
GEOMETRIC = [
    (convex.fair_power, geometric.fair_power, 30),
    (convex.fair_power, geometric.fair_power, 100),
    (convex.inverse_power, geometric.inverse_power, 30),
    (convex.queues, geometric.queues, 20),
    (convex.order_sizes, geometric.order_sizes, 100),
]


def _drawn(family: Callable[..., Model], *shape: object, seed: int) -> Instance:
    return Instance(instance_name(family.__name__, shape, seed), partial(family, *shape, seed))


def _features(folder: Path, *case: object) -> Instance:
    return Instance(instance_name("features", case), partial(binary.features, folder, *case))


def _outcomes(seed: int) -> Iterator[Instance]:
    return (_drawn(family, *shape, seed=seed) for family, shapes in OUTCOMES.items() for shape in shapes)


def _convex(seed: int) -> Iterator[Instance]:
    for family, program, size in GEOMETRIC:
        in_cvxpy = ByHand(partial(program, size, seed), geometric.solve, partial(program, 3, 0))
        yield replace(_drawn(family, size, seed=seed), in_cvxpy=in_cvxpy)
    yield _drawn(convex.ratio_cycle, 1000, 30000, seed=seed)
    dose = _drawn(convex.even_dose, 1500, 100, seed=seed)
    yield replace(dose, reformulations={"lifted": partial(dose.build, lifted=True)}, peer_form="lifted")
    yield _drawn(convex.common_weights, 24, seed=seed)


def _binary(folder: Path, seed: int) -> Iterator[Instance]:
    for family, nodes in (binary.normalized_cut, 13), (binary.normalized_cut, 34), (binary.cheeger, 34):
        yield _drawn(family, nodes, seed=seed)
    for criterion, size in ("mrmr", 20), ("mrmr", 30), ("cfs", 30):
        yield _features(folder, "breast_cancer", criterion, size)
    yield _drawn(binary.jaccard, 600, 30, seed=seed)


def _large(folder: Path, seed: int) -> Iterator[Instance]:
    yield _drawn(binary.cheeger, 100, seed=seed)
    yield _drawn(binary.free_binary_ratios, 10, 100, seed=seed)
    for criterion in "mrmr", "cfs":
        yield _features(folder, "digits", criterion, 61)
    yield _drawn(binary.modularity_density, 34, 3, seed=seed)
    yield _drawn(large.scenarios, "binary", 100, 40, seed=seed)
    continuous = [
        _drawn(large.scenarios, "continuous", 300, 20, seed=seed),
        _drawn(large.scenarios, "continuous", 1000, 100, seed=seed),
        _drawn(large.sum_rate, 100, seed=seed),
        _drawn(affine.linear, "steep-min", 30, 30, 100, seed=seed),
        _drawn(affine.linear, "flat", 200, 50, 100, seed=seed),
    ]
    yield from (replace(instance, groups=(LOCAL,)) for instance in continuous)


_suite = partial(Suite, targets=[time_limit_holds], limit=10, scip=solvers.scip_without_pyomo)
SUITES = {
    "outcomes": _suite(_outcomes),
    "convex": _suite(_convex),
    "binary": _suite(_binary, limit=30, public=True, also_seeded=True),
    "large": _suite(_large, public=True, also_seeded=True),
}
