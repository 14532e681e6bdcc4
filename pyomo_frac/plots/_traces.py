"""The pictures that are curves read straight from a trace."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_frac.plots._canvas import Axes, add_legend, axes_for, mark_best, records_with, report_of
from pyomo_frac.solver.reports import Report

# Runs whose lengths differ by more than this factor get a logarithmic time axis.
_LARGEST_LINEAR_TIME_RATIO = 20


def _named(results: Any) -> dict[str, Report]:
    # Pyomo's own results are mappings too, but never a plain dict.
    if isinstance(results, Mapping) and not type(results).__module__.startswith("pyomo"):
        return {str(name): report_of(entry) for name, entry in results.items()}
    found = report_of(results)
    return {found.method: found}


def bounds(results: Any, ax: Axes | None = None) -> Axes:
    """The best value (solid) and the bound (dashed) against time, for one solve or a dict of them by name."""
    reports, ax = _named(results), axes_for(ax)
    for name, found in reports.items():
        steps = [(record["time"], record["value"], record["bound"]) for record in found.trace]
        table = np.array([*steps, (found.time, found.value, found.bound)], dtype=float)
        times, values, limits = np.where(np.isfinite(table), table, np.nan).T
        labels = ("best value", "bound") if len(reports) == 1 else (name, None)
        (line,) = ax.step(times, values, "o-", where="post", markevery=[-1], label=labels[0])
        ax.step(times, limits, "--", where="post", color=line.get_color(), label=labels[1])
        ax.fill_between(times, values, limits, step="post", color=line.get_color(), alpha=0.1, linewidth=0)
    lengths = [found.time for found in reports.values()]
    if lengths and max(lengths) > _LARGEST_LINEAR_TIME_RATIO * min(lengths):
        ax.set_xscale("log")
    title = next(iter(reports)) if len(reports) == 1 else "Best value (solid) and bound (dashed)"
    ax.set(xlabel="seconds", ylabel="objective", title=title)
    add_legend(ax)
    return ax


def parametric_curve(results: Any, ax: Axes | None = None) -> Axes:
    """The best objective z(theta) at each level of the denominator, changing colour at each interval."""
    found = report_of(results)
    records, ax = records_with("curve", found, "'parametric_simplex'"), axes_for(ax)
    records = sorted((record for record in records if record["curve"]), key=lambda record: record["theta"])
    for number, record in enumerate(records):
        thetas, values = np.array(record["curve"]).T
        if record.get("stable", True):
            ax.plot(thetas, values, color=f"C{number % 2}", linewidth=2)
        else:
            ax.plot(thetas, values, ".:", color="grey")
    ends = sorted({end for record in records for end in record["theta"] if np.isfinite(end)})
    for number, end in enumerate(ends):
        ax.axvline(end, color="lightgrey", linewidth=0.8, zorder=0, label=None if number else "interval ends")
    if records and found.value is not None:
        samples = np.vstack([record["curve"] for record in records])
        if found.attained:
            mark_best(ax, samples[np.abs(samples[:, 1] - found.value).argmin(), 0], found.value, found)
        elif np.isfinite(found.bound):
            label = f"limit {found.bound:.6g}, not attained"
            ax.axhline(found.bound, color="crimson", linestyle="--", label=label)
    xlabel = r"$\theta$, the denominator above its least value"
    ax.set(xlabel=xlabel, ylabel=r"$z(\theta)$", title=found.method)
    add_legend(ax)
    return ax
