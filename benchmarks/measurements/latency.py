"""Milliseconds a solve of the papers' examples with two to four ratios, and the cost of our import."""

import argparse
import os
import statistics
import subprocess
import sys
from collections.abc import Sequence
from functools import partial

from benchmarks.harness.comparison import Comparison, Instance
from benchmarks.harness.measuring import ONE_THREAD, Job, measure
from benchmarks.harness.tables import figure, print_header, print_row, verdict
from benchmarks.peers import solvers
from tests.cases import CASES, build

SOLVE_TARGET, IMPORT_TARGET = 0.03, 0.3
# The numerical core loads at the first solve, so that solve is shown too.
IMPORT_PROBE = """
from time import perf_counter
start = perf_counter()
import pyomo.environ as pyo
after_pyomo = perf_counter()
import pyomo_frac
after_ours = perf_counter()
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 3))
m.goal = pyo.Objective(expr=m.x / (m.x + 2) + 1 / (m.x + 1))
pyo.SolverFactory("fracopt").solve(m)
print(after_pyomo - start, after_ours - after_pyomo, perf_counter() - after_ours)
"""


def print_solves(only: str, repeats: int) -> None:
    print_header("Example", "Ratios", "Median ms", f"Right and under {1000 * SOLVE_TARGET:g} ms")
    for case in CASES:
        ratios = str(case.get("minimize") or case["maximize"]).count("/")
        if case["source"] == "papers" and 2 <= ratios <= 4 and only in case["name"]:
            instance = Instance(case["name"], partial(build, case), case["value"])
            ours = measure(Job(instance.build, solvers.fracopt, gap=1e-6, limit=60, repeats=repeats))
            met = not Comparison(instance, ours).faults and ours.seconds < SOLVE_TARGET
            print_row(instance.name, ratios, figure(1000 * ours.seconds), verdict(met))


def print_imports(repeats: int) -> None:
    command, environment = [sys.executable, "-c", IMPORT_PROBE], os.environ | ONE_THREAD
    samples = [map(float, subprocess.check_output(command, env=environment).split()) for _ in range(repeats)]
    pyomo, ours, first_solve = map(statistics.median, zip(*samples, strict=True))
    print_header("Pyomo's import, s", "Ours adds, s", f"Under {IMPORT_TARGET} s", "First solve, s")
    print_row(figure(pyomo), figure(ours), verdict(ours < IMPORT_TARGET), figure(first_solve))


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="TEXT", help="examples with this in their name")
    parser.add_argument("--repeats", type=int, default=11)
    arguments = parser.parse_args(command_line)
    print_solves(arguments.only, arguments.repeats)
    print_imports(arguments.repeats)
