"""Models that are convex in the logarithms or at a fixed scale, and near misses that are not."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import assert_feasible, build
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import pyomo_frac
from benchmarks.models.literature.convex import even_dose
from pyomo_frac.certificates import attainment
from pyomo_frac.engines.geometric import conic
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.presolve.rewritings.ratio_limits import with_ratio_limits
from pyomo_frac.presolve.steps import PREPARATION, rewritten
from pyomo_frac.reading import read

INF = math.inf
OPEN = [0, INF]


def solved(model, **options):
    report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, time_limit=100, **options))
    if report.value is not None:
        assert_feasible(model)
    return report


def model_of(names, domain, sense, goal, *rows, **domains):
    variables = dict.fromkeys(names, domain) | domains
    return build({"name": "model", "vars": variables, sense: goal, "constraints": rows})


def assert_proved(report, value, sense="minimize"):
    assert report.status == "optimal"
    assert report.value == pytest.approx(value, rel=2e-4)
    assert (report.bound - value) * (1 if sense == "minimize" else -1) <= 1e-8 * abs(value)


# The values follow from the inequality of the arithmetic and geometric means, or from symmetry.
GEOMETRIC = {
    "open ranges": ("minimize", "x/y + y/z + 8*z/x + x + 1/x", [], 8),
    "a quadratic row, and zeros": ("maximize", "x*y*z", ["x*y + y*z + x*z <= 12"], 8),
    "a norm": ("maximize", "x*y*z + 5", ["sqrt(x**2 + y**2 + z**2) <= sqrt(3)"], 6),
    "a monomial equality": ("minimize", "x*y + y*z + x*z + 1/(x*y*z)", ["x*y*z == 8"], 12.125),
    "logarithms": ("maximize", "log(x/(1 + y)) + log(y/(1 + x)) + log(z)", ["x*y <= 1", "z <= 4*x*y"], 0.0),
    "a power of a sum": ("minimize", "(x/y + y/x)**1.5*(z + 1/z) + x + 1/x", [], 2**2.5 + 2),
    "an exponential": ("minimize", "exp(x*y) + exp(1/(x*y)) + z/x + x/z + x + 1/x", [], 2 * math.e + 4),
    "a maximum": ("minimize", ["x*y*z", "2/x + 2/y", "1/z"], [], 16 ** (1 / 4)),
    "a minimum": ("maximize", ["x*y/(1 + z)", "z*z/x"], ["x <= 1", "y <= 2", "x*z >= 1"], 1),
    "a profit": ("maximize", "4*(x*y*z)**0.25 - x - y - z", [], 1),
    "a sign from a row": (
        "minimize",
        "y + z + 1/(x*z)",
        ["x <= y", "x/y/(1 - x/y) + 1/z <= 2", "z <= 1"],
        None,
    ),
}


@pytest.mark.parametrize("name", GEOMETRIC)
def test_a_geometric_program_is_one_conic_solve(name):
    sense, goal, rows, value = GEOMETRIC[name]
    report = solved(model_of("xyz", OPEN, sense, goal, *rows), abs_gap=1e-6)
    assert report.engines[-1] == "geometric_program"
    if value == 0:
        assert report.status == "optimal" and abs(report.value) < 1e-6 and report.bound >= 0
    else:
        # With z = 1 the load x/y is 1/2, and y + 2/y is least at the root of 2.
        assert_proved(report, value or 1 + 2 * math.sqrt(2), sense)


def test_a_variable_that_may_be_zero_keeps_its_zero():
    model = model_of("xyz", [0, 4], "minimize", "x*y + y*z + x/z + z + 1/z")
    assert_proved(solved(model), 2)


def test_a_denominator_whose_row_nearly_gives_its_sign_keeps_both():
    # Only an overloaded queue, with a negative denominator, reaches y = 1/1.05.
    rows = "x <= 1.05*y", "x/y/(1 - x/y) + z/y <= 3"
    model = model_of("xyz", [0.5, 4], "minimize", "y*z + 1/z", *rows, x=[1, 4])
    assert_proved(solved(model), 2 / math.sqrt(1.05))


def test_a_maximized_posynomial_is_not_taken_for_convex():
    model = model_of("xyz", [0.5, 2], "maximize", "x/y + y/z + z/x")
    assert_proved(solved(model), 5.25, "maximize")


def test_a_best_profit_of_less_than_nothing_is_found():
    model = model_of("xyz", [1, 2], "maximize", "(x*y*z)**0.25 - x - y - z")
    assert_proved(solved(model), -2, "maximize")


def test_integers_are_searched_in_the_logarithms(without_enumeration):
    goal = "u*v*w + x*y*z + 50/(u*x) + 70/(v*y) + 90/(w*z)"
    report = solved(model_of("uvwxyz", [1, 5, "int"], "minimize", goal))
    u, v, w, x, y, z = np.meshgrid(*[np.arange(1.0, 6)] * 6)
    assert "geometric_search" in report.engines
    assert_proved(report, (u * v * w + x * y * z + 50 / (u * x) + 70 / (v * y) + 90 / (w * z)).min())


def test_a_signomial_row_is_searched_in_the_logarithms():
    # A pair with the product p costs 2 sqrt(p), so it is cheapest for one pair to supply all that lacks.
    goal = "u*u/v + v*v/u + w*w/x + x*x/w + y*y/z + z*z/y"
    report = solved(model_of("uvwxyz", [1, 9], "minimize", goal, "u*v + w*x + y*z >= 11"))
    assert "geometric_search" in report.engines
    assert_proved(report, 10)


def test_any_multipliers_give_a_true_bound(monkeypatch):
    calls, safe_bound = [], conic.safe_bound
    monkeypatch.setattr(conic, "safe_bound", lambda *given: calls.append(given) or safe_bound(*given))
    solved(model_of("xyz", OPEN, "minimize", "x/y + y/z + 8*z/x + x + 1/x"))
    (program, multipliers), rng = calls[0], np.random.default_rng(0)
    bounds = []
    for spread in np.repeat([1e-6, 1e-2, 1.0], 10):
        factors = np.append(1.0, rng.normal(1, spread, len(multipliers) - 1))
        bounds.append(safe_bound(program, multipliers * factors))
    assert math.log(8) - 1e-6 < max(bounds) <= math.log(8)


RATIOS = "(x + 2*y)/(y + z) + (y + z)/(x + 2*y) + (x + z)/(y + z) + 4*(y + z)/(x + z)"


@pytest.mark.parametrize(
    ("domain", "rows"),
    [(OPEN, ["x + y + z >= 70"]), ([1e-6, INF], []), ([1e-6, 1], []), (OPEN, ["x*y >= 9"])],
)
def test_a_model_that_is_free_of_scale_is_searched_at_one_scale(domain, rows):
    goal = "(x + y)/(y + z) + (y + z)/(x + y) + (x + z)/(y + z) + (y + z)/(x + z)"
    report = solved(model_of("xyz", domain, "minimize", goal, *rows))
    assert "fixed_scale" in report.engines
    assert_proved(report, 4)


def test_limits_that_matter_are_not_dropped():
    model = model_of("xyz", [1e-5, 1], "maximize", "x/(y + z) + (x + y)/(y + 3*z)")
    assert_proved(solved(model), 1 / 2e-5 + (1 + 1e-5) / 4e-5, "maximize")


def test_an_empty_region_is_not_filled_by_scaling():
    rows = "x >= 1", "x*x + y*y <= 0.5*x*y"
    assert solved(model_of("xyz", OPEN, "minimize", RATIOS, *rows)).status in ("infeasible", "unproved")


def test_a_row_on_a_ratio_bounds_it_in_the_objective():
    scores = ["(x + 2*y)/(3*z + w)", "(2*x + y)/(z + 2*w)", "(z + w)/(x + 3*y)"]
    model = model_of("wxyz", OPEN, "maximize", f"({'+'.join(scores)})/3", *(f"{s} <= 1" for s in scores))
    assert solved(model, node_limit=0).bound <= 1 + 1e-12


@pytest.mark.parametrize("is_inverted", [False, True])
def test_a_maximum_over_a_minimum_is_one_lp(is_inverted):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(2), bounds=(0, 1))
    doses = [1 + 3 * x[0], 1 + 2 * x[1], 4 + x[0] + x[1], 2 + 2 * x[0] + x[1]]
    high, low = MaxExpression(doses), MinExpression(doses)
    model.goal = (
        pyo.Objective(expr=low / high, sense=pyo.maximize) if is_inverted else pyo.Objective(expr=high / low)
    )
    report = solved(model)
    # The least dose is 3 at best, for which x = (2/3, 1) is enough.
    assert report.engines == ("polyhedral_ratio",) and report.nodes == 1
    assert_proved(report, 9 / 17 if is_inverted else 17 / 9, "maximize" if is_inverted else "minimize")


def test_a_sparse_circulation_of_any_size_is_one_lp():
    count, model = 400, pyo.ConcreteModel()
    ahead = model.ahead = pyo.Var(range(count), domain=pyo.NonNegativeReals)
    back = model.back = pyo.Var(range(count), domain=pyo.NonNegativeReals)
    model.balance = pyo.Constraint(
        range(count), rule=lambda _, i: ahead[i] - back[i] == ahead[(i + 1) % count] - back[(i + 1) % count]
    )
    total = sum(ahead.values()) + sum(back.values())
    model.size = pyo.Constraint(expr=total >= 1)
    model.goal = pyo.Objective(expr=sum((1 + i) * ahead[i] + (2 + i) * back[i] for i in ahead) / total)
    report = solved(model)
    assert report.engines == ("charnes_cooper",) and report.attained
    assert_proved(report, 1.5)


def _order_sizes(count):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(count), domain=pyo.NonNegativeReals)
    model.store = pyo.Constraint(expr=sum(x.values()) <= count)
    model.goal = pyo.Objective(expr=sum(x[i] + 4 / x[i] for i in x))
    return model


def test_poles_at_which_the_objective_rises_need_no_series(monkeypatch):
    monkeypatch.setattr(attainment.Paths, "towards_pole", lambda *_: pytest.fail("a series was computed"))
    monkeypatch.setattr(attainment, "_POLE_DISTANCE_SHARE", 100.0)
    monkeypatch.setattr(attainment, "_LEAST_SECONDS", 100.0)
    report = solved(_order_sizes(30))
    assert report.attained
    assert_proved(report, 150)


def test_attainment_is_unknown_once_its_budget_is_spent(monkeypatch):
    clock = attainment.Clock
    monkeypatch.setattr(attainment, "Clock", lambda _: clock(0.0))
    report = solved(_order_sizes(3))
    assert report.attained is None
    assert_proved(report, 15)


@pytest.mark.parametrize(("row", "limits"), [("x + 2*y <= 3*(z + w)", [3]), ("x + 2.001*y <= 3*(z + w)", [])])
def test_only_a_row_of_its_own_numerator_and_denominator_limits_a_ratio(row, limits):
    model = model_of("wxyz", [0, 1], "maximize", "(x + 2*y)/(z + w) + x*z", row)
    run = new_run(read(model).problem)
    with np.errstate(all="ignore"), rewritten(run, PREPARATION) as problem:
        found = with_ratio_limits(problem, run)
    added = [] if found is None else found.problem.row_upper[len(problem.row_upper) :].tolist()
    assert added == pytest.approx(limits, rel=1e-9)


def test_scores_of_two_stages_are_bounded_where_a_stage_has_no_weight():
    # With equal weights every score is 1, but for the last, which is 1/2 at best.
    first, second = ["(c + 2*d)/(2*a + b)", "(2*c + d)/(a + 2*b)"], ["(e + f)/(c + d)", "(e + f)/(2*c + 2*d)"]
    rows = [f"{score} <= 1" for score in first + second]
    assert_proved(
        solved(model_of("abcdef", [1e-6, INF], "maximize", "+".join(first + second), *rows)), 3.5, "maximize"
    )


def test_a_ratio_that_is_constant_along_its_ray_is_attained():
    report = solved(even_dose(12, 30, 1, lifted=True), rel_gap=1e-5)
    assert (report.status, report.attained) == ("optimal", True)
