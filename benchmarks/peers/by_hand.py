"""An expert's ways to solve a reformulation on Pyomo's `highs`. Only the time in `solve()` counts."""

import statistics
import time
from typing import Any

import pyomo.environ as pyo

from benchmarks.harness.measuring import Job, Outcome
from benchmarks.models.modelling import Model


class _Highs:
    """One persistent solver, so that a later solve passes on only what changed."""

    def __init__(self, **options: Any) -> None:
        self._solver, self._options = pyo.SolverFactory("highs"), {"threads": 1, **options}
        self.seconds = 0.0

    def solve(self, model: Model) -> None:
        start = time.perf_counter()
        results = self._solver.solve(model, options=self._options)
        self.seconds += time.perf_counter() - start
        pyo.assert_optimal_termination(results)


def one_solve(model: Model, _job: Job) -> Outcome:
    """An LP or a convex QP, whose `ratio` gives the original objective."""
    highs = _Highs()
    highs.solve(model)
    value = pyo.value(model.ratio)
    return Outcome("optimal", value, value, seconds=highs.seconds)


def dinkelbach(model: Model, job: Job, **options: float) -> Outcome:
    """Dinkelbach's method from the level 0, on an affine ratio. The options are those of HiGHS."""
    highs, (numerator, denominator) = _Highs(**options), model.goal.expr.args
    model.level = pyo.Param(mutable=True, initialize=0.0)
    model.goal.set_value(numerator - model.level * denominator)
    while True:
        highs.solve(model)
        previous, level = model.level.value, pyo.value(numerator / denominator)
        if abs(level - previous) <= job.gap * abs(previous):
            break
        model.level = level
    # What the MILP's own gap may hide, in the units of the ratio.
    slack = options.get("mip_abs_gap", 0) / pyo.value(denominator)
    return Outcome("optimal", level, level - int(model.goal.sense) * slack, seconds=highs.seconds)


def each_unit(model: Model, _job: Job) -> Outcome:
    """The score of every unit in `envelopment_lp`. The value is their mean."""
    highs, scores = _Highs(), []
    for output, input_ in model.units:
        model.goal.set_value(output)
        model.scale.set_value(input_ == 1)
        highs.solve(model)
        scores.append(pyo.value(output))
    mean, series = statistics.fmean(scores), tuple((score, score) for score in scores)
    return Outcome("optimal", mean, mean, series=series, seconds=highs.seconds)
