"""Models of binaries against a plain loop over their points."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest
from cases import build
from pyomo.environ import SolverFactory

import pyomo_frac


def solve(size, goal, rows, **options):
    variables = {f"x{j}": [0, 1, "int"] for j in range(size)}
    model = build({"name": "m", "vars": variables, "minimize": goal, "constraints": rows})
    return pyomo_frac.report(SolverFactory("fracopt").solve(model, **options))


@pytest.mark.parametrize("seed", range(30))
def test_it_agrees_with_a_loop(seed):
    rng = random.Random(seed)

    def form(least):
        return f"({' + '.join(f'{rng.randint(least, 4)}*x{j}' for j in range(7))} + 1)"

    goal = f"{form(-4)}*{form(-4)}/{form(0)} + abs({form(-4)})/({form(-4)} + 0.5)"
    rows = [f"{form(0)} {rng.choice(['<=', '==', '>='])} 8", f"{form(-4)}**2 <= 9"]
    points = [{f"x{j}": v for j, v in enumerate(x)} for x in itertools.product((0, 1), repeat=7)]
    best = min((eval(goal, x) for x in points if all(eval(row, x) for row in rows)), default=math.inf)
    report = solve(7, goal, rows)
    if best == math.inf:
        assert report.status == "infeasible"
    else:
        assert (report.status, report.engines) == ("optimal", ("enumeration",))
        assert report.value == pytest.approx(best) and report.bound <= best + 1e-9


@pytest.mark.parametrize("side, best", [(0.3, -2), (0.2999999, -1)])
def test_a_row_holds_up_to_rounding_and_no_further(side, best):
    report = solve(2, "-x0*x1 - x0", [f"0.1*x0 + 0.2*x1 <= {side}"])
    assert (report.status, report.value) == ("optimal", pytest.approx(best))


def test_tabu_search_finds_the_best_cut_of_a_ring():
    count = " + ".join(f"x{j}" for j in range(30))
    cut = " + ".join(f"abs(x{j} - x{(j + 1) % 30})" for j in range(30))
    report = solve(30, f"({cut})/({count})", [f"{count} >= 1", f"{count} <= 15"], rel_gap=0.5)
    assert report.engines[0] == "tabu_search" and report.value == pytest.approx(2 / 15)


@pytest.mark.parametrize("seed", range(20))
def test_linearized_products_agree_with_enumeration(seed):
    rng, names = random.Random(seed), [f"x{j}" for j in range(8)]
    spellings = "({} - 2*{})**2", "abs(3*{} - {} - 1)", "{}*(1 - {})", "(1 - {})*{}*(1 - {})"
    parts = (
        f"{rng.randint(-5, 5)}*" + rng.choice(spellings).format(*rng.sample(names, 3)) for _ in range(12)
    )
    goal = f"({' + '.join(parts)} + x1)/(1 + x2 + 2*x3 + {rng.choice(['x4', 'x4*x5'])})"
    rows = [f"{' + '.join(names)} >= 3"]
    best, report = solve(8, goal, rows).value, solve(8, goal, rows, method="dinkelbach")
    assert (report.status, report.engines[0]) == ("optimal", "binary_products")
    assert report.value == pytest.approx(best) and report.bound <= best + 1e-9


def test_a_product_with_a_continuous_variable_is_not_linearized():
    variables = {"x": [0, 1], "y": [0, 1, "int"], "z": [0, 1, "int"]}
    model = build({"name": "m", "vars": variables, "minimize": "(x*x - x + y*z)/(1 + y)", "constraints": []})
    report = pyomo_frac.report(SolverFactory("fracopt").solve(model))
    assert "binary_products" not in report.engines and report.value == pytest.approx(-0.25, rel=1e-3)


@pytest.mark.parametrize(
    ("goal", "best"),
    [("y/2 + 1/(1 + exp(800*x)) + x*y", 0.0), ("sqrt(0.3 - 0.1*x - 0.2*y) + 1/(1 + x*y)", 0.5)],
)
def test_a_point_that_only_seems_undefined_stays_in_the_bound(goal, best):
    model = build({"name": "case", "vars": {"x": [0, 1, "int"], "y": [0, 1, "int"]}, "minimize": goal})
    assert pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, node_limit=20)).bound <= best + 1e-7


def test_a_limit_on_the_count_brings_forty_binaries_within_reach():
    count = " + ".join(f"x{j}" for j in range(40))
    runs = " + ".join(f"{j}*x{j}*x{j + 1}*(1 - x{j + 2})" for j in range(38))
    report = solve(40, f"-({runs})/(1 + x37)", [f"{count} <= 3"])
    assert (report.status, report.engines, report.value) == ("optimal", ("enumeration",), -35)


def test_a_few_wide_ranges_go_to_the_box_search_first():
    model = pyo.ConcreteModel()
    model.teeth = t = pyo.Var(range(4), domain=pyo.Integers, bounds=(12, 60))
    model.error = pyo.Objective(expr=(1 / 6.931 - t[0] * t[1] / (t[2] * t[3])) ** 2)
    report = pyomo_frac.report(SolverFactory("fracopt").solve(model, abs_gap=1e-14))
    assert report.engines == ("box_search",)
    assert report.value == pytest.approx((1 / 6.931 - 16 * 19 / (43 * 49)) ** 2)
