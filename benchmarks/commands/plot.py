"""Draw fracopt's time against SCIP's, from the files that `python -m benchmarks --json` writes."""

import argparse
import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: The marker and its meaning, by whether fracopt and SCIP proved the optimum.
MARKERS = {
    (True, True): ("o", "both proved"),
    (True, False): (">", "SCIP unproved, at its limit"),
    (False, True): ("^", "fracopt unproved, at its limit"),
    (False, False): ("X", "neither proved"),
}


def draw_against_scip(axes: Axes, rows: Sequence[dict[str, Any]]) -> None:
    palette = [*colormaps["tab10"].colors, *colormaps["tab20b"].colors[::2], *colormaps["Set2"].colors]
    colours = dict(zip(dict.fromkeys(row["suite"] for row in rows), itertools.cycle(palette)))
    times = []
    for row in rows:
        proved = tuple(row[solver]["status"] == "optimal" for solver in ("fracopt", "scip"))
        times.append(
            (row["scip"]["counted_seconds"], row["fracopt"]["seconds"] if proved[0] else row["limit"])
        )
        axes.scatter(*times[-1], marker=MARKERS[proved][0], color=colours[row["suite"]], alpha=0.75, zorder=2)

    ends = np.array([np.min(times) / 2, np.max(times) * 2])
    for factor, label in (1, "equal"), (10, "10 times faster"), (100, "100 times faster"):
        axes.plot(ends, ends / factor, color="0.7", linewidth=0.8, linestyle="--", zorder=1)
        axes.annotate(
            label,
            (ends[0] * factor, ends[0]),
            (12, 4),
            textcoords="offset points",
            rotation=45,
            color="0.4",
            size=8,
        )
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, aspect="equal")
    axes.set(xlabel="SCIP, seconds", ylabel="fracopt, seconds")
    for suite in colours:
        axes.scatter([], [], marker="s", color=colours[suite], label=suite)
    for marker, meaning in MARKERS.values():
        axes.scatter([], [], marker=marker, color="0.3", label=meaning)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, ncols=2, fontsize=9)


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="JSON")
    parser.add_argument("--output", type=Path, default=Path("benchmarks.svg"), help="an .svg, .png or .pdf")
    arguments = parser.parse_args(command_line)
    rows = [row for file in arguments.files for row in json.loads(file.read_text())["rows"]]
    rows = [row for row in rows if row.get("scip") and row["scip"]["counted_seconds"]]
    if not rows:
        parser.error("these files hold no run of SCIP")
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    draw_against_scip(figure.subplots(), rows)
    figure.savefig(arguments.output, dpi=150, bbox_inches="tight")
