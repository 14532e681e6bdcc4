"""Dinkelbach's function, with the steps that a solve took on it."""

import math
from typing import Any

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Origin, Problem
from pyomo_frac.core.terms import Maximum
from pyomo_frac.engines.dinkelbach.levels import subproblem_form
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.errors import FracoptError
from pyomo_frac.plots._canvas import Axes, add_legend, axes_for, mark_best, records_with, report_of
from pyomo_frac.presolve.steps import PREPARATION, rewritten
from pyomo_frac.presolve.structure import Piece, worst_ratio_pieces
from pyomo_frac.reading import read
from pyomo_frac.run.settings import Settings
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler

_SAMPLES, _MOST_NODES, _MARGIN_SHARE = 25, 500, 0.15


def _function(problem: Problem, pieces: list[Piece], level: float) -> float:
    """The least over x of the largest `numerator - level * denominator`, or NaN if none is found."""
    editor = ProblemEditor(problem)
    forms = [subproblem_form(piece, level) for piece in pieces]
    editor.objective = forms[0] if len(forms) == 1 else editor.add_term(Maximum(), forms, Origin())
    run = new_run(editor.finish(keep_domains=False).problem, Settings(rel_gap=1e-4, abs_gap=1e-6))
    run.solve_subproblem(run, _MOST_NODES)
    return run.value if run.closed and run.value < math.inf else math.nan


@releasing_scheduler
def dinkelbach(model: Any, results: Any, ax: Axes | None = None) -> Axes:
    """F(lambda), whose root is the optimum, and the levels that the solve of `model` visited.

    The methods scale F anew at each step, so it is computed here from the model, by a few dozen solves.
    """
    found = report_of(results)
    records = records_with("lambda", found, "'dinkelbach' or 'smoothed_dinkelbach'")
    levels = np.array([record["lambda"] for record in records])
    ends = levels if found.value is None else np.append(levels, found.value)
    span, size = np.ptp(ends), np.abs(ends).max()
    margin = _MARGIN_SHARE * (span if span > 1e-3 * size else size or 1.0)
    grid = np.union1d(np.linspace(ends.min() - margin, ends.max() + margin, _SAMPLES), ends)
    reading = read(model)
    sense = reading.sense
    with np.errstate(all="ignore"), rewritten(new_run(reading.problem), PREPARATION) as problem:
        if (pieces := worst_ratio_pieces(problem)) is None:
            raise FracoptError(
                "Dinkelbach's function needs one ratio, or the worst of several, as the objective."
            )
        curve = sense * np.array([_function(problem, pieces, sense * level) for level in grid])
    heights = curve[np.searchsorted(grid, levels)]

    ax = axes_for(ax)
    ax.axhline(0.0, color="black", linewidth=0.8)
    ax.plot(grid, curve, color="C0", linewidth=2, label=r"$F(\lambda)$")
    path = np.column_stack([np.repeat(levels, 2), np.column_stack([np.zeros(len(levels)), heights]).ravel()])
    ax.plot(*path.T, "o--", color="C1", linewidth=1, markevery=slice(1, None, 2), label="steps")
    for number, point in enumerate(zip(levels, heights, strict=True)):
        if np.abs(levels[:number] - point[0]).min(initial=np.inf) > 0.04 * np.ptp(grid):
            ax.annotate(rf"$\lambda_{{{number}}}$", point, xytext=(5, 7), textcoords="offset points")
    if found.value is not None:
        mark_best(ax, found.value, 0.0, found)
    outer, inner = (r"\min", r"\max") if sense > 0 else (r"\max", r"\min")
    body = r"(n - \lambda d)" if len(pieces) == 1 else rf"{inner}_i\,(n_i - \lambda d_i)"
    ax.set(xlabel=r"$\lambda$", ylabel=rf"$F(\lambda) = {outer}_x\,{body}$", title=found.method)
    add_legend(ax)
    return ax
