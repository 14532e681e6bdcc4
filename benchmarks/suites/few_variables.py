"""Models with few variables and many terms, beside SCIP, Gurobi or known values."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness.comparison import Instance
from benchmarks.harness.targets import among, each_on_time, mean_speed_up, memory, total_time, within_licence
from benchmarks.models import few_variables, public
from benchmarks.suites.suite import Suite, generated, instance_name

FEW_VARIABLES = {
    few_variables.triangulation: [(5,), (50,)],
    few_variables.link_efficiencies: [(5,), (8,)],
    few_variables.pricing: [(3, 2), (4, 3)],
    few_variables.rate_law: [(12,), (200,)],
}
#: The seconds for all channels together, by the goal and the number of links.
WIRELESS = {("rate", 12): 5, ("rate", 16): 40, ("rate", 20): 600, ("efficiency", 10): 8}
WIRELESS_GAP = 0.01


def _few_variables(seed: int) -> Iterator[Instance]:
    for family, shapes in FEW_VARIABLES.items():
        yield from generated(family, dict.fromkeys(shapes, 5), seed)


def _channels(goal: str, links: int) -> str:
    return f"{goal}, {links} links"


def _wireless(folder: Path) -> Iterator[Instance]:
    for case in WIRELESS:
        for channel, value in enumerate(public.wireless_values(folder, *case)):
            name, build = (
                instance_name("wireless", [*case, channel]),
                partial(public.wireless, folder, *case, channel),
            )
            yield Instance(name, build, value, reference_gap=WIRELESS_GAP, groups=(_channels(*case),))


def _gear_train(_seed: int) -> Iterator[Instance]:
    optimum = few_variables.gear_train_optimum()
    yield Instance("gear_train", few_variables.gear_train, optimum, scale=optimum, due=2)


SUITES = {
    "few_variables": Suite(
        _few_variables,
        [each_on_time, memory(2)],
        {"scip": [mean_speed_up(30)], "gurobi": [within_licence(mean_speed_up(10))]},
    ),
    "wireless": Suite(
        _wireless,
        [*(among(_channels(*case), total_time(due)) for case, due in WIRELESS.items()), memory(2)],
        abs_gap=WIRELESS_GAP,
        public=True,
        peer=None,
    ),
    "gear_train": Suite(_gear_train, [each_on_time, memory(2)], abs_gap=1e-14, peer=None),
}
