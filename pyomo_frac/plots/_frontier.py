"""A frontier in outcome space."""

import math

from pyomo_frac.errors import FracoptError
from pyomo_frac.plots._canvas import Axes, add_legend, axes_for
from pyomo_frac.tradeoffs.results import Frontier


def frontier(front: Frontier, ax: Axes | None = None) -> Axes:
    """The points of a frontier, with the first objective upwards. Unproved points are hollow."""
    if not isinstance(front, Frontier):
        raise FracoptError(f"Expected the result of pyomo_frac.frontier, not {type(front).__name__}.")
    ax, (up, across) = axes_for(ax), front.objectives
    # No line joins the points, since the frontier may be broken between them.
    for is_proved, label, fill in ((True, "efficient", "C0"), (False, "not proved", "none")):
        if rows := [row for row in front if row["proved"] == is_proved]:
            places = [row[across] for row in rows], [row[up] for row in rows]
            ax.plot(*places, "o", color="C0", markerfacecolor=fill, markersize=4, label=label)
    if corners := [corner for corner in front.unproved if math.isfinite(sum(corner))]:
        ax.plot([c[1] for c in corners], [c[0] for c in corners], "x", color="gray", label="not ruled out")
    for row in front:
        if row.get("best") is True:
            label = f"best ratio {row['ratio']:.6g}"
            ax.plot(row[across], row[up], "*", color="crimson", markersize=16, label=label, zorder=9)
    ax.set(xlabel=across, ylabel=up)
    add_legend(ax)
    return ax
