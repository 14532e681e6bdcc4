"""Sums of ratios and worst ratios, affine and nonlinear, beside SCIP."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from benchmarks.harness.comparison import Instance
from benchmarks.harness.targets import (
    each_on_time,
    least_speed_up,
    mean_speed_up,
    median_time,
    memory,
    total_time,
    within_licence,
)
from benchmarks.models import affine, nonlinear, portfolios, public
from benchmarks.peers import solvers
from benchmarks.suites.suite import Suite, generated, instance_name

# Family, ratios, rows and variables.
LINEAR = [
    ("flat", 10, 50, 150),
    ("flat", 5, 100, 1000),
    ("steep-min", 3, 50, 150),
    ("steep-min", 5, 50, 150),
    ("steep-min", 3, 100, 5000),
    ("steep-max", 5, 50, 150),
    ("steep-max", 10, 30, 100),
    ("signed", 10, 50, 150),
]
LINEAR_HARD = [
    ("steep-min", 10, 30, 100),
    ("steep-min", 5, 100, 1000),
    ("steep-min", 3, 100, 20000),
    ("signed", 20, 50, 100),
    ("flat", 50, 100, 1000),
]
#: With 300 s for each of the three forms, this one gave every best time of SCIP's on the seeds 31 to 33.
FASTEST_LIFTING = {"flat": "free", "steep-min": "free", "steep-max": "bounded", "signed": "bounded"}
MINLPLIB = ["ex1243", "flay02m", "flay03m", "jit1", "m3", "sssd08-04", "stockcycle"]


def _linear(sizes: Sequence[tuple], due: float | None, seed: int) -> Iterator[Instance]:
    for family, *shape in sizes:
        build = partial(affine.linear, family, *shape, seed)
        lifted = {f"lifted, {form}": partial(build, lifted=form) for form in ("bounded", "free")}
        name, form = instance_name(family, shape, seed), f"lifted, {FASTEST_LIFTING[family]}"
        yield Instance(name, build, reformulations=lifted, due=due, peer_form=form)


def _long(seed: int) -> Iterator[Instance]:
    """The longest searches of the two dense trees, for workers and for comparing commits."""
    yield from _linear([("steep-max", 18, 30, 100)], None, seed)
    yield from generated(nonlinear.absolute, {(3, 7, 16): 600, (3, 9, 22): 600}, seed)


def _rational_fit(_seed: int) -> Iterator[Instance]:
    yield Instance("rational_fit", nonlinear.rational_fit, nonlinear.RATIONAL_FIT_OPTIMUM, due=3)


def _assortment(folder: Path) -> Iterator[Instance]:
    for size in itertools.product((50, 100, 200), (5, 10, 25)):
        for index, revenue in enumerate(public.assortment_revenues(folder, *size)):
            build = partial(public.assortment, folder, *size, index)
            yield Instance(
                instance_name("assortment", [*size, index]), build, revenue, only_lower_bound=True, due=60
            )


def _capture(folder: Path) -> Iterator[Instance]:
    """Every combination of candidates, beta and alpha, with the number of sites spread over 2 to 10."""
    combinations = itertools.product((25, 50), (1, 2, 5, 10), (0.05, 0.1, 0.2))
    for combination, sites in zip(combinations, itertools.cycle((2, 6, 10, 4, 8, 3, 7, 5, 9, 6))):
        arguments = *combination, sites
        demand, proved = public.capture_demand(folder, *arguments)
        build = partial(public.capture, folder, *arguments)
        yield Instance(instance_name("capture", arguments), build, demand, only_lower_bound=not proved)


def _sharpe(folder: Path) -> Iterator[Instance]:
    for market, optimum in public.SHARPE_OPTIMA.items():
        yield Instance(f"sharpe-{market}", partial(public.sharpe, folder, market), optimum, due=5)


def _minlplib(folder: Path) -> Iterator[Instance]:
    for name in MINLPLIB:
        optimum = public.minlplib_optimum(folder, name)
        yield Instance(name, partial(public.minlplib, folder, name), optimum)


_TIMELY = each_on_time, memory(2)
SUITES = {
    "linear": Suite(
        partial(_linear, LINEAR, None),
        [memory(1)],
        {
            "scip": [mean_speed_up(100), least_speed_up(30)],
            "gurobi": [within_licence(mean_speed_up(40)), within_licence(least_speed_up(8))],
        },
        gap=1e-6,
        limit=300,
    ),
    "linear_hard": Suite(partial(_linear, LINEAR_HARD, 120), [each_on_time], limit=120),
    "long": Suite(_long, [], limit=600),
    "assortment": Suite(_assortment, [*_TIMELY, median_time(2), total_time(60)], public=True),
    "capture": Suite(_capture, [median_time(10), memory(2)], public=True),
    "sharpe": Suite(_sharpe, _TIMELY, public=True),
    "convex_over_concave": Suite(
        partial(generated, nonlinear.convex_over_concave, {(3, 20): 5, (5, 50): 60}), _TIMELY
    ),
    "energy": Suite(partial(generated, nonlinear.energy, {(10,): 2, (50,): 30}), _TIMELY),
    "absolute": Suite(
        partial(generated, nonlinear.absolute, {(2, 6, 10): 3, (3, 8, 20): 120}),
        _TIMELY,
        limit=120,
        scip=solvers.scip_without_pyomo,
    ),
    "predictability": Suite(
        partial(generated, portfolios.predictability, {(20, 30): 3, (50, 60): 120}),
        _TIMELY,
        limit=120,
        scip=solvers.scip_without_pyomo,
    ),
    "minlplib": Suite(
        _minlplib, [memory(2)], {"scip": [mean_speed_up(1 / 5), mean_speed_up(1 / 2)]}, public=True
    ),
    "rational_fit": Suite(_rational_fit, [each_on_time], gap=1e-6, scip=solvers.scip_without_pyomo),
    "worst_quadratic": Suite(
        partial(generated, nonlinear.worst_quadratic, {(20, 20): 2}),
        [each_on_time],
        {"scip": [least_speed_up(20)]},
        gap=1e-6,
    ),
}
