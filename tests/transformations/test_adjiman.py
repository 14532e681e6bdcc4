"""frac.adjiman."""

import pyomo.environ as pyo
import pytest
from rewriting import assert_feasible, assert_refused, map_back, random_model, rewritten, solve, xy

NAME = "adjiman"


def assert_bounds_tighten(m, solver, optimum, **options):
    """Shrink the box around the optimal point, which `m` holds."""
    result = rewritten(m, NAME, **options)
    block, sense, gaps = result.frac_adjiman, int(m.goal.sense), []
    centres = [
        (block.component(f"{part}_{end}")[k], pyo.value(getattr(ratio, part)))
        for k, ratio in enumerate(m.goal.ratios)
        for part in ("numerator", "denominator")
        for end in ("lower", "upper")
    ]
    for _ in range(3):
        gaps.append(sense * (optimum - solve(result, solver)))
        for end, centre in centres:
            end.value = centre + (end.value - centre) / 30
    assert min(gaps) >= -1e-5
    assert gaps[-1] <= 1e-5 + gaps[0] / 1000
    map_back(NAME, result, m)
    assert_feasible(m)
    assert sense * (pyo.value(m.goal) - optimum) >= -1e-5


@pytest.mark.parametrize(("linear", "solver"), [(True, "glpk"), (False, "pounce")])
@pytest.mark.parametrize("seed", range(6))
def test_random_sum(seed, linear, solver):
    m = random_model(seed, 3, offset=lambda m: 0.1 * m.x[0] + 1)
    assert_bounds_tighten(m, solver, solve(m, "fracopt"), linear=linear)


def test_benson_example():
    m = xy(
        "SumOfRatios([(x + 3*y + 2, 4*x + y + 3), (4*x + 3*y + 1, x + y + 4)])",
        "3*x**2 + y**2 <= 48",
        "x + y >= 1",
        x=(0, None),
        y=(0, None),
    )
    m.x, m.y = 1, 0
    assert_bounds_tighten(m, "pounce", 10 / 7)


def test_convex_over_concave():
    m = xy("SumOfRatios([((x - 1)**2 + 1, sqrt(y + 1)), (y**2 + 1, x + 1)])", "x + y <= 3")
    assert_bounds_tighten(m, "pounce", solve(m, "fracopt"))


def test_rows_are_those_of_the_paper():
    block = rewritten(xy("min (x + 1)/(y + 2)"), NAME).frac_adjiman
    y, z = block.numerator[0].value, block.denominator[0].value = 3, 4
    block.ratio[0].value = 0
    expected = [1 / z + y / 6 - 1 / 6, 5 / z + y / 2 - 5 / 2]
    assert [pyo.value(row.body) for row in block.ratio_row.values()] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "linear", "message"),
    [
        (lambda: xy("min x/(y + 1)", x=(0, None)), False, "Add bounds"),
        (lambda: xy("min x/y"), False, "Add bounds"),
        (lambda: xy("max x**2/(y + 1)"), False, "numerator 0 of 'goal' does not have the curvature"),
        (lambda: xy("min x/(y + 1) - y**2"), False, "not a ratio of 'goal' does not have the curvature"),
        (lambda: xy("min x/(y + 1)", "x*y >= 1"), False, r"'rows\[0\]' does not have the curvature"),
        (lambda: xy("min x**2/(y + 1)"), True, "no LP"),
        (lambda: xy("min x/(y + 1)", "x**2 <= y"), True, "no LP"),
    ],
)
def test_refusals(model, linear, message):
    assert_refused(model(), NAME, message, linear=linear)
