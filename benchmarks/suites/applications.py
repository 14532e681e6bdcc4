"""One ratio at real size, beside an expert's reformulation or a known value."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.harness.comparison import ByHand, Instance
from benchmarks.harness.targets import (
    among,
    each_on_time,
    growth,
    least_speed_up,
    mean_speed_up,
    memory,
    time_limit_holds,
)
from benchmarks.models import planning, portfolios, public
from benchmarks.models.envelopment import envelopment, envelopment_lp
from benchmarks.models.rayleigh import largest_eigenvalue, rayleigh
from benchmarks.peers import solvers
from benchmarks.peers.by_hand import dinkelbach, each_unit, one_solve
from benchmarks.suites.suite import Suite, instance_name

#: The model, its full size, its reformulation, and how that is solved.
ONE_RATIO = {
    "sharpe": (portfolios.sharpe, (585,), portfolios.sharpe_qp, one_solve),
    "sortino": (portfolios.sortino, (20, 750), portfolios.sortino_qp, one_solve),
    "omega": (portfolios.omega, (20, 750), portfolios.omega_lp, one_solve),
    "clipped_cost": (planning.clipped_cost, (8760,), planning.clipped_cost_lifted, dinkelbach),
    "storage": (planning.storage, (8760,), planning.storage, dinkelbach),
    "margin": (planning.margin, (40, 104), planning.margin, dinkelbach),
    "unit_cost": (planning.unit_cost, (25, 50), planning.unit_cost, partial(dinkelbach, mip_abs_gap=0.3)),
}


def one_ratio(family: str, shape: tuple[int, ...], seed: int) -> Instance:
    build, _, reformulate, solve = ONE_RATIO[family]
    warm_up = partial(reformulate, *[8] * len(shape), 0)
    by_hand = ByHand(partial(reformulate, *shape, seed), solve, warm_up)
    return Instance(instance_name(family, shape, seed), partial(build, *shape, seed), by_hand=by_hand)


def _one_ratio(seed: int) -> Iterator[Instance]:
    for family, (_, shape, _, _) in ONE_RATIO.items():
        tenth = one_ratio(family, tuple(size // 10 for size in shape), seed)
        yield tenth
        yield replace(one_ratio(family, shape, seed), groups=("full size", family), smaller=tenth.name)


def all_scores(units: int, seed: int) -> Iterator[Instance]:
    by_hand = ByHand(partial(envelopment_lp, units, seed), each_unit, partial(envelopment_lp, 2, 0))
    name = instance_name("envelopment", [units], seed)
    yield Instance(name, partial(envelopment, units, seed), by_hand=by_hand)


def _nested(folder: Path) -> Iterator[Instance]:
    for size in itertools.product((25, 50), (5, 10, 20)):
        for index, bound in enumerate(public.nested_bounds(folder, *size)):
            build = partial(public.nested, folder, *size, index)
            yield Instance(
                instance_name("nested", [*size, index]), build, bound, only_upper_bound=True, due=20
            )


def _rayleigh(seed: int) -> Iterator[Instance]:
    for size in 10, 50:
        name = instance_name("rayleigh", [size], seed)
        yield Instance(name, partial(rayleigh, size, seed), largest_eigenvalue(size, seed), due=2)


_WITHIN_LIMITS = time_limit_holds, memory(2)
_AS_FAST_AS_BY_HAND = [
    among("full size", mean_speed_up(1)),
    among("full size", least_speed_up(1 / 2)),
    among("sharpe", least_speed_up(2)),
    growth(1.5),
]
SUITES = {
    "one_ratio": Suite(_one_ratio, _WITHIN_LIMITS, {"by_hand": _AS_FAST_AS_BY_HAND}, peer="by_hand"),
    "envelopment": Suite(
        partial(all_scores, 500),
        _WITHIN_LIMITS,
        {"by_hand": [least_speed_up(1 / 2)]},
        peer="by_hand",
        fracopt=solvers.fracopt_in_turn,
        warm_up=partial(envelopment, 2, 0),
    ),
    "nested": Suite(_nested, [each_on_time, *_WITHIN_LIMITS], limit=30, public=True, peer=None),
    "rayleigh": Suite(_rayleigh, [each_on_time, *_WITHIN_LIMITS], limit=10, peer=None),
}
