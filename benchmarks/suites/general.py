"""The public library of models with ratios, and ratios of binary choices."""

import math
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness.comparison import SMALL, Comparison, Instance
from benchmarks.harness.measuring import Outcome
from benchmarks.harness.tables import figure
from benchmarks.harness.targets import Finding, Rows, each_on_time, median_time, memory
from benchmarks.models import choices, library, public
from benchmarks.models.modelling import Model
from benchmarks.peers import solvers
from benchmarks.suites.suite import Suite, generated, instance_name

CHOICES = {
    choices.clusters: [(12, 3)],
    choices.group_means: [(12, 4), (16, 4)],
    choices.few_assets: [(100, 10)],
    choices.binary_ratios: [(20, 100)],
}
_QUICK, _SHIFT, _AS_GOOD = 2.0, 1.0, 2e-4


def _choices(seed: int) -> Iterator[Instance]:
    for family, shapes in CHOICES.items():
        yield from generated(family, dict.fromkeys(shapes, 60), seed)


def few_public_assets(folder: Path, market: int, count: int) -> Model:
    return choices.with_few_holdings(public.sharpe(folder, market), count)


def _few_assets(folder: Path) -> Iterator[Instance]:
    for market, optimum in public.SHARPE_OPTIMA.items():
        for count in (5, 10):
            name, build = (
                instance_name("few_assets", [market, count]),
                partial(few_public_assets, folder, market, count),
            )
            yield Instance(name, build, optimum, only_upper_bound=True, due=60)


def _library(folder: Path) -> Iterator[Instance]:
    for name in library.names(folder):
        yield Instance(name, partial(library.library, folder, name), library.best_known(folder, name))


def _beside(label: str, rows: Rows, holds: Callable[[Comparison, Outcome], bool], factor: float) -> Finding:
    ours, theirs = (sum(holds(row, getattr(row, side)) for row in rows) for side in ("ours", "peer"))
    return Finding(label, f"{ours} against {theirs}", ours >= factor * theirs)


def _is_best(row: Comparison, outcome: Outcome) -> bool:
    best = row.instance.reference
    return outcome.value is not None and abs(outcome.value - best) <= _AS_GOOD * max(abs(best), SMALL)


def _more_proved(rows: Rows) -> Finding:
    return _beside("a fifth more models proved", rows, lambda row, outcome: outcome.proved, 1.2)


def _as_many_points(rows: Rows) -> Finding:
    return _beside("a point on as many", rows, lambda row, outcome: outcome.value is not None, 1)


def _more_best_values(rows: Rows) -> Finding:
    return _beside("the published value on more", rows, _is_best, 1.001)


def _all_quick_ones(rows: Rows) -> Finding:
    quick = [row for row in rows if row.peer.proved and row.peer.seconds <= _QUICK]
    missed = [row.instance.name for row in quick if not row.ours.proved]
    measured = f"{len(quick) - len(missed)} of {len(quick)}" + "".join(f", not {name}" for name in missed)
    return Finding(f"proved, of those that the peer proves within {_QUICK:g} s", measured, not missed)


def _no_slower(rows: Rows) -> Finding:
    text, both = (
        f"no slower where both prove, in geometric mean shifted by {_SHIFT:g} s",
        [row for row in rows if row.ours.proved and row.peer.proved],
    )
    ours, theirs = (
        statistics.geometric_mean([getattr(row, side).seconds + _SHIFT for row in both] or [math.e]) - _SHIFT
        for side in ("ours", "peer")
    )
    return Finding(
        text, f"{figure(ours)} s against {figure(theirs)} s, on {len(both)}", ours <= theirs if both else None
    )


SUITES = {
    "library": Suite(
        _library,
        [memory(2)],
        {"scip": [_more_proved, _all_quick_ones, _as_many_points, _more_best_values, _no_slower]},
        limit=20,
        public=True,
        scip=solvers.scip_without_pyomo,
    ),
    "choices": Suite(_choices, [each_on_time, median_time(5), memory(2)], peer=None),
    "few_assets": Suite(_few_assets, [each_on_time, median_time(5), memory(2)], public=True, peer=None),
}
