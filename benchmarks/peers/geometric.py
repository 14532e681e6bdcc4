"""The geometric programs as a user of CVXPY writes them, solved with `gp=True` on Clarabel."""

import importlib
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness.measuring import Job, Outcome
from benchmarks.models.literature import convex

_VIOLATION = 1e-5


class Program(NamedTuple):
    problem: Any
    #: From the program's optimum to the objective of the Pyomo model.
    objective: Callable[[float], float] = float


def _cvxpy() -> Any:
    """Only runs with this peer need the package, which is slow to import."""
    return importlib.import_module("cvxpy")


def _power_control(links: int, seed: int, combine: Callable[[Any], Any]) -> Any:
    cp, gains = _cvxpy(), convex.gains(links, seed)
    power, inverses = cp.Variable(links, pos=True), []
    for i, row in enumerate(gains):
        others = np.delete(np.arange(links), i)
        interference = cp.sum(cp.multiply(row[others], power[others]))
        inverses.append((convex.NOISE_POWER + interference) / (row[i] * power[i]))
    return cp.Problem(cp.Minimize(combine(cp.hstack(inverses))), [power >= convex.LEAST_POWER, power <= 1])


def fair_power(links: int, seed: int) -> Program:
    return Program(_power_control(links, seed, _cvxpy().prod), lambda product: -math.log(product))


def inverse_power(links: int, seed: int) -> Program:
    return Program(_power_control(links, seed, _cvxpy().sum))


def queues(count: int, seed: int) -> Program:
    cp, (limits, weights) = _cvxpy(), convex.queue_data(count, seed)
    arrivals, service = cp.Variable(count, pos=True), cp.Variable(count, pos=True)
    occupancy, wait, delay, least_arrivals = limits.T
    length = (arrivals / service) ** 2 / cp.one_minus_pos(arrivals / service)
    rows = [
        length <= occupancy,
        length / arrivals + service**-1 <= wait,
        cp.diff_pos(service, arrivals) ** -1 <= delay,
        arrivals >= least_arrivals,
        cp.sum(service) <= convex.SERVICE_RATE * count,
    ]
    return Program(cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, service / arrivals))), rows))


def order_sizes(items: int, seed: int) -> Program:
    cp, (holding, fees, volume) = _cvxpy(), convex.order_data(items, seed)
    size = cp.Variable(items, pos=True)
    cost = cp.sum(cp.multiply(holding / 2, size) + cp.multiply(fees, size**-1))
    space = cp.sum(cp.multiply(volume, size)) / (convex.STORE_SPACE * items)
    return Program(cp.Problem(cp.Minimize(cost), [space <= 1]))


def solve(program: Program, job: Job) -> Outcome:
    """The time includes CVXPY's compilation. Clarabel keeps its own tolerances, as a user leaves them."""
    problem, start = program.problem, time.perf_counter()
    problem.solve(gp=True, solver="CLARABEL", time_limit=job.limit)
    seconds = time.perf_counter() - start
    if problem.status != "optimal":
        return Outcome(problem.status, seconds=seconds)
    value = program.objective(problem.objective.value)
    is_feasible = all(np.max(row.violation()) <= _VIOLATION for row in problem.constraints)
    return Outcome("optimal", value, value, is_feasible=is_feasible, seconds=seconds)
