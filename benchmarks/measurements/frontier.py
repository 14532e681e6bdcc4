"""The time of a frontier of `sharpe`, as a share of the time of as many fresh solves as it has points."""

import argparse
from collections.abc import Sequence
from functools import partial

import pyomo.environ as pyo

import pyomo_frac
from benchmarks.harness.measuring import Job, Outcome, measure
from benchmarks.harness.tables import duration, figure, print_header, print_row, verdict
from benchmarks.models.modelling import Model
from benchmarks.models.portfolios import sharpe
from benchmarks.peers import solvers

TARGET = 1 / 3


def trace(model: Model, job: Job, against_ratio: bool, tolerance: float) -> Outcome:
    """The value is the number of points."""
    objectives = [(model.goal.expr.args[0], pyo.maximize), model.goal] if against_ratio else model.goal
    front = pyomo_frac.frontier(model, objectives, tolerance=tolerance, rel_gap=job.gap, time_limit=job.limit)
    return Outcome(front.status, value=len(front))


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tolerance", type=float, default=0.017, help="the default gives about fifty points")
    arguments = parser.parse_args(command_line)
    build = partial(sharpe, arguments.assets, arguments.seed)
    job = partial(Job, build, gap=1e-6, limit=120, repeats=5, warm_up=partial(sharpe, 20, 0))
    fresh = measure(job(solvers.fracopt))
    print_header(
        "Frontier", "Points", "Seconds", "One fresh solve, s", "Share", "Proved, and at most a third"
    )
    for name, against_ratio in (("return and risk", False), ("return and Sharpe ratio", True)):
        ours = measure(job(partial(trace, against_ratio=against_ratio, tolerance=arguments.tolerance)))
        share = ours.seconds / ((ours.value or 1) * fresh.seconds)
        met = ours.status == "optimal" and share <= TARGET
        print_row(name, ours.value, duration(ours), duration(fresh), figure(share), verdict(met))
