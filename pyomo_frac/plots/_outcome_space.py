"""The boxes of the box search, and the boxes and cuts of the methods that work in outcome space."""

from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.errors import FracoptError
from pyomo_frac.plots._canvas import Axes, add_legend, axes_for, mark_best, records_with, report_of
from pyomo_frac.solver.reports import Report

_METHODS = (
    "'outcome_search', 'outcome_enumeration', 'outcome_branching', 'range_reduction' or 'concave_envelope'"
)
_MOST_NUMBERED = 5
# Points closer than this share of the picture share one number.
_LABEL_DISTANCE = 0.04


def outcome_space(results: Any, ax: Axes | None = None, coordinates: tuple[int, int] = (0, 1)) -> Axes:
    """The boxes, the cuts and the master's points, in two `coordinates` of the outcome space.

    Boxes and points are projected. Cuts are sliced, with the other coordinates held at the last point.
    An outcome space of one dimension shows each interval against the step that made it.
    """
    found = report_of(results)
    best = next((record["best"] for record in reversed(found.trace) if record.get("best")), None)
    names = records_with("axes", found, _METHODS)[0]["axes"]
    ax, shown = _prepared(ax, found.method, names, coordinates), list(coordinates)
    if len(names) == 1:
        return _draw_intervals(ax, found, found.trace, best, "iteration")
    window = _draw_boxes(ax, found.trace, shown)
    margin = np.where(window[1] > window[0], 0.04 * (window[1] - window[0]), 0.5)
    if steps := [record for record in found.trace if "cut" in record]:
        _draw_cuts(ax, steps, shown, window)
        _draw_points(ax, np.array([step["y"] for step in steps])[:, shown], np.ptp(window, axis=0))
    if best is not None:
        mark_best(ax, best[shown[0]], best[shown[1]], found)
    # Boxes fill the window, so the legend gets a strip of its own above it.
    xlim, ylim = np.array([window[0] - margin, window[1] + margin * [1, 7 if steps else 4]]).T
    ax.set(xlim=xlim, ylim=ylim)
    add_legend(ax, loc="upper center", ncols=3, frameon=False, handlelength=1, columnspacing=0.8)
    return ax


def boxes(results: Any, ax: Axes | None = None, coordinates: tuple[int, int] = (0, 1)) -> Axes:
    """The first boxes that `method="box_search"` examined, projected on two `coordinates`.

    With one variable, each interval is drawn against the sweep that examined it.
    """
    found = report_of(results)
    records = records_with("examined", found, "'box_search'")
    names, best = records_with("axes", found, "'box_search'")[0]["axes"], records[-1]["best"]
    ax, shown = _prepared(ax, "box_search", names, coordinates), list(coordinates)
    if len(names) == 1:
        return _draw_intervals(ax, found, records, best, "sweep")
    _draw_boxes(ax, records, shown)
    if best is not None:
        mark_best(ax, best[shown[0]], best[shown[1]], found)
    add_legend(ax)
    return ax


def _prepared(ax: Axes | None, title: str, names: list[str], shown: tuple[int, int]) -> Axes:
    if len(names) > 1 and (len(set(shown)) != 2 or not set(shown) <= set(range(len(names)))):
        raise FracoptError(f"`coordinates` must be two different positions in {names}, counted from 0.")
    ax, labels = axes_for(ax), [names[place] for place in shown] if len(names) > 1 else names
    ax.set(title=title, xlabel=labels[0], ylabel=labels[-1])
    return ax


def _draw_intervals(ax: Axes, found: Report, trace: list[dict[str, Any]], best: Any, step_name: str) -> Axes:
    made = [(record["iteration"], *np.ravel(box)) for record in trace for box in record.get("boxes", ())]
    steps, lower, upper = np.array(made).T
    ax.hlines(steps, lower, upper, color="C0", linewidth=1, label="boxes")
    ax.plot(np.append(lower, upper), np.tile(steps, 2), "|", color="C0", markersize=4)
    if best is not None:
        mark_best(ax, best[0], len(trace), found)
    ax.set_ylabel(step_name)
    add_legend(ax)
    return ax


def _draw_boxes(ax: Axes, trace: list[dict[str, Any]], shown: list[int]) -> Floats:
    """Returns the first box, which holds the others."""
    boxes = np.array([box for record in trace for box in record.get("boxes", ())])[:, :, shown]
    # One line with gaps draws far faster than thousands of patches.
    outlines = np.full((len(boxes), 6, 2), np.nan)
    outlines[:, :5, 0], outlines[:, :5, 1] = boxes[:, [0, 1, 1, 0, 0], 0], boxes[:, [0, 0, 1, 1, 0], 1]
    ax.plot(*outlines[0].T, color="black", linewidth=1, label="ranges")
    if len(boxes) > 1:
        ax.plot(*outlines[1:].reshape(-1, 2).T, color="C0", linewidth=0.5, zorder=1, label="boxes")
    return boxes[0]


def _draw_cuts(ax: Axes, steps: list[dict[str, Any]], shown: list[int], window: Floats) -> None:
    others = np.array(steps[-1]["y"])
    others[shown] = 0.0
    corners = np.column_stack([window[[0, 1, 1, 0], 0], window[[0, 0, 1, 1], 1]])
    label: str | None = "cuts"
    for step in steps:
        normal, limit = np.array(step["cut"][:-1]), step["cut"][-1]
        slacks = corners @ normal[shown] + normal @ others - limit
        # Walk round the window to collect the polygon that the cut removes.
        removed, crossings = [], []
        for here, there in zip(range(4), (1, 2, 3, 0), strict=True):
            if slacks[here] < 0:
                removed.append(corners[here])
            if (slacks[here] < 0) != (slacks[there] < 0):
                share = slacks[here] / (slacks[here] - slacks[there])
                crossings.append((1 - share) * corners[here] + share * corners[there])
                removed.append(crossings[-1])
        if crossings:
            ax.fill(*np.transpose(removed), color="bisque", linewidth=0, zorder=0)
            ax.plot(*np.transpose(crossings), color="C1", linewidth=1.2, label=label)
            label = None


def _draw_points(ax: Axes, points: Floats, spans: Floats) -> None:
    ax.plot(*points.T, "o", color="black", markersize=4, label="iterates")
    numbered: list[Floats] = []
    for number, point in enumerate(points[:_MOST_NUMBERED]):
        if all((np.abs(point - other) > _LABEL_DISTANCE * spans).any() for other in numbered):
            numbered.append(point)
            ax.annotate(str(number), tuple(point), (7, 5), textcoords="offset points", fontsize="small")
