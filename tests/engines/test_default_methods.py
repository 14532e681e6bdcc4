"""What the default methods promise beyond the right answer."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import CASES, assert_right

import pyomo_frac
from benchmarks.models import affine, nonlinear
from pyomo_frac.subsolvers.lp import working_set

KNOWN = {case["name"]: case for case in CASES}


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("efficiency-score", "charnes_cooper"),
        ("carosi-2.1", "parametric_simplex"),
        ("weighted-average", "dinkelbach"),
        ("birbil-5.3", "dinkelbach"),
        ("fairest-share", "dinkelbach"),
        ("jiao-4.1", "box_search"),
        ("no-ratio-at-all", "branch_and_bound"),
    ],
)
def test_what_auto_picks(name, method):
    assert assert_right(KNOWN[name]).method == method


@pytest.mark.parametrize("name", ["ratio-defines-a-variable", "cross-multiplied"])
def test_a_hidden_ratio_costs_no_more_than_a_direct_one(name):
    direct = assert_right(KNOWN["reciprocal-times-numerator"], method="branch_and_bound")
    assert assert_right(KNOWN[name], method="branch_and_bound").subproblems <= direct.subproblems + 2


@pytest.mark.parametrize("pieces", [1, 3])
def test_dinkelbach_on_a_milp_has_a_valid_bound_at_every_step(pieces):
    rng = np.random.default_rng(pieces)
    tops, bottoms, sizes = (
        rng.uniform(1, 9, (pieces, 12)),
        rng.uniform(1, 9, (pieces, 12)),
        rng.uniform(1, 9, 12),
    )
    points = np.array(list(itertools.product((0, 1), repeat=12))).T
    best = ((tops @ points + 9) / (bottoms @ points + 2)).max(0)[sizes @ points <= 17].min()

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), domain=pyo.Binary)

    def dot(row):
        return sum(float(a) * x for a, x in zip(row, m.x.values(), strict=True))

    m.room = pyo.Constraint(expr=dot(sizes) <= 17)
    m.goal = pyomo_frac.MaxOfRatios([(dot(n) + 9, dot(d) + 2) for n, d in zip(tops, bottoms, strict=True)])
    report = solve(m, method="dinkelbach")
    assert (report.status, report.method, report.value) == ("optimal", "dinkelbach", pytest.approx(best))
    assert all(-np.inf < record["bound"] <= best + 1e-9 for record in report.trace)


@pytest.mark.parametrize(
    "build",
    [
        lambda: affine.linear("steep-max", 5, 10, 20, 0),
        lambda: nonlinear.worst_quadratic(4, 4, 0),
    ],
)
def test_a_callback_can_tighten_the_gap_after_regions_were_dropped(build):
    def tighten(progress):
        if progress.gap <= 0.2:
            progress.rel_gap = 1e-6

    report = solve(build(), rel_gap=0.2, callback=tighten)
    assert report.status == "optimal" and report.gap <= 1e-6
    assert report.value == pytest.approx(solve(build()).value, rel=2e-6)


@pytest.mark.parametrize("family", ["flat", "steep-min", "steep-max", "signed"])
def test_the_working_set_changes_no_answer(monkeypatch, family):
    sifted = solve(affine.linear(family, 3, 30, 200, 0))
    monkeypatch.setattr(working_set, "_WORTHWHILE_NONZEROS", 10**9)
    whole = solve(affine.linear(family, 3, 30, 200, 0))
    assert sifted.status == whole.status == "optimal"
    assert sifted.value == pytest.approx(whole.value, rel=2e-6)


def test_ratios_of_one_variable_each_close_at_the_root():
    report = solve(nonlinear.energy(8, 0), rel_gap=1e-4)
    assert (report.status, report.nodes) == ("optimal", 1)


def test_a_reduced_cost_of_rounding_noise_narrows_no_range():
    """Here such a cost met a far bound, and the tree cut off the optimum."""
    report = solve(affine.linear("signed", 10, 50, 150, 26))
    assert (report.status, report.value) == ("optimal", pytest.approx(7.1713926, rel=2e-6))
