"""Power control on fracopt, beside CVXPY with `gp=True` on Clarabel. Only the time in `solve()` counts."""

import argparse
import importlib
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_frac
from benchmarks.harness.tables import print_header, print_row, verdict

_NOISE_POWER, _LEAST_POWER, _GAP = 0.01, 1e-4, 1e-4


def _gains(links: int, seed: int) -> Any:
    """From each sender to each receiver, which is near its own sender."""
    rng = np.random.default_rng(seed)
    senders = rng.uniform(0, 100 * math.sqrt(links), (links, 2))
    receivers = senders + rng.normal(0, 20, (links, 2))
    return 1e5 / (5 + np.linalg.norm(receivers[:, None] - senders, axis=2)) ** 3


def _on_fracopt(gains: Any, is_fair: bool) -> tuple[float, float]:
    model, links = pyo.ConcreteModel(), range(len(gains))
    power = model.power = pyo.Var(links, bounds=(_LEAST_POWER, 1))
    ratios = [
        gains[i, i] * power[i] / (_NOISE_POWER + sum(gains[i, j] * power[j] for j in links if j != i))
        for i in links
    ]
    model.goal = pyo.Objective(expr=sum(-pyo.log(ratio) if is_fair else 1 / ratio for ratio in ratios))
    start = time.process_time()
    report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, rel_gap=_GAP))
    return (
        report.value if report.status == "optimal" and report.value else math.nan,
        time.process_time() - start,
    )


def _on_cvxpy(gains: Any, is_fair: bool) -> tuple[float, float]:
    cvxpy = importlib.import_module("cvxpy")
    power, inverses = cvxpy.Variable(len(gains), pos=True), []
    for i, row in enumerate(gains):
        others = np.delete(np.arange(len(gains)), i)
        interference = cvxpy.sum(cvxpy.multiply(row[others], power[others]))
        inverses.append((_NOISE_POWER + interference) / (row[i] * power[i]))
    goal = (cvxpy.prod if is_fair else cvxpy.sum)(cvxpy.hstack(inverses))
    problem = cvxpy.Problem(cvxpy.Minimize(goal), [power >= _LEAST_POWER, power <= 1])
    start = time.process_time()
    value = problem.solve(gp=True, solver="CLARABEL")
    return math.log(value) if is_fair else value, time.process_time() - start


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", nargs="+", type=int, default=[30, 100])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(command_line)
    for solve in (_on_fracopt, _on_cvxpy):
        solve(_gains(3, 0), True)  # pays for the imports
    print_header("Objective", "Links", "Value", "CVXPY value", "Seconds", "CVXPY seconds", "Right, no slower")
    for name, is_fair in (("Sum of log SINR", True), ("Sum of 1/SINR", False)):
        for links in arguments.links:
            gains = _gains(links, arguments.seed)
            (ours, seconds), (theirs, their_seconds) = _on_fracopt(gains, is_fair), _on_cvxpy(gains, is_fair)
            is_met = math.isclose(ours, theirs, rel_tol=2 * _GAP) and seconds <= their_seconds
            figures = f"{ours:.7g}", f"{theirs:.7g}", f"{seconds:.2f}", f"{their_seconds:.2f}"
            print_row(name, str(links), *figures, verdict(is_met))
