"""Flowsheets and a regression from Pyomo's frameworks, beside a local solver or SCIP."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness.comparison import LOCAL, Comparison, Instance, seconds_to_reach
from benchmarks.harness.targets import Finding, Rows, among, each_on_time, mean_speed_up
from benchmarks.models import frameworks
from benchmarks.peers.local import scip_on_scaled_model
from benchmarks.suites.suite import Suite

_PROVABLE = {
    "osmosis_with_exchanger": partial(frameworks.osmosis, "pressure_exchanger"),
    "osmosis_with_turbine": partial(frameworks.osmosis, "pump_as_turbine"),
    "electrodialysis": partial(frameworks.watertap, "electrodialysis.electrodialysis_1stack", ED_1D=False),
    "ion_exchange": partial(frameworks.watertap, "ion_exchange.ion_exchange_demo"),
    "treatment_train": partial(frameworks.watertap, "generic_desalination_train.generic_train"),
}
_OPEN = {
    "assisted_osmosis": partial(frameworks.watertap, "oaro.oaro"),
    "vapour_compression": frameworks.vapour_compression,
    "methanol": frameworks.methanol,
    "diafiltration": frameworks.diafiltration,
}
_LOCAL_TIME_FACTOR, _EXTRA_SECONDS = 3, 1.0


def _instances(seed: int) -> Iterator[Instance]:
    for name, build in _PROVABLE.items():
        yield Instance(name, build, due=20, groups=("flowsheets", "provable flowsheets", LOCAL))
    for name, build in _OPEN.items():
        yield Instance(name, build, groups=("flowsheets", LOCAL))
    yield Instance(
        "frontier_regression", frameworks.frontier_regression, due=10, groups=("regression", LOCAL)
    )


def _seconds_to_match(row: Comparison) -> float:
    """Until fracopt had the local solver's value, or a better one."""
    return 0.0 if row.peer.value is None else seconds_to_reach(row.ours, row.peer.value)


def _as_good_as_local(rows: Rows) -> Finding:
    text = f"the local value within {_LOCAL_TIME_FACTOR} times its time and {_EXTRA_SECONDS:g} s"
    times = ", ".join(f"{row.instance.name} {_seconds_to_match(row):.2f} s" for row in rows)
    met = all(
        _seconds_to_match(row) <= _LOCAL_TIME_FACTOR * row.peer.seconds + _EXTRA_SECONDS for row in rows
    )
    return Finding(text, times, met)


SUITES = {
    "frameworks": Suite(
        _instances,
        [among("provable flowsheets", each_on_time), among("regression", each_on_time)],
        {
            "local": [among("flowsheets", _as_good_as_local)],
            "scip": [among("provable flowsheets", mean_speed_up(1))],
        },
        limit=20,
        peer="local",
        scip=scip_on_scaled_model,
    )
}
