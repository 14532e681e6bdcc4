"""Our Tables 1 and 2 for Ashtiani and Ferreira and for Jiao, Liu, Yin and Zhao, beside the papers' figures.

python -m benchmarks.paper_tables
"""

import argparse
import statistics
import textwrap
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

import pyomo.environ as pyo

import pyomo_frac
from benchmarks.harness.tables import print_header, print_row
from benchmarks.models.affine import linear
from tests.cases import CASES, build

# The point y and theta(y) of each iteration.
ASHTIANI_TABLE_1 = [
    ((3, 0.0489, 4, 0.0833), 0.6667),
    ((3, 0.0489, 5, 0.0833), 0.1152),
    ((5, 0.0489, 4, 0.2), 0.1724),
    ((3, 0.0489, 5.3349, 0.1971), 0.0871),
    ((4.2787, 0.0489, 5.3349, 0.1916), 0.0858),
    ((3.001, 0.1424, 4.9995, 0.2), 4.7564e-4),
    ((3, 0.1425, 5.0064, 0.1999), 3.7073e-4),
    ((3, 0.1429, 5, 0.2), 1.3745e-6),
]
ASHTIANI_TABLE_2 = [
    ((3, 20.4356, 4, 12), 7.2178),
    ((3, 6, 4, 12), 5.4167),
    ((3, 7.0817, 5.0889, 5.0198), 0.0163),
    ((3.0204, 7.0817, 5.0889, 5.022), 8.0243e-4),
    ((3.0222, 7.0817, 5.0889, 5.0222), -4.8601e-12),
]
# The value and the iterations of each example.
JIAO_TABLE_1 = {
    "4.1": (4.0907, 2),
    "4.2": (3, 2),
    "4.3": (6.5, 2),
    "4.4": (5, 1),
    "4.5": (2.47143, 2),
    "4.6": (-4.84151, 2),
    "4.7": (4.0907, 2),
    "4.8": (-1.9, 2),
    "4.9": (3.29167, 2),
    "4.10": (3, 2),
    "4.11": (4.42857, 2),
    "4.11-without-last-row": (4.42857, 2),
}
# For (rows, variables, ratios), the mean iterations and the mean of the most open nodes.
JIAO_TABLE_2 = {
    (2, 3, 3): (2.4, 2.5),
    (4, 3, 4): (5.1, 4.4),
    (5, 10, 3): (8.4, 3.6),
    (10, 20, 3): (7.6, 4.2),
    (15, 30, 3): (8.5, 4.8),
}

ASHTIANI_NOTES = """
Table 1 follows the paper step for step. The paper computes theta by cutting planes, to a tolerance, and we
get it from one convex program, so the later digits differ. It stops at theta < 1e-5, and we stop when the
gap is closed, which takes a step more. Our x solves min t subject to f(x) - y <= t, whereas the paper's
x(w) is any minimizer of <w, f(x)>. In Table 2 the paper solves each master to within 0.05, so its points
are off the master's optimum and need more cuts; we solve it to a share of the open gap.
"""
JIAO_NOTES = """
The values agree within the gap, but for Example 4.11: the paper's point (5, 0, 0) breaks its last row, and
without that row we get its figure. Examples 4.1, 4.5 and 4.9 have their misprints corrected. The iterations
do not agree. The paper's bound is of first order in the width of a box, so one or two bisections cannot
prove its tolerance of 1e-6. They can find the optimum: see "found at", the iteration that gave our final
value. Its random instances are not published; ours are drawn as its Example 4.12 describes. We shift each
numerator by a multiple of its denominator until its least value is zero, which tightens the bound. The
reduction seldom saves a step, because it takes every numerator at its maximum over the whole region.
"""


def solve(model: Any, **options: Any) -> pyomo_frac.Report:
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


def example(name: str) -> Any:
    return build(next(case for case in CASES if case["name"] == name))


def vector(numbers: Iterable[float]) -> str:
    return "(" + ", ".join(f"{round(number, 4) + 0.0:g}" for number in numbers) + ")"


def print_notes(notes: str) -> None:
    print("\n" + textwrap.fill(" ".join(notes.split()), 100))


def ashtiani_table(number: int, method: str, paper: list[tuple[tuple[float, ...], float]]) -> None:
    found = solve(example("ashtiani-benson"), method=method)
    print(f"\n## Ashtiani and Ferreira, Table {number}: {method}")
    print_header("k", "y", "w", "x", "theta", "bound", "paper's y", "paper's theta")
    steps = [record for record in found.trace if "theta" in record]
    for k, (ours, theirs) in enumerate(zip_longest(steps, paper)):
        cells: list[object] = [None] * 5
        if ours:
            cells = [*(vector(ours[name]) for name in "ywx"), f"{ours['theta']:.4g}", f"{ours['bound']:.7g}"]
        print_row(k, *cells, *((vector(theirs[0]), f"{theirs[1]:.4g}") if theirs else (None, None)))
    print(f"\n{found.status}: {found.value:.7g} in {len(steps)} steps; the paper: 1.428571 in {len(paper)}.")


def with_and_without(model: Any, gap: float, node_limit: int) -> list[pyomo_frac.Report]:
    options = {"method": "range_reduction", "rel_gap": gap, "node_limit": node_limit}
    return [solve(model, reduce_ranges=reduce, **options) for reduce in (True, False)]


def iterations(*reports: pyomo_frac.Report) -> str:
    """The mean count. One that a limit cut short would have been larger."""
    proved = all(found.status == "optimal" for found in reports)
    return f"{'' if proved else 'more than '}{statistics.mean(found.nodes for found in reports):.6g}"


def found_at(found: pyomo_frac.Report) -> int:
    """The first iteration with the final value, to six digits."""
    assert found.value is not None
    return next(r["nodes"] for r in found.trace if abs(r["value"] - found.value) <= 1e-6 * abs(found.value))


def jiao_table_1(gap: float, node_limit: int) -> None:
    print(f"\n## Jiao, Liu, Yin and Zhao, Table 1: range_reduction, rel_gap={gap:g}")
    print_header(
        "example",
        "value",
        "paper's value",
        "iterations",
        "without reduction",
        "found at",
        "paper's iterations",
    )
    for name, (value, count) in JIAO_TABLE_1.items():
        reduced, plain = with_and_without(example(f"jiao-{name}"), gap, node_limit)
        print_row(
            name,
            f"{reduced.value:.6g}",
            value,
            iterations(reduced),
            iterations(plain),
            found_at(reduced),
            count,
        )


def jiao_table_2(gap: float, node_limit: int, instances: int) -> None:
    print(f"\n## Jiao, Liu, Yin and Zhao, Table 2: means of {instances} random instances, rel_gap={gap:g}")
    print_header(
        "(m, n, p)",
        "iterations",
        "without reduction",
        "found at",
        "paper's iterations",
        "open nodes",
        "paper's open nodes",
    )
    for (rows, size, ratios), (count, open_nodes) in JIAO_TABLE_2.items():
        models = (linear("flat", ratios, rows, size, seed) for seed in range(instances))
        reduced, plain = zip(*(with_and_without(model, gap, node_limit) for model in models), strict=True)
        first = statistics.mean(map(found_at, reduced))
        most_open = statistics.mean(max(r.get("open_nodes", 0) for r in found.trace) for found in reduced)
        print_row(
            (rows, size, ratios),
            iterations(*reduced),
            iterations(*plain),
            f"{first:.5g}",
            count,
            f"{most_open:.4g}",
            open_nodes,
        )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gap", type=float, default=1e-4, help="rel_gap of range_reduction")
    parser.add_argument("--node-limit", type=int, default=5000, help="for each solve by range_reduction")
    parser.add_argument("--instances", type=int, default=5, help="random instances of each size")
    options = parser.parse_args(arguments)
    ashtiani_table(1, "outcome_enumeration", ASHTIANI_TABLE_1)
    ashtiani_table(2, "outcome_branching", ASHTIANI_TABLE_2)
    print_notes(ASHTIANI_NOTES)
    jiao_table_1(options.gap, options.node_limit)
    jiao_table_2(options.gap, options.node_limit, options.instances)
    print_notes(JIAO_NOTES)
