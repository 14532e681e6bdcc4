"""One affine ratio on fracopt, beside Pyomo's `highs` on the Charnes-Cooper LP written by hand."""

import argparse
from collections.abc import Sequence
from functools import partial

from benchmarks.harness.comparison import disagreement
from benchmarks.harness.measuring import Job, measure
from benchmarks.harness.tables import duration, objective, print_header, print_row, time_ratio, verdict
from benchmarks.models.affine import charnes_cooper_lp, linear
from benchmarks.peers import solvers

TARGET = 1.5


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=["steep-min", "steep-max", "signed"])
    parser.add_argument("--shape", nargs=2, type=int, default=[200, 5000], metavar=("ROWS", "VARIABLES"))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(command_line)
    job = partial(Job, gap=1e-6, limit=120, repeats=3)
    print_header(
        "Family", "Value", "LP value", "Seconds", "LP seconds", "Ratio", f"Right and within {TARGET}"
    )
    for family in arguments.families:
        ours = measure(job(partial(linear, family, 1, *arguments.shape, arguments.seed), solvers.fracopt))
        build_lp = partial(charnes_cooper_lp, family)
        lp = measure(
            job(
                partial(build_lp, *arguments.shape, arguments.seed),
                solvers.highs,
                warm_up=partial(build_lp, 2, 2, 0),
            )
        )
        met = ours.proved and lp.proved and not disagreement(ours, lp) and ours.seconds <= TARGET * lp.seconds
        times = duration(ours), duration(lp), time_ratio(ours, lp)
        print_row(family, objective(ours), objective(lp), *times, verdict(met))
