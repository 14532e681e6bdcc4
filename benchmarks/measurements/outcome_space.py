"""SCIP on the model as written, and after `frac.outcome_space`. The times after it include its own."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pyomo.environ as pyo

from benchmarks.commands.selection import select, suite_parser
from benchmarks.harness.comparison import agreement
from benchmarks.harness.measuring import Job, Outcome, measure
from benchmarks.harness.tables import duration, figure, objective, print_header, print_row, time_ratio
from benchmarks.models.modelling import Model


def transform_and_solve(solve: Callable[[Model, Job], Outcome], form: str, model: Model, job: Job) -> Outcome:
    start = time.perf_counter()
    pyo.TransformationFactory("frac.outcome_space").apply_to(model, form=form)
    spent = time.perf_counter() - start
    return replace(solve(model, replace(job, limit=max(0.0, job.limit - spent))), preparation=spent)


def main(command_line: Sequence[str] | None = None) -> None:
    parser = suite_parser("benchmarks.outcome_space", __doc__)
    selections = select(parser, parser.parse_args(command_line))
    print_header(
        "Instance", "Form", "Value", "Seconds", "Of which finding ranges", "Speed-up", "Optima agree"
    )
    for _, suite, instances, _ in selections:
        for instance in instances:
            job = replace(suite.job(instance), solve=suite.scip)
            before = measure(job)
            print_row(instance.name, "as written", objective(before), duration(before), None, None, None)
            for form in ("ratio", "product"):
                after = measure(replace(job, solve=partial(transform_and_solve, suite.scip, form)))
                times = duration(after), figure(after.preparation or None), time_ratio(before, after)
                print_row(None, form, objective(after), *times, agreement(before, after))
