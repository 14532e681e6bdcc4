"""One ratio, as its users write it, against the reformulation that an expert would write."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from scipy.optimize import linprog, nnls

import pyomo_frac
from benchmarks.models import choices, planning, portfolios, public
from benchmarks.models.modelling import dot, new_model, simplex_model, with_goal
from benchmarks.models.rayleigh import largest_eigenvalue, rayleigh

RETURNS = np.random.default_rng(3).normal(0.1, 1, (80, 24))
MEAN, COVARIANCE = RETURNS.mean(0), np.cov(RETURNS.T)


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


def assert_solved(model, value, method=None, most_subproblems=10**9):
    report = solve(model)
    assert (report.status, report.value) == ("optimal", pytest.approx(value, rel=3e-6))
    assert report.method == (method or report.method) and report.subproblems <= most_subproblems


def named(m, expression, **options):
    m.add_component(f"helper{len(m.rows)}", variable := pyo.Var(**options))
    m.rows.add(variable == expression)
    return variable


def variance(x):
    return sum(COVARIANCE[i, j] * x[i] * x[j] for i in x for j in x)


def by_cone(m, x):
    m.risk = pyo.Var(domain=pyo.NonNegativeReals)
    m.rows.add(m.risk**2 >= variance(x))
    return m.risk


RISKS = {
    "double sum": lambda m, x: pyo.sqrt(variance(x)),
    "factor last": lambda m, x: sum(x[i] * x[j] * COVARIANCE[i, j] for i in x for j in x) ** 0.5,
    "matrices": lambda m, x: pyo.sqrt((w := np.array(list(x.values()))) @ (COVARIANCE @ w)),
    "squares": lambda m, x: pyo.sqrt(sum(dot(day - MEAN, x) ** 2 for day in RETURNS) / 79),
    "named variance": lambda m, x: pyo.sqrt(named(m, variance(x), domain=pyo.NonNegativeReals)),
    "named days": lambda m, x: pyo.sqrt(sum(named(m, dot(day - MEAN, x)) ** 2 for day in RETURNS) / 79),
    "cone": by_cone,
}


def long_only_sharpe():
    root = np.linalg.cholesky(COVARIANCE)
    weights = nnls(root.T, np.linalg.solve(root, MEAN))[0]
    return MEAN @ weights / np.linalg.norm(root.T @ weights)


@pytest.mark.parametrize("spelling", RISKS)
def test_sharpe_however_the_risk_is_written(spelling):
    m = simplex_model(len(MEAN))
    with_goal(m, pyo.maximize, dot(MEAN, m.x) / RISKS[spelling](m, m.x))
    assert_solved(m, long_only_sharpe(), "dinkelbach", 40)


def test_a_scale_free_sharpe_ratio_is_normalized():
    m = new_model(len(MEAN), domain=pyo.NonNegativeReals)
    assert_solved(
        with_goal(m, pyo.maximize, dot(MEAN, m.x) / pyo.sqrt(variance(m.x))), long_only_sharpe(), None, 40
    )


def test_with_short_sales_the_sharpe_ratio_is_an_eigenvalue():
    m = new_model(len(MEAN))
    m.rows.add(sum(m.x.values()) == 1)
    with_goal(m, pyo.maximize, dot(MEAN, m.x) / pyo.sqrt(variance(m.x)))
    assert_solved(m, np.sqrt(MEAN @ np.linalg.solve(COVARIANCE, MEAN)), None, 5)


LOSSES = {
    "max": lambda r: MaxExpression((-r, 0)),
    "min": lambda r: -MinExpression((0, r)),
    "abs": lambda r: (abs(r) - r) / 2,
    "scaled abs": lambda r: abs(-0.5 * r) - 0.5 * r,
}


@pytest.mark.parametrize("spelling", LOSSES)
def test_sortino_however_the_shortfall_is_written(spelling):
    m, twin = simplex_model(len(MEAN)), simplex_model(len(MEAN))
    downside = pyo.sqrt(sum(LOSSES[spelling](dot(day, m.x)) ** 2 for day in RETURNS) / 80)
    twin.short = pyo.Var(range(80), domain=pyo.NonNegativeReals)
    for t, day in enumerate(RETURNS):
        twin.rows.add(twin.short[t] >= -dot(day, twin.x))
    twin.rows.add(dot(MEAN, twin.x) == 1)
    del twin.rows[1]
    twin.x.setub(None)
    pyo.SolverFactory("highs").solve(with_goal(twin, pyo.minimize, sum(s**2 for s in twin.short.values())))
    assert_solved(
        with_goal(m, pyo.maximize, dot(MEAN, m.x) / downside),
        (pyo.value(twin.goal) / 80) ** -0.5,
        "dinkelbach",
        10,
    )


@pytest.mark.parametrize("spelling", LOSSES)
def test_omega_is_convex_at_the_levels_that_matter(spelling):
    days, assets = RETURNS.shape
    least = linprog(
        np.r_[np.zeros(assets), np.ones(days)],
        np.c_[-RETURNS, -np.eye(days)],
        np.zeros(days),
        [np.r_[MEAN, np.zeros(days)]],
        [1],
    ).fun
    m = simplex_model(assets)
    gains, losses = (sum(LOSSES[spelling](dot(sign * day, m.x)) for day in RETURNS) for sign in (-1, 1))
    assert_solved(with_goal(m, pyo.maximize, gains / losses), 1 + days / least, "dinkelbach", 10)


def by_hand(model):
    """Dinkelbach's loop on Pyomo's HiGHS."""
    (top, bottom), level = model.goal.expr.args, 0.0
    for _ in range(12):
        model.goal.set_value(top - level * bottom)
        pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
        level, previous = pyo.value(top / bottom), level
        if level == pytest.approx(previous, rel=1e-9):
            break
    return level


@pytest.mark.parametrize(
    ("build", "lifted", "shape"),
    [
        (planning.clipped_cost, planning.clipped_cost_lifted, (200,)),
        (planning.storage, planning.storage, (240,)),
        (planning.margin, planning.margin, (8, 30)),
        (planning.unit_cost, planning.unit_cost, (5, 8)),
    ],
)
def test_plans_agree_with_a_loop_by_hand(build, lifted, shape):
    assert_solved(build(*shape, 2), by_hand(lifted(*shape, 2)), "dinkelbach", 25)


def test_a_large_portfolio_takes_one_conic_solve():
    report = solve(portfolios.sharpe(60, 0), rel_gap=1e-4)
    assert (report.status, report.subproblems) == ("optimal", 1)


@pytest.mark.parametrize("size", [2, 10, 40])
def test_a_rayleigh_quotient_is_its_eigenvalue(size):
    assert_solved(rayleigh(size, 1), largest_eigenvalue(size, 1), None, 12)


def test_an_eigenvector_outside_the_region_proves_nothing():
    m = new_model(2, bounds=(0, 1))
    x, y = m.x.values()
    assert_solved(with_goal(m, pyo.minimize, (2 * x**2 + 2 * x * y + 3 * y**2) / (x**2 + y**2)), 2)


@pytest.mark.parametrize("seed", range(3))
def test_nested_logit_agrees_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    appeal, price = rng.uniform(1, 9, (2, 3, 4))
    rest, gamma = rng.uniform(0.1, 1, 3), rng.uniform(0.5, 3, 3)
    offered = np.array(list(itertools.product((0, 1), repeat=12))).reshape(-1, 3, 4)
    size = rest + (offered * appeal).sum(2)
    best = (
        (size ** (gamma - 1) * (offered * appeal * price).sum(2)).sum(1) / (10 + (size**gamma).sum(1))
    ).max()
    data = {
        "v": appeal.tolist(),
        "price": price.tolist(),
        "vi0": rest.tolist(),
        "gamma": gamma.tolist(),
        "v0": 10,
    }
    assert_solved(public.nested_logit(data), best, "dinkelbach")


def test_the_gaps_of_independent_blocks_add_up_to_the_one_asked_for():
    m = new_model(16, bounds=(0, 4))
    parts = []
    for k in range(8):
        x, y = m.x[2 * k], m.x[2 * k + 1]
        m.rows.add(x + y <= 5)
        parts.append((k + 1) * ((3 * x + y + 2) / (x + 2 * y + 1) + (x + 4 * y) / (2 * x + y + 3)))
    report = solve(with_goal(m, pyo.maximize, sum(parts) - 113))
    assert (report.status, report.value) == ("optimal", pytest.approx(36 * 174 / 55 - 113, rel=1e-6))
    assert report.gap <= 1e-6 and report.nodes < 200


@pytest.mark.parametrize("count", [2, 4])
def test_few_assets_agree_with_every_subset(count):
    m = simplex_model(12)
    with_goal(m, pyo.maximize, dot(MEAN[:12], m.x) / pyo.sqrt(variance(m.x)))

    def best_of(held):
        root = np.linalg.cholesky(COVARIANCE[np.ix_(held, held)])
        return np.sqrt(MEAN[held] @ nnls(root.T, np.linalg.solve(root, MEAN[held]))[0])

    best = max(best_of(list(held)) for held in itertools.combinations(range(12), count))
    assert_solved(choices.with_few_holdings(m, count), best, "dinkelbach", 150)


def test_few_assets_with_a_least_and_a_largest_holding_agree_with_the_tree():
    m = simplex_model(10)
    choices.with_few_holdings(with_goal(m, pyo.maximize, dot(MEAN[:10], m.x) / pyo.sqrt(variance(m.x))), 4)
    for j in m.x:
        m.rows.add(m.x[j] >= 0.24 * m.is_held[j])
    m.x.setub(0.4)
    assert_solved(m, solve(m, method="branch_and_bound").value, "dinkelbach")


def test_integers_get_the_relaxed_bound_before_any_milp():
    model = planning.unit_cost(6, 12, 0)
    first = solve(model).trace[0]
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    assert first["bound"] >= 0.99 * solve(model).value > 0


def test_milps_that_are_cut_short_lead_to_the_same_optimum(monkeypatch):
    from pyomo_frac.engines.dinkelbach import engine

    monkeypatch.setattr(engine, "_CALLBACK_GROWTH", 0.0)
    hasty = solve(planning.unit_cost(8, 15, 1))
    monkeypatch.setattr(engine, "_MOST_RESTARTS", 0)
    patient = solve(planning.unit_cost(8, 15, 1))
    assert (hasty.status, patient.status) == ("optimal", "optimal")
    assert hasty.value == pytest.approx(patient.value, rel=1e-5)
    assert hasty.nodes > patient.nodes
