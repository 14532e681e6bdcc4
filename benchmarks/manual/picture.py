"""The picture of the manual: for each class of model, our time beside the best peer's."""

import statistics
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.manual import cells, classes
from benchmarks.manual.cells import Results
from benchmarks.manual.stored import Row, Run

_OURS, _THEIRS = "#0b62a4", "#d9730d"


def _draw_time(axes: Axes, place: int, runs: Sequence[Run], colour: str) -> float:
    mean = statistics.geometric_mean(run.seconds for run in runs)
    marker = "o" if all(run.is_proved for run in runs) else ">"
    # Ours is larger, so that it shows where the two coincide.
    axes.plot(mean, place, marker, color=colour, markersize=11 if colour == _OURS else 8, zorder=3)
    return mean


def _draw_class(axes: Axes, place: int, rows: Sequence[Row]) -> None:
    if timed := [row for row in rows if row.is_timed]:
        ours = _draw_time(axes, place, [row.ours for row in timed], _OURS)
        theirs = _draw_time(axes, place, [row.peer for row in timed], _THEIRS)
        axes.plot([ours, theirs], [place, place], color="0.75", linewidth=2)
    else:
        axes.text(
            0.5,
            place,
            "no proof to compare",
            transform=axes.get_yaxis_transform(),
            color="0.4",
            ha="center",
            va="center",
        )
    _write_columns(axes, place, cells.we_prove(rows), cells.peers_prove(rows), classes.peer_titles(rows))


def _write_columns(axes: Axes, place: float, ours: str, theirs: str, peer: str) -> None:
    for offset, text, colour in (12, ours, _OURS), (78, theirs, _THEIRS), (140, peer, _THEIRS):
        position = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
        axes.annotate(
            text, (1, place), (offset, 0), color=colour, va="center", annotation_clip=False, **position
        )


def draw(results: Results) -> Figure:
    by_class = classes.by_class(results)
    figure = Figure(figsize=(11, 1.6 + 0.36 * len(by_class)), layout="constrained")
    axes = figure.subplots()
    for place, rows in enumerate(by_class.values()):
        _draw_class(axes, place, rows)
    _write_columns(axes, -1, "fracopt\nproves", "The peer\nproves", "Peer")
    axes.set_yticks(range(len(by_class)), list(by_class))
    axes.set(xscale="log", ylim=(len(by_class) - 0.5, -0.5))
    axes.set_xlabel("Seconds to a proof: geometric mean over the models that either proves")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(which="minor", labelbottom=False)
    axes.tick_params(axis="y", length=0)
    axes.grid(color="0.92")
    axes.spines[["top", "right", "left"]].set_visible(False)
    if classes.FIRST_TRIES in by_class:
        axes.axhline(0.5, color="0.4", linewidth=0.8, linestyle="--")
    for marker, colour, meaning in (
        ("o", _OURS, "fracopt"),
        ("o", _THEIRS, "best peer"),
        (">", "0.4", "some count at the limit"),
    ):
        axes.plot([], [], marker, color=colour, markersize=8, label=meaning)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, handletextpad=0.1)
    return figure
