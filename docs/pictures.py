"""Redraws the pictures of the manual into docs/how_it_works/methods: `python docs/pictures.py [FOLDER]`."""

import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from pyomo_frac import plots
from pyomo_frac.core.terms import Cuts, Ratio, RootRatio

Model = pyo.ConcreteModel


def plane(
    sense: Any, goal: Callable[..., Any], rows: Callable[..., list[Any]], upper: float | None = None
) -> Model:
    """A model in the nonnegative variables x1 and x2. A list of goals stands for the largest of them."""
    model = Model()
    model.x1, model.x2 = (pyo.Var(bounds=(0, upper)) for _ in range(2))
    model.rows = pyo.ConstraintList()
    for row in rows(model.x1, model.x2):
        model.rows.add(row)
    expression = goal(model.x1, model.x2)
    if isinstance(expression, list):
        model.worst = pyo.Var()
        for ratio in expression:
            model.rows.add(ratio <= model.worst)
        expression = model.worst
    model.goal = pyo.Objective(expr=expression, sense=sense)
    return model


def two_ratios() -> Model:
    return plane(
        pyo.maximize,
        lambda x, y: (3 * x + y + 2) / (x + 2 * y + 1) + (x + 4 * y) / (2 * x + y + 3),
        lambda x, y: [x + y <= 5],
        upper=4,
    )


def curved_ratios() -> Model:
    return plane(
        pyo.minimize,
        lambda x, y: ((x - 1) ** 2 + y**2 + 1) / (x + 2 * y + 1) + ((y - 2) ** 2 + 1) / (3 * x + y + 4),
        lambda x, y: [x**2 + y**2 <= 6],
    )


def two_prices() -> Model:
    """The revenue from two products under logit demand, with a thrifty and a generous segment."""

    def revenue(x: Any, y: Any, thrift: float) -> Any:
        first, second = pyo.exp(4 - thrift * x), pyo.exp(3 - thrift * y)
        return (x * first + y * second) / (1 + first + second)

    return plane(pyo.maximize, lambda x, y: 3 * revenue(x, y, 1.5) + revenue(x, y, 0.3), lambda x, y: [], 20)


def many_prices() -> Model:
    """Thirty prices for a thrifty segment and a lavish one."""
    model, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    model.price = pyo.Var(range(30), bounds=(0, 12))

    def revenue(appeal: Any, thrift: float) -> Any:
        pull = [pyo.exp(appeal[j] - thrift * price) for j, price in model.price.items()]
        return sum(price * pull[j] for j, price in model.price.items()) / (1 + sum(pull))

    goal = 3 * revenue(rng.uniform(0, 2, 30), 1.2) + revenue(rng.uniform(-2, 0, 30), 0.4)
    model.goal = pyo.Objective(expr=goal, sense=pyo.maximize)
    return model


def one_ratio() -> Model:
    return plane(
        pyo.maximize,
        lambda x, y: (2 * x + 3 * y + 1) / (3 * x + y + 4),
        lambda x, y: [x + y <= 6, y - x <= 2, x - 2 * y <= 3],
    )


def three_affine_ratios() -> Model:
    return plane(
        pyo.minimize,
        lambda x, y: [(9 - x + y) / (x + 3 * y + 1), (2 * x + 3 * y + 1) / (x + 2), (x + 6) / (4 * y + 1)],
        lambda x, y: [x + y <= 6],
    )


def worst_ratio() -> Model:
    """Problem 5.1 of Birbil, Frenk and Zhang."""
    return plane(
        pyo.minimize,
        lambda x, y: [(4 * x**3 + 11 * y) / (16 * x + 4 * y), (4 * x**2 - x) / (3 * x + y)],
        lambda x, y: [x + y >= 1, 2 * x + y <= 4],
    )


def two_maxima() -> Model:
    """Example 2.1 of Carosi and Martein."""
    return plane(
        pyo.maximize,
        lambda x, y: x - y + (2 * x + 7 * y + 6) / (x + y + 1),
        lambda x, y: [x - y <= 4, y <= 4],
    )


def absolute_values() -> Model:
    return plane(
        pyo.maximize,
        lambda x, y: abs(x - 2 * y + 1) / (abs(x - y) + 1) + abs(x + y - 3) / (abs(x - 1) + y + 1),
        lambda x, y: [x + y <= 4],
        upper=3,
    )


def from_results(picture: Callable[..., Axes]) -> Callable[..., Axes]:
    return lambda model, results, ax: picture(results, ax)


PICTURES: dict[str, tuple[Callable[[], Model], Callable[..., Axes]]] = {
    "branch_and_bound": (two_ratios, plots.landscape),
    "box_search": (two_prices, from_results(plots.boxes)),
    "outcome_search": (many_prices, from_results(plots.outcome_space)),
    "charnes_cooper": (one_ratio, plots.landscape),
    "dinkelbach": (three_affine_ratios, plots.dinkelbach),
    "smoothed_dinkelbach": (worst_ratio, plots.dinkelbach),
    "outcome_enumeration": (curved_ratios, from_results(plots.outcome_space)),
    "outcome_branching": (curved_ratios, from_results(plots.outcome_space)),
    "range_reduction": (two_ratios, from_results(plots.outcome_space)),
    "concave_envelope": (absolute_values, from_results(plots.outcome_space)),
    "parametric_simplex": (two_maxima, from_results(plots.parametric_curve)),
}


def solved(model: Model, method: str) -> Any:
    return pyo.SolverFactory("fracopt").solve(model, method=method, rel_gap=1e-4)


def new_axes() -> Axes:
    return Figure(figsize=(5.6, 3.8), layout="constrained").subplots()


def least_allowed(cuts: Cuts, u: Any, d: Any) -> Any:
    """The least value of a ratio that the rows of `cuts` allow at each (u, d)."""
    below = np.array(cuts.sides) == 1
    on_u, on_d, on_ratio = cuts.coefficients[below].transpose(1, 0, 2)
    return ((cuts.limits[below] - on_u * u - on_d * d) / on_ratio).max(0)


def relaxations() -> Axes:
    """The errors of the solver's own two relaxations of u/d, on one box."""
    grid = np.array(np.meshgrid(*[np.linspace(1, 4, 121)] * 2))
    points = grid.reshape(2, -1)
    box = np.full_like(points, 1), np.full_like(points, 4)
    rows = {
        "McCormick rows": Ratio(positive=True).envelope(*box, *Ratio(positive=True).interval(*box)),
        "root relaxation": RootRatio().tangents(points, *box, 1),
    }
    figure = Figure(figsize=(7.6, 3.5), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, (name, cuts) in zip(axes, rows.items(), strict=True):
        errors = (points[0] / points[1] - least_allowed(cuts, *points)).reshape(grid[0].shape)
        filled = ax.contourf(*grid, errors.clip(0), np.linspace(0, 1.2, 25), cmap="magma_r")
        ax.set(title=f"{name}: at most {errors.max():.2f}", xlabel="numerator u")
    axes[0].set_ylabel("denominator d")
    figure.colorbar(filled, ax=axes, label="u/d less its relaxation", ticks=np.linspace(0, 1.2, 7))
    return axes[0]


def save(ax: Axes, path: Path) -> None:
    drawn = io.BytesIO()
    ax.figure.savefig(drawn, dpi=100)
    # A palette keeps the files small.
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def redraw(folder: Path) -> None:
    for method, (build, picture) in PICTURES.items():
        model, ax = build(), new_axes()
        picture(model, solved(model, method), ax).set_title(method)
        save(ax, folder / f"{method}.png")
    compared = ("outcome_enumeration", "outcome_branching", "concave_envelope")
    runs = {method: solved(two_ratios(), method) for method in compared}
    save(plots.bounds(runs, new_axes()), folder / "bounds.png")
    save(relaxations(), folder / "relaxations.png")


if __name__ == "__main__":
    redraw(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "how_it_works/methods")
