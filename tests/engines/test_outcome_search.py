"""The outcome search: each support function against brute force, the spellings, near misses, and the plan."""

import itertools
import math

import numpy as np
import outcome_models
import pyomo.environ as pyo
import pytest
from cases import build
from outcome_models import quadratic
from scipy import linalg, optimize

import pyomo_frac
from pyomo_frac.engines import scheduler
from pyomo_frac.engines.outcome_search.blocks import Blocks

GAP = 1e-4


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **{"rel_gap": GAP} | options))


def assert_proves(report, best, sense, engine="outcome_search"):
    """`best` is the value of a feasible point near the optimum. `sense` is 1 for a minimum."""
    assert (report.status, report.engines[-1]) == ("optimal", engine)
    assert sense * (report.bound - best) <= 1e-8 * abs(best)
    assert report.value == pytest.approx(best, rel=1.5 * GAP)


def logit_data(products, segments):
    rng = np.random.default_rng(products)
    return (
        rng.uniform(0, 3, (segments, products)),
        rng.uniform(0.3, 0.8, products),
        rng.uniform(1, 4, products),
    )


def logit(products, segments, spelling="ratio", highest=20):
    appeal, slope, cost = logit_data(products, segments)
    model, goal = pyo.ConcreteModel(), 0
    model.price = pyo.Var(range(products), bounds=(1, highest))
    model.names, model.rows = pyo.VarList(domain=pyo.NonNegativeReals), pyo.ConstraintList()

    def named(expression):
        model.rows.add((name := model.names.add()) == expression)
        return name

    margins = [price - cost[j] for j, price in model.price.items()]
    for utility in appeal:
        pull = [pyo.exp(utility[j] - slope[j] * price) for j, price in model.price.items()]
        pull = list(map(named, pull)) if "parts" in spelling else pull
        total = named(1 + sum(pull)) if "total" in spelling else 1 + sum(pull)
        if "shares" in spelling:
            shares = [named(p / total) if "named" in spelling else p / total for p in pull]
            goal += sum(m * share for m, share in zip(margins, shares, strict=True))
        else:
            goal += sum(m * p for m, p in zip(margins, pull, strict=True)) / total
    model.goal = pyo.Objective(expr=goal, sense=pyo.maximize)
    return model


def best_profit(products, segments):
    appeal, slope, cost = logit_data(products, segments)

    def loss(price):
        pull = np.exp(appeal - slope * price)
        return -(pull @ (price - cost) / (1 + pull.sum(1))).sum()

    starts = [cost + markup for markup in (2, 5, 9)]
    return -min(optimize.minimize(loss, x, bounds=[(1, 20)] * products, tol=1e-12).fun for x in starts)


@pytest.mark.parametrize(
    "spelling", ["ratio", "shares", "parts", "total", "parts total", "named shares total"]
)
def test_logit_prices_in_each_spelling(spelling):
    report = solve(logit(12, 2, spelling))
    assert_proves(report, best_profit(12, 2), -1)
    assert (
        report.method == "outcome_search"
        and "outcome_search" in pyomo_frac.explain(logit(12, 2, spelling)).engines
    )


@pytest.mark.parametrize(
    "model, size",
    [
        (outcome_models.return_on_inventory, 10),
        (outcome_models.valve_point_dispatch, 8),
        (outcome_models.carriers, 10),
        (outcome_models.sparse_discriminant, 10),
        (outcome_models.advertising, 10),
    ],
)
def test_no_point_of_another_method_beats_the_bound(model, size):
    report, other = solve(model(size, 1)), solve(model(size, 1), method="branch_and_bound", node_limit=1)
    sense = int(model(size, 1).goal.sense)
    assert report.status == "optimal" and report.engines[-1] in ("outcome_search", "ratio_of_outcomes")
    assert other.value is None or sense * (report.bound - other.value) <= 1e-8 * abs(other.value)
    assert sense * (other.bound - report.value) <= 1e-8 * abs(report.value)


def test_the_support_of_blocks_encloses_the_least_value_on_a_grid(monkeypatch):
    regions, start = [], Blocks.__init__
    monkeypatch.setattr(
        Blocks, "__init__", lambda self, *given: (start(self, *given), regions.append(self))[0]
    )
    solve(outcome_models.valve_point_dispatch(8, 0), node_limit=1)
    (blocks,), rng = regions, np.random.default_rng(0)
    levels = blocks._table.levels(np.linspace(50, 300, 50_001)[:, None].repeat(8, 1))
    for prices in rng.normal(size=(30, 3)) / np.abs(levels).max((0, 1)):
        least = (levels @ prices).min(0).sum()
        with np.errstate(all="ignore"):
            rough, fine = blocks.support(prices, math.inf), blocks.support(prices, 1e-6)
        assert rough.bound <= least and least - 1e-3 <= fine.bound <= least
        assert fine.bound <= prices @ fine.outcomes <= fine.bound + 1e-6


def test_integers_match_enumeration(without_enumeration):
    rng = np.random.default_rng(3)
    gain, bend, weight = rng.uniform(1, 3, (3, 8))
    model = pyo.ConcreteModel()
    model.n = pyo.Var(range(8), domain=pyo.Integers, bounds=(0, 3))

    def value(n, library):
        top = sum(gain[j] * library.sin(bend[j] * n[j]) for j in range(8))
        return top / (1 + sum(weight[j] * n[j] ** 2 for j in range(8))) + 0.05 * top

    model.count = pyo.Constraint(expr=sum(model.n.values()) == 11)
    model.goal = pyo.Objective(expr=value(model.n, pyo), sense=pyo.maximize)
    points = np.array([n for n in itertools.product(range(4), repeat=8) if sum(n) == 11])
    assert_proves(solve(model), value(points.T, np).max(), -1)


def test_prices_without_an_upper_bound():
    assert_proves(solve(logit(12, 2, highest=None)), best_profit(12, 2), -1)


def test_a_tail_that_grows_is_not_cut_off():
    model = logit(10, 1, highest=None)
    model.goal.expr += 1e-12 * pyo.sqrt(model.price[0])
    assert solve(model, node_limit=20).bound == math.inf


@pytest.mark.parametrize("is_factored", [True, False])
def test_open_ranges_are_closed_by_the_cutoff(is_factored):
    rng = np.random.default_rng(0)
    setup, holding = rng.uniform(1, 5, 10), 10 ** rng.uniform(1, 4, 10)
    model = pyo.ConcreteModel()
    model.k, model.cycle = (
        pyo.Var(range(10), domain=pyo.PositiveIntegers),
        pyo.Var(domain=pyo.NonNegativeReals),
    )
    ordering = 15 + sum(setup[j] / k for j, k in model.k.items())
    model.goal = pyo.Objective(
        expr=ordering / model.cycle + model.cycle * sum(holding[j] * k for j, k in model.k.items())
    )
    if not is_factored:
        each = (setup[j] / (k * model.cycle) + holding[j] * k * model.cycle for j, k in model.k.items())
        model.goal.expr = 15 / model.cycle + sum(each)
    cycles, ks = np.geomspace(0.005, 0.5, 4000)[:, None, None], np.arange(1, 60)[:, None]
    costs = (setup / (ks * cycles) + holding * ks * cycles).min(1).sum(1) + 15 / cycles.ravel()
    assert_proves(solve(model), costs.min(), 1)


def test_coupling_rows_that_contradict_each_other():
    model = logit(10, 1)
    model.rows.add(sum(model.price.values()) >= 100)
    model.rows.add(sum(pyo.sqrt(price) for price in model.price.values()) <= 25)
    report = solve(model)
    assert (report.status, report.engines) == ("infeasible", ("outcome_search",))


@pytest.mark.parametrize("region", ["sphere", "ball", "shifted sphere"])
def test_quadratic_forms_with_linear_terms(region):
    rng = np.random.default_rng(1)
    (top, root), slope = rng.normal(size=(2, 7, 7)), rng.normal(size=7)
    bottom, centre = root @ root.T + np.eye(7), np.full(7, 0.2 * (region == "shifted sphere"))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(7))
    x = list(model.x.values())
    length = sum((v - c) ** 2 for v, c in zip(x, centre, strict=True))
    model.row = pyo.Constraint(expr=length <= 2 if region == "ball" else length == 2)
    linear = sum(s * v for s, v in zip(slope, x, strict=True))
    model.goal = pyo.Objective(expr=quadratic(top, x) / (1 + quadratic(bottom, x)) + 0.1 * linear)

    def value(u):
        x = centre + math.sqrt(2) * u[:7] / np.linalg.norm(u if region == "ball" else u[:7])
        return x @ top @ x / (1 + x @ bottom @ x) + 0.1 * slope @ x

    assert_proves(solve(model), min(optimize.minimize(value, u).fun for u in rng.normal(size=(20, 8))), 1)


@pytest.mark.parametrize("side", [0, 0.5])
def test_a_sphere_cut_by_a_plane(side):
    rng = np.random.default_rng(5)
    (top, root, extra), normal = rng.normal(size=(3, 7, 7)), rng.normal(size=7)
    bottom, model = root @ root.T + np.eye(7), pyo.ConcreteModel()
    model.x = pyo.Var(range(7))
    x = list(model.x.values())
    model.sphere = pyo.Constraint(expr=sum(v**2 for v in x) == 1)
    model.plane = pyo.Constraint(expr=sum(a * v for a, v in zip(normal, x, strict=True)) == side)
    model.goal = pyo.Objective(expr=quadratic(top, x) / quadratic(bottom, x) + 0.1 * quadratic(extra, x))
    centre, axes = side * normal / (normal @ normal), linalg.null_space(normal[None])

    def value(u):
        x = centre + math.sqrt(1 - centre @ centre) * axes @ u / np.linalg.norm(u)
        return x @ top @ x / (x @ bottom @ x) + 0.1 * x @ extra @ x

    assert_proves(solve(model), min(optimize.minimize(value, u).fun for u in rng.normal(size=(20, 6))), 1)


@pytest.mark.parametrize("is_root", [False, True])
@pytest.mark.parametrize("total", [0, 1])
def test_one_ratio_of_quadratics_on_a_plane_is_an_eigenvalue(total, is_root):
    top, bottom = np.random.default_rng(6).normal(size=(2, 12, 8))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(8), bounds=(-50, 50))
    model.plane = pyo.Constraint(expr=sum(model.x.values()) == total)
    sides = [sum(sum(a * model.x[j] for j, a in enumerate(row)) ** 2 for row in m) for m in (top, bottom)]
    model.goal = pyo.Objective(
        expr=pyo.sqrt(sides[0]) / pyo.sqrt(sides[1]) if is_root else sides[0] / sides[1]
    )
    axes = np.eye(8) if total else linalg.null_space(np.ones((1, 8)))
    least = linalg.eigvalsh(*((m @ axes).T @ (m @ axes) for m in (top, bottom)))[0]
    assert_proves(solve(model), math.sqrt(least) if is_root else least, 1, "eigenvalue_bound")


def test_a_sphere_as_an_outcome_beside_ratios_with_constants():
    weights = np.random.default_rng(4).uniform(0.2, 2, (4, 6))
    sums = [f"({' + '.join(f'{w}*x{j}**2' for j, w in enumerate(row))} + 1)" for row in weights]
    sphere = " + ".join(f"x{j}**2" for j in range(6)) + " == 1"
    model = model_of("{}/{} - {}/{}".format(*sums), {f"x{j}": [-2, 2] for j in range(6)}, [sphere])

    def value(x):
        a, b, c, d = weights @ x**2 / (x @ x) + 1
        return a / b - c / d

    assert_proves(solve(model), min(optimize.minimize(value, 0.1 + x).fun for x in np.eye(6)), 1)


def test_total_least_squares_meets_its_eigenvalue_dual():
    rng = np.random.default_rng(2)
    data = rng.normal(size=(30, 9))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(8))
    x = list(model.x.values())
    model.smooth = pyo.Constraint(expr=sum((a - b) ** 2 for a, b in itertools.pairwise(x)) <= 0.3)
    model.goal = pyo.Objective(expr=quadratic(data.T @ data, [*x, 1]) / (1 + sum(v**2 for v in x)))
    steps = np.diff(np.eye(8, 9), axis=0)
    row = steps.T @ steps - np.diag([0] * 8 + [0.3])
    dual = optimize.minimize_scalar(
        lambda m: -np.linalg.eigvalsh(data.T @ data + m * row)[0], (0, 1), tol=1e-12
    )
    assert_proves(solve(model), -dual.fun, 1)


def model_of(goal, variables, rows=()):
    return build({"name": "m", "vars": variables, "minimize": goal, "constraints": rows})


def test_a_long_product_is_least_at_the_best_vertex():
    slopes = np.random.default_rng(0).uniform(-9, 9, (10, 5)).round(2)
    goal = "*".join(f"(50 + {' + '.join(f'{s}*x{j}' for j, s in enumerate(row))})" for row in slopes)
    model = model_of(goal, {f"x{j}": [0, 1] for j in range(5)}, ["x0 + x1 + x2 + x3 + x4 >= 2"])
    vertices = np.array([x for x in itertools.product((0, 1), repeat=5) if sum(x) >= 2])
    best = (50 + vertices @ slopes.T).prod(1).min()
    assert_proves(solve(model), best, 1, "log_product")


def test_a_factor_that_changes_sign_is_not_put_in_a_logarithm():
    report = solve(
        model_of("(x + y + 1)*(x + 2*y + 1)*(2*x + y + 1)*(x - y + 0.5)", {"x": [0, 1], "y": [0, 1]})
    )
    corner = optimize.minimize_scalar(lambda x: (x + 2) * (x + 3) * (2 * x + 2) * (x - 0.5), bounds=(0, 1))
    assert "log_product" not in report.engines and report.value == pytest.approx(corner.fun, rel=2 * GAP)


@pytest.mark.parametrize("row, best", [("x + y <= 1", 2.5), ("x**2 + y**2 <= 0.25", 1.5 + 1 / 1.5)])
def test_affine_outcomes_on_a_convex_set(row, best):
    model = model_of("-(x + 1)/(y + 1) - (y + 1)/(x + 1)", {"x": [0, 1], "y": [0, 1]}, [row])
    assert_proves(solve(model, method="outcome_search"), -best, 1)


def test_affine_outcomes_on_a_ball_within_bounds():
    names = [f"x{j}" for j in range(5)]
    goal = "-(x0 + x1 + 1)/(x2 + x3 + x4 + 1) - (x2 + 1)/(x0 + 1)"
    model = model_of(goal, dict.fromkeys(names, (0, 1)), [" + ".join(f"{x}**2" for x in names) + " <= 0.25"])
    angles = np.linspace(0, math.pi / 2, 10_001)
    best = (1 + 0.5 * (np.cos(angles) + np.sin(angles)) + 1 / (1 + 0.5 * np.cos(angles))).max()
    assert_proves(solve(model, method="outcome_search"), -best, 1)


def test_a_chain_of_blocks_is_refused():
    chain = " + ".join(f"sin(x{j}*x{j + 1})" for j in range(29))
    model = model_of(f"({chain})/(1 + x0 + x29)", {f"x{j}": [0, 2] for j in range(30)})
    assert "outcome_search" not in pyomo_frac.explain(model).engines
    with pytest.raises(pyomo_frac.MethodError, match="outcomes"):
        solve(model, method="outcome_search")


def test_it_hands_over_where_the_eigenvector_is_out_of_bounds():
    names = [f"x{j}" for j in range(6)]
    goal = " + ".join(f"{j - 9}*{x}**2" for j, x in enumerate(names))
    variables = {x: [-1, 1] for x in names} | {"x0": [-0.5, 0.5]}
    report = solve(model_of(goal, variables, [" + ".join(f"{x}**2" for x in names) + " == 1"]))
    assert report.engines[0] == "outcome_search" and "handed over" in report.reason
    assert report.status == "optimal" and report.value == pytest.approx(-8.25, rel=2 * GAP)


def test_on_workers(monkeypatch):
    monkeypatch.setattr(scheduler, "_WORK_BEFORE_WORKERS", 0)
    assert_proves(solve(logit(12, 3), workers=2), best_profit(12, 3), -1)


def test_the_boxes_are_drawn():
    pytest.importorskip("matplotlib").use("Agg")
    from pyomo_frac import plots

    results = pyo.SolverFactory("fracopt").solve(logit(10, 2))
    ax = plots.outcome_space(results)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("ratio 1", "ratio 2")
    assert sum(pyomo_frac.report(results).trace[-1]["best"][:2]) == pytest.approx(
        best_profit(10, 2), rel=1e-3
    )
