"""Our versions of Tables 1 to 5 of Birbil, Frenk and Zhang, with the paper's figures beside ours."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.harness.tables import print_header, print_row
from benchmarks.models.modelling import Model, new_model
from benchmarks.models.nonlinear import rational_fit, worst_quadratic
from pyomo_frac import MaxOfRatios, Report, report

SMOOTHINGS = ("entropy", "recursive")
# The paper's figures, each for the entropy and then the recursive smoothing.
#: Iterations for 5, 10, 15 and 20 variables, by the number of ratios.
TABLE_1 = {
    5: [(2, 2), (9, 9), (5, 5), (6, 5)],
    10: [(4, 4), (4, 4), (5, 6), (4, 4)],
    15: [(8, 8), (9, 9), (8, 9), (7, 6)],
    20: [(5, 3), (11, 16), (14, 13), (13, 9)],
}
#: Iterations and the last level, by problem.
Figures = dict[str, list[tuple[int, float]]]
TABLE_2 = {"5.1": [(24, 0.4325)] * 2, "5.2": [(6, 0.1961), (7, 0.1961)], "5.3": [(33, 0.0742), (32, 0.0742)]}
TABLE_3 = {
    "5.1": [(62, 0.4325), (5, 0.4665)],
    "5.2": [(6, 0.1962), (7, 0.1962)],
    "5.3": [(37, 0.3283), (9, 0.1930)],
}
TABLE_4 = {"5.4": [(6, 0.0018), (5, 0.0018)]}
TABLE_5_WEAK = {
    "5.1": [(11, 0.4341), (12, 0.4345)],
    "5.2": [(3, 0.1978), (3, 0.1973)],
    "5.3": [(18, 0.0742), (14, 0.0742)],
}
TABLE_5_NORMALIZED = {"5.1": [(3, 0.4325)] * 2, "5.2": [(3, 0.1962)] * 2, "5.3": [(8, 0.0742), (7, 0.0742)]}


def _starting_at(model: Model, start: Sequence[float]) -> Model:
    model.x.set_values(dict(enumerate(start)))
    return model


def _planar_model() -> Model:
    model = new_model(2, bounds=(0, None))
    model.rows.add(model.x[0] + model.x[1] >= 1)
    model.rows.add(2 * model.x[0] + model.x[1] <= 4)
    return _starting_at(model, [1, 1])


def problem_5_1() -> Model:
    model = _planar_model()
    a, b = model.x.values()
    model.goal = MaxOfRatios([(4 * a**3 + 11 * b, 16 * a + 4 * b), (4 * a**2 - a, 3 * a + b), (0, 1)])
    return model


def problem_5_2() -> Model:
    model = _planar_model()
    a, b = model.x.values()
    model.goal = MaxOfRatios([(3 * a - 2 * b, 4 * a + b), (a, 3 * a + b)], absolute=True)
    return model


def problem_5_3() -> Model:
    """The fit of (a + b t^3) / (d + c t^3) to t. The numerator that the paper prints does not give 0.0742."""
    model = new_model(4)
    a, b, c, d = model.x.values()
    a.bounds = b.bounds = -1000, 1000
    ratios = []
    for t in (np.arange(9) / 8).tolist():
        bottom = d + c * t**3
        model.rows.add((1, bottom, 1000))
        ratios.append((a + b * t**3 - t * bottom, bottom))
    model.goal = MaxOfRatios(ratios, absolute=True)
    return _starting_at(model, [0.5, 0, 0, 1])


PROBLEMS: dict[str, Callable[[], Model]] = {
    "5.1": problem_5_1,
    "5.2": problem_5_2,
    "5.3": problem_5_3,
    "5.4": lambda: _starting_at(rational_fit(), [1, 0, 0, 0, 0, 1]),
}


def solve(model: Model, **options: Any) -> Report:
    solver = pyo.SolverFactory("fracopt", epsilon=1e-5)  # The paper's value.
    return report(solver.solve(model, method="smoothed_dinkelbach", warmstart=True, **options))


def print_comparison(title: str, figures: Figures, **options: Any) -> None:
    print(f"\n{title}")
    print_header(
        "Problem", "Smoothing", "Iterations", "Paper", "Lambda", "Paper", "Subproblem", "Proved bound"
    )
    for name, pair in figures.items():
        for smoothing, (iterations, level) in zip(SMOOTHINGS, pair, strict=True):
            result = solve(PROBLEMS[name](), smoothing=smoothing, **options)
            last = result.trace[-1] if result.trace else {}
            ours, subproblem = (f"{last.get(key, np.nan):.5f}" for key in ("lambda", "subproblem"))
            bound = f"{result.bound:.5f}"
            print_row(name, smoothing, result.nodes, iterations, ours, f"{level:.4f}", subproblem, bound)


def table_1() -> None:
    print("\nTable 1: iterations of Algorithm 3.1. The instances are random, so ours are not the paper's.")
    print_header("Variables", "Ratios", "Entropy", "Paper", "Recursive", "Paper", "Value")
    for ratios, counts in TABLE_1.items():
        for size, (entropy, recursive) in zip((5, 10, 15, 20), counts, strict=True):
            start = np.random.default_rng(0).uniform(0, 1 / size, size).tolist()
            first, second = (
                solve(_starting_at(worst_quadratic(ratios, size, 0), start), smoothing=smoothing)
                for smoothing in SMOOTHINGS
            )
            print_row(size, ratios, first.nodes, entropy, second.nodes, recursive, f"{first.value:.5f}")


def table_2() -> None:
    print_comparison("Table 2: Algorithm 3.1", TABLE_2)


def table_3() -> None:
    print_comparison(
        "Table 3: Algorithm 3.2, stopped after 100 iterations",
        TABLE_3,
        variant="unconstrained",
        node_limit=100,
    )


def table_4() -> None:
    print("\nProblem 5.4 is read as |F - V/W|, with the optimum 0.05254. The paper's 0.0018 is no optimum.")
    print_comparison("Table 4: Algorithm 3.1, stopped after 10 iterations", TABLE_4, node_limit=10)
    print_comparison("Table 4 with Algorithm 4.1, which the paper did not run on it", TABLE_4, normalize=True)


def table_5() -> None:
    print_comparison(
        "Table 5, weaker stop: delta = 0.01. Its regular rows are Table 2.", TABLE_5_WEAK, delta=0.01
    )
    print_comparison("Table 5, normalized: Algorithm 4.1", TABLE_5_NORMALIZED, normalize=True)


def main(command_line: Sequence[str] | None = None) -> None:
    tables = dict(enumerate([table_1, table_2, table_3, table_4, table_5], 1))
    parser = argparse.ArgumentParser("python -m benchmarks.smoothing_tables", description=__doc__)
    parser.add_argument(
        "--table", type=int, choices=tables, action="append", help="only this table; repeatable"
    )
    for number in parser.parse_args(command_line).table or tables:
        tables[number]()
