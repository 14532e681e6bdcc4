"""Models that no tuning has seen, beside SCIP. `models/first_tries` has the rules."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.harness.comparison import Instance
from benchmarks.harness.targets import time_limit_holds
from benchmarks.models.first_tries import business, engineering, science
from benchmarks.models.modelling import Model
from benchmarks.peers import solvers
from benchmarks.suites.suite import Suite, instance_name

#: Every public function of the three modules, so that none can be left out.
FAMILIES = [
    function
    for module in (business, engineering, science)
    for name, function in inspect.getmembers(module, inspect.isfunction)
    if function.__module__ == module.__name__ and not name.startswith("_")
]


def _build(family: Callable[[np.random.Generator], Model], seed: int) -> Model:
    return family(np.random.default_rng(seed))


def _instances(seed: int) -> Iterator[Instance]:
    for family in FAMILIES:
        yield Instance(instance_name(family.__name__, [], seed), partial(_build, family, seed))


SUITES = {"first_tries": Suite(_instances, [time_limit_holds], limit=10, scip=solvers.scip_without_pyomo)}
