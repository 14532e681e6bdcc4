"""What all pictures share: the Axes, the records of a trace, and the mark of the optimum."""

from typing import TYPE_CHECKING, Any

from pyomo_frac.errors import FracoptError
from pyomo_frac.solver.reports import Report, report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    # Matplotlib is optional, and is imported only when a picture is drawn.
    Axes = object


def axes_for(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        remedy = "Install it with: pip install 'pyomo-frac[plot]'"
        raise FracoptError(f"pyomo_frac.plots needs matplotlib. {remedy}") from error
    return pyplot.subplots(layout="constrained")[1]


def report_of(results: Any) -> Report:
    return results if isinstance(results, Report) else report(results)


def records_with(field: str, found: Report, methods: str) -> list[dict[str, Any]]:
    """The records that have a field, which only the named methods write."""
    records = [record for record in found.trace if field in record]
    if not records:
        raise FracoptError(
            f"This picture shows the steps of method={methods}, and the trace of this solve "
            f"(method='{found.method}', {found.status}) has none."
        )
    return records


def mark_best(ax: Axes, x: float, y: float, found: Report) -> None:
    name = "optimum" if found.status == "optimal" else "best found"
    label = name if found.value is None else f"{name} {found.value:.6g}"
    style: dict[str, Any] = {"color": "crimson", "markeredgecolor": "white", "markersize": 16}
    ax.plot(x, y, "*", label=label, zorder=9, clip_on=False, **style)


def add_legend(ax: Axes, **placing: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85, markerscale=0.8, **placing)
