"""Every example runs, and its answer matches one found without fracopt."""

import contextlib
import io
import itertools
import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from scipy.optimize import linprog, minimize, nnls

FOLDER = Path(__file__).parents[2] / "examples"


@cache
def run(name):
    """The example's variables, and what it `printed`, after a run with nothing on standard input."""
    path = str(FOLDER / f"{name}.py")
    with (
        mock.patch("sys.stdin", io.StringIO()),
        mock.patch("sys.argv", [path]),
        contextlib.redirect_stdout(io.StringIO()) as output,
    ):
        variables = runpy.run_path(path, run_name="__main__")
    return SimpleNamespace(**variables | {"printed": output.getvalue()})


def assert_proves(example, expected, tolerance=2e-6):
    assert example.result.status == "optimal"
    assert example.result.value == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.py")))
def test_example_runs_and_prints_figures(name):
    assert any(map(str.isdigit, run(name).printed))


def test_quickstart_matches_a_grid():
    example = run("quickstart")
    x, y = np.meshgrid(*[np.linspace(0, 4, 401)] * 2)
    values = (3 * x + y + 2) / (x + 2 * y + 1) + (x + 4 * y) / (2 * x + y + 3)
    assert example.m.goal() == pytest.approx(values[x + y <= 5].max())


def test_assortment_matches_enumeration():
    e = run("assortment")
    best = 0
    for size in range(1, e.SHELF_SPACE + 1):
        offers = np.array(list(itertools.combinations(range(e.PRODUCTS), size)))
        spending = (e.appeal * e.price)[:, offers].sum(axis=2) / (1 + e.appeal[:, offers].sum(axis=2))
        best = max(best, (e.segment_share @ spending).max())
    assert_proves(e, best)


def test_sharpe_ratio_matches_nonnegative_least_squares():
    e = run("sharpe_ratio")
    # The best portfolio is a multiple of the w >= 0 that minimizes w'Cw / 2 - r'w.
    root = np.linalg.cholesky(e.covariance)
    w = nnls(root.T, np.linalg.solve(root, e.excess_return))[0]
    assert_proves(e, e.excess_return @ w / np.sqrt(w @ e.covariance @ w))


def test_predictable_portfolio_matches_the_best_vertex():
    e = run("predictable_portfolio")
    # Where the denominator is affine the ratio is quasiconvex, so a vertex of such a cell is optimal.
    planes = [(month, 0) for month in e.swings]
    planes += [(unit, side) for unit in np.eye(e.ASSETS) for side in (0, e.LARGEST_HOLDING)]
    best = 0
    for chosen in itertools.combinations(planes, e.ASSETS - 1):
        normals, sides = zip((np.ones(e.ASSETS), 1), *chosen, strict=True)
        if np.linalg.matrix_rank(normals) == e.ASSETS:
            w = np.linalg.solve(normals, sides)
            if w.min() > -1e-9 and w.max() < e.LARGEST_HOLDING + 1e-9:
                best = max(best, np.abs(e.forecast_swings @ w).sum() / np.abs(e.swings @ w).sum())
    assert_proves(e, best, 1e-4)


def test_energy_efficiency_matches_dynamic_programming():
    e = run("energy_efficiency")
    power = np.linspace(0, e.BUDGET_WATTS, 1201)
    best = np.zeros_like(power)  # For each budget, over the links so far.
    for gain, circuit in zip(e.signal_to_noise_per_watt, e.circuit_watts, strict=True):
        link = e.BANDWIDTH_MHZ * np.log2(1 + gain * power) / (power / e.AMPLIFIER_EFFICIENCY + circuit)
        best = np.array([(best[: k + 1] + link[k::-1]).max() for k in range(len(power))])
    assert_proves(e, best[-1], 1e-5)


def test_data_envelopment_matches_the_envelopment_lp():
    e = run("data_envelopment")
    for used, made, score in zip(e.inputs, e.outputs, e.scores, strict=True):
        # The least share of this clinic's inputs with which a mix of clinics makes its outputs.
        rows = np.block([[-used[:, None], e.inputs.T], [np.zeros((2, 1)), -e.outputs.T]])
        assert score == pytest.approx(linprog(np.eye(e.CLINICS + 1)[0], rows, [0, 0, *-made]).fun, rel=2e-6)


def test_rational_approximation_equioscillates():
    e = run("rational_approximation")
    p, q = e.m.p.extract_values(), e.m.q.extract_values()
    errors = np.polyval([p[2], p[1], p[0]], e.grid) / np.polyval([q[2], q[1], 1], e.grid) - e.target
    assert_proves(e, np.abs(errors).max())
    # By de la Vallee Poussin, no fit with five coefficients has less error than six alternating peaks.
    peaks = errors[np.abs(errors) > 0.999 * e.result.value]
    assert np.count_nonzero(np.diff(np.sign(peaks))) >= 5


def test_unit_cost_leaves_no_cheaper_plan():
    e = run("unit_cost")
    # At the lowest unit cost as the price, the best plan just breaks even.
    rows, sides = [e.tonne_hours, [1] * e.LINES, [-1] * e.LINES], [e.LABOUR_HOURS, e.MARKET, -e.ORDERS]
    losses = []
    for runs in itertools.product((0, 1), repeat=e.LINES):
        bounds = np.transpose([e.smallest_run * runs, e.capacity * runs])
        plan = linprog(e.tonne_cost - e.result.value, rows, sides, bounds=bounds)
        if plan.success:
            losses.append(e.OVERHEAD + e.setup_cost @ runs + plan.fun)
    assert e.result.status == "optimal"
    assert min(losses) == pytest.approx(0, abs=0.05)


def test_sortino_with_few_assets_matches_every_subset():
    e = run("sortino_few_assets")

    def best_of(held):
        # The ratio is free of scale and pseudoconcave, so a local solve finds its maximum.
        def loss(weights):
            daily = e.returns[:, held] @ weights
            return -daily.mean() / np.sqrt((np.minimum(daily, 0) ** 2).mean())

        return -minimize(loss, np.ones(len(held)), bounds=[(1e-9, 9)] * len(held), tol=1e-12).fun

    subsets = itertools.combinations(range(e.ASSETS), e.MOST_HELD)
    assert_proves(e, max(best_of(list(held)) for held in subsets), 1e-5)


def test_levelised_cost_matches_a_local_solve():
    e = run("levelised_cost")

    def cost(sizes):
        served = np.minimum(sizes[0] * e.sun + sizes[1] * e.breeze, e.LOAD_MW).sum()
        return (e.GRID_COST + e.SOLAR_COST * sizes[0] + e.WIND_COST * sizes[1]) / served

    assert_proves(e, minimize(cost, [10, 10], method="Nelder-Mead", tol=1e-9).fun)


def test_power_control_matches_local_solves_from_the_best_corners():
    e = run("power_control")

    def loss(power):
        own = np.diag(e.gain) * power
        return -np.log2(1 + own / (e.NOISE + e.gain @ power - own)).sum()

    corners = sorted(itertools.product((0.0, 1.0), repeat=e.LINKS), key=loss)[:20]
    assert_proves(e, -min(minimize(loss, start, bounds=[(0, 1)] * e.LINKS).fun for start in corners))


def test_nested_logit_matches_enumeration():
    e = run("nested_logit")
    offers = np.array(list(itertools.product((0, 1), repeat=e.appeal.size))).reshape(-1, *e.appeal.shape)
    size = 0.5 + (offers * e.appeal).sum(axis=2)
    pull = size**e.dissimilarity
    spent = (pull * (offers * e.appeal * e.price).sum(axis=2) / size).sum(axis=1)
    assert_proves(e, (spent / (e.NO_PURCHASE + pull.sum(axis=1))).max())


def test_logit_pricing_matches_the_best_of_many_local_solves():
    e = run("logit_pricing")

    def loss(price):
        appeal = np.exp(e.quality - np.outer(e.price_sensitivity, price))
        return -e.segment_share @ (appeal @ (price - e.cost) / (1 + appeal.sum(axis=1)))

    # Each start prices a few products for the loyal customers: those that they like most, for their cost.
    rank = np.argsort(np.argsort(e.quality[0] - e.quality[1] - 0.4 * e.cost))
    starts = (e.cost + np.where(rank < count, 21, 9) for count in range(e.PRODUCTS + 1))
    bounds = [(cost, e.HIGHEST_PRICE) for cost in e.cost]
    peaks = [-minimize(loss, start, bounds=bounds).fun for start in starts]
    assert_proves(e, max(peaks), 1e-4)
    assert min(peaks) < 0.99 * max(peaks)


def test_geometric_program_matches_a_local_solve():
    e = run("geometric_program")

    def cost(diameter):
        head = e.LIFT + e.friction @ diameter**-4.87
        laying = e.PIPE_COST * e.length @ diameter**1.3
        return laying + e.ENERGY_COST * e.flow[0] * head + e.PUMP_COST * head**0.7

    bounds = [(narrowest, 2) for narrowest in np.sqrt(4 * e.flow / np.pi / e.FASTEST)]
    assert_proves(e, minimize(cost, np.ones(5), bounds=bounds, tol=1e-14).fun)
    assert "geometric_program" in e.result.engines


def test_graph_cut_matches_enumeration():
    e = run("graph_cut")
    sides = np.array(list(itertools.product((0, 1), repeat=e.NODES)))[1:-1]
    cut = sum(w * (sides[:, i] != sides[:, j]) for (i, j), w in e.weight.items())
    assert_proves(e, (cut / (sides @ e.degree) + cut / ((1 - sides) @ e.degree)).min())


def test_flowsheet_matches_a_grid_of_simulations():
    e = run("flowsheet")
    # The flow and the salt of the product give all else in closed form.
    flow, salt = np.meshgrid(np.linspace(10, 90, 1501), np.linspace(0.01, e.SALTIEST_PRODUCT, 1501))
    brine = (e.FEED * e.SEAWATER - flow * salt) / (e.FEED - flow)
    difference = (e.SEAWATER + brine) / 2 - salt
    area = flow * salt / (e.SALT_PERMEABILITY * difference)
    pressure = flow / area / e.WATER_PERMEABILITY + e.OSMOTIC_PRESSURE * difference
    power = e.FEED * pressure / 36 / e.PUMP_EFFICIENCY
    cost = (e.INTAKE_COST + e.ELECTRICITY_COST * power + e.MEMBRANE_COST * area) / flow
    works = (e.OSMOTIC_PRESSURE * brine <= pressure) & (pressure <= 80) & (area >= 100) & (area <= 10_000)
    assert_proves(e, cost[works].min(), 2e-3)
    assert e.result.bound <= cost[works].min()


def test_frontier_covers_every_plan_with_plans_that_exist():
    e = run("frontier")
    plans = np.array(list(itertools.product((0, 1), repeat=len(e.plants))))
    plans = plans[(plans @ e.output >= e.LEAST_OUTPUT) & (plans @ e.output <= e.MOST_OUTPUT)]
    outcomes = np.transpose([e.GRID_COST + plans @ e.cost, plans @ e.carbon] / (plans @ e.output))
    excess = np.array([[row["cost"], row["carbon"]] for row in e.front])[:, None] - outcomes
    assert e.front.status == "optimal"
    assert (np.abs(excess) < 1e-6).all(axis=2).any(axis=1).all()
    assert (excess <= e.front.tolerance).all(axis=2).any(axis=0).all()
