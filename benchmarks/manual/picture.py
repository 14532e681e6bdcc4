"""The picture of the manual: our times against SCIP's and against an expert's, and the library over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.commands.plot import draw_against_scip
from benchmarks.manual.stored import Row
from benchmarks.manual.tables import Results, full_size


def _draw_by_hand(axes: Axes, rows: Sequence[Row]) -> None:
    places = np.arange(len(rows))
    axes.barh(places - 0.2, [row.seconds for row in rows], 0.4, label="fracopt, as written")
    axes.barh(places + 0.2, [row.peer["counted_seconds"] for row in rows], 0.4, label="HiGHS, by hand")
    axes.set_yticks(places, [row.name.partition("-")[0] for row in rows])
    axes.set(xlabel="Seconds", title="One ratio at real size")
    axes.invert_yaxis()
    axes.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 0.86))


def _draw_library(axes: Axes, rows: Sequence[Row]) -> None:
    limit = rows[0].record["limit"]
    ours = [row.seconds for row in rows if row.is_proved]
    theirs = [row.peer["counted_seconds"] for row in rows if row.peer_proved]
    for label, times in ("fracopt", ours), ("SCIP", theirs):
        counts = np.minimum(np.arange(1, len(times) + 2), len(times))
        axes.step([*sorted(times), max([limit, *times])], counts, where="post", label=label)
    axes.set(xscale="log", xlabel="Seconds", ylabel="Models proved", title=f"{len(rows)} MINLPLib models")
    axes.legend(frameon=False)


def draw(results: Results) -> Figure:
    figure = Figure(figsize=(10, 9.5), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=(3, 2))
    beside_scip = [row for suite, rows in results.items() if suite != "library" for row in rows]
    draw_against_scip(top.subplots(), [row.record for row in beside_scip if row.peer and row.record["scip"]])
    left, right = bottom.subplots(1, 2)
    _draw_by_hand(left, [row for row in (*full_size(results), *results["envelopment"]) if row.peer])
    _draw_library(right, results["library"])
    return figure
