"""The time and memory that reading a Pyomo model takes, by its number of nonzeros."""

import argparse
import tracemalloc
from collections.abc import Sequence
from functools import partial

from benchmarks.harness.measuring import Job, Outcome, measure
from benchmarks.harness.tables import duration, figure, print_header, print_row
from benchmarks.models.affine import linear
from benchmarks.models.modelling import Model
from pyomo_frac.reading import read

RATIOS, ROWS = 3, 94  # With the numerators and denominators, 100 nonzeros a variable.


def read_only(model: Model, _job: Job) -> Outcome:
    read(model)
    return Outcome("optimal")


def read_traced(model: Model, _job: Job) -> Outcome:
    """The value is the most megabytes that reading held. Tracing is slow, so it is never timed."""
    tracemalloc.start()
    read(model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Outcome("optimal", value=peak / 2**20)


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nonzeros", nargs="+", type=int, default=[100_000, 1_000_000])
    print_header("Nonzeros", "Seconds", "MB for reading", "Peak MB, with Python and the Pyomo model")
    for nonzeros in parser.parse_args(command_line).nonzeros:
        build = partial(linear, "steep-min", RATIOS, ROWS, max(1, nonzeros // (ROWS + 2 * RATIOS)), 0)
        timed, traced = (measure(Job(build, step, gap=0, limit=600)) for step in (read_only, read_traced))
        print_row(f"{nonzeros:,}", duration(timed), figure(traced.value), figure(timed.megabytes))
