"""Time and memory with ten times the variables, and the same numbers of ratios and rows."""

import argparse
from collections.abc import Sequence
from functools import partial

from benchmarks.harness.measuring import Job, measure
from benchmarks.harness.tables import duration, figure, print_header, print_row, verdict
from benchmarks.models.affine import linear
from benchmarks.peers import solvers

TARGET = 12


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=["flat", "steep-min", "steep-max"])
    parser.add_argument(
        "--shape", nargs=3, type=int, default=[3, 100, 1000], metavar=("RATIOS", "ROWS", "VARIABLES")
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--seconds", type=float, default=120)
    arguments = parser.parse_args(command_line)
    ratios, rows, size = arguments.shape
    print(f"{ratios} ratios and {rows} rows, with {size} and {10 * size} variables.")
    print("Memory is what the Pyomo model and the solve add to the peak of a warmed-up process.")
    print_header("Family", "Seed", "Seconds", "Time ratio", "MB", "Memory ratio", f"Both at most {TARGET}")
    for family in arguments.families:
        for seed in arguments.seeds:
            builds = [partial(linear, family, ratios, rows, count, seed) for count in (size, 10 * size)]
            small, large = (measure(Job(build, solvers.fracopt, 1e-6, arguments.seconds)) for build in builds)
            times = f"{duration(small)} to {duration(large)}"
            if not (small.proved and large.proved):
                print_row(family, seed, times, None, None, None, verdict(False))
                continue
            # A floor of 1 MB, since a tiny model may not raise the peak at all.
            before, after = (max(1, run.megabytes - run.idle_megabytes) for run in (small, large))
            slower, larger = large.seconds / small.seconds, after / before
            sizes, met = f"{figure(before)} to {figure(after)}", max(slower, larger) <= TARGET
            print_row(family, seed, times, figure(slower), sizes, figure(larger), verdict(met))
