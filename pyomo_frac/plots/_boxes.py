"""The boxes of the box search."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_frac.errors import FracoptError
from pyomo_frac.plots._canvas import add_legend, axes_for, mark_best, records_with, report_of
from pyomo_frac.plots._outcome_space import draw_boxes, draw_intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def boxes(results: Any, ax: Axes | None = None, coordinates: tuple[int, int] = (0, 1)) -> Axes:
    """The first boxes that `method="box_search"` examined, projected on two `coordinates`.

    With one variable, each interval is drawn against the sweep that examined it.
    """
    found = report_of(results)
    records = records_with("examined", found, "'box_search'")
    names, shown = records_with("axes", found, "'box_search'")[0]["axes"], list(coordinates)
    if len(names) > 1 and (len(set(shown)) != 2 or not set(shown) <= set(range(len(names)))):
        raise FracoptError(f"`coordinates` must be two different positions in {names}, counted from 0.")
    ax, best = axes_for(ax), records[-1]["best"]
    if len(names) == 1:
        draw_intervals(ax, records)
        ax.set(xlabel=names[0], ylabel="sweep")
    else:
        draw_boxes(ax, np.array([box for record in records for box in record.get("boxes", ())])[:, :, shown])
        ax.set(xlabel=names[shown[0]], ylabel=names[shown[1]])
    if best is not None:
        x, y = (best[0], len(records)) if len(names) == 1 else (best[place] for place in shown)
        mark_best(ax, x, y, found)
    ax.set_title("box_search")
    add_legend(ax)
    return ax
