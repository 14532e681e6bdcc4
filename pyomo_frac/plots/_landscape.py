"""The objective of a model with two variables, over its feasible region."""

import dataclasses
import math
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.errors import FracoptError
from pyomo_frac.plots._canvas import Axes, add_legend, axes_for, mark_best, report_of
from pyomo_frac.presolve.ranges import exact_range
from pyomo_frac.presolve.steps import PREPARATION, rewritten
from pyomo_frac.reading import read
from pyomo_frac.reading.reading import Reading
from pyomo_frac.solver.interface import FracOpt
from pyomo_frac.solver.reports import Report
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler

_GRID_POINTS, _COLOUR_LEVELS, _MARGIN_SHARE = 300, 20, 0.06
_SECONDS_TO_SOLVE = 30


@releasing_scheduler
def landscape(model: Any, results: Any = None, ax: Axes | None = None) -> Axes:
    """Contours of the objective over the feasible region, with the optimum. The model is left unchanged.

    The optimum is the model's current point if that has the value of `results`; otherwise the model is
    solved here. Variables that only stand for a ratio, or for the worst of several, do not count.
    """
    reading = read(model)
    run = new_run(reading.problem)
    with np.errstate(all="ignore"), rewritten(run, PREPARATION if run.problem.size > 2 else ()) as problem:
        if (size := problem.size) != 2:
            raise FracoptError(f"landscape() draws models with two variables, and this one has {size}.")
        places = run.reduce(np.arange(reading.problem.size, dtype=float))
        names = [reading.variables[int(place)].name for place in places]
        found, point = _optimum(model, reading, results)
        # On a ray the best point lies far out, where nothing else would show.
        best = None if point is None or found.direction else run.reduce(point)
        window = np.array([_window(problem, column, best) for column in range(2)])
        ax = axes_for(ax)
        _draw(ax, problem, window, reading.sense)
    if best is not None:
        mark_best(ax, best[0], best[1], found)
    elif found.direction:
        ax.set_title(f"The objective tends to {found.bound:.5g} along a ray")
    ax.set(xlabel=names[0], ylabel=names[1])
    add_legend(ax)
    return ax


def _optimum(model: Any, reading: Reading, results: Any) -> tuple[Report, Floats | None]:
    if results is not None:
        found = report_of(results)
        point = np.array([variable.value for variable in reading.variables], dtype=float)
        value = reading.sense * evaluator_of(reading.problem).feasible_value(point)
        if found.value is None or math.isclose(value, found.value, rel_tol=1e-9, abs_tol=1e-12):
            return found, None if found.value is None else point
    solver = FracOpt(raise_exception_on_nonoptimal_result=False, time_limit=_SECONDS_TO_SOLVE)
    results = solver.solve(model, load_solutions=False)
    found = report_of(results)
    if found.value is None:
        return found, None
    values = results.solution_loader.get_vars(reading.variables)
    return found, np.array([values[variable] for variable in reading.variables])


def _window(problem: Problem, column: int, best: Floats | None) -> tuple[float, float]:
    """The range of a variable over the region, with open ends closed a little beyond the optimum."""
    with_zero_goal = dataclasses.replace(problem, objective=Affine.of_constant(0.0))
    lower, upper = exact_range(new_run(with_zero_goal), Affine.of_column(column))
    if lower == math.inf:
        raise FracoptError("landscape() has nothing to draw: no point satisfies the constraints.")
    unit = evaluator_of(problem).scales[column]
    centre = float(np.clip(0.0 if best is None else best[column], lower, upper))
    reach = max(2 * abs(centre), 4 * unit)
    lower = lower if math.isfinite(lower) else centre - reach
    upper = upper if math.isfinite(upper) else centre + reach
    margin = _MARGIN_SHARE * (upper - lower or unit)
    return lower - margin, upper + margin


def _draw(ax: Axes, problem: Problem, window: Floats, sense: int) -> None:
    from matplotlib.colors import BoundaryNorm

    evaluator = evaluator_of(problem)
    x, y = np.meshgrid(*(np.linspace(start, end, _GRID_POINTS) for start, end in window))
    points = np.array([x.ravel(), y.ravel()])
    values = sense * evaluator.objective(points).reshape(x.shape)
    levels = np.vstack([problem.rows @ evaluator.lift(points), points])
    lower, upper = np.append(problem.row_lower, problem.lower), np.append(problem.row_upper, problem.upper)
    # An equality has no area, so it is drawn as a line across what the inequalities leave.
    is_line, excess = lower == upper, np.full(x.shape, -1.0)
    for level, least, most, as_line in zip(levels.reshape(-1, *x.shape), lower, upper, is_line, strict=True):
        if as_line:
            ax.contour(x, y, level, [least], colors="crimson", linestyles="solid", zorder=4)
        else:
            spread = np.nanmedian(np.abs(level - np.nanmedian(level))) or 1.0
            excess = np.maximum(excess, np.maximum(least - level, level - most) / spread)
    excess[np.isnan(excess + values)] = 1.0
    inside = values[excess <= 0] if (excess <= 0).any() else values[np.isfinite(values)]
    # Levels at quantiles keep a pole or a steep corner from taking all the colours.
    steps = np.unique(np.quantile(inside, np.linspace(0, 1, _COLOUR_LEVELS + 1)))
    steps = steps if len(steps) > 1 else steps[0] + np.array([-0.5, 0.5])
    by_rank = BoundaryNorm(steps, 256, extend="both")
    colours = ax.contourf(x, y, values, steps, cmap="viridis", norm=by_rank, extend="both")
    ax.figure.colorbar(colours, ax=ax, label="objective", format="%.3g")
    if (excess > 0).any() and (excess < 0).any():
        ax.contourf(x, y, excess, [0.0, excess.max() + 1], colors="white", zorder=2)
        ax.contour(x, y, excess, [0.0], colors="black", linewidths=1, zorder=3)
