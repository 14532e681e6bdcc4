"""The box search, alone and in turns with the LP tree."""

import itertools
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import CASES, assert_right
from matplotlib.figure import Figure

import pyomo_frac
from benchmarks.models import affine, few_variables, nonlinear
from benchmarks.models.modelling import new_model, with_goal
from pyomo_frac import plots
from pyomo_frac.engines import scheduler

GAINS = np.random.default_rng(4).exponential(1, (7, 7)).tolist()


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


def examined(report):
    return report.trace[-1]["examined"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_known_answer(case):
    try:
        assert_right(case, method="box_search")
    except pyomo_frac.MethodError as refusal:
        assert "this model is linear" in str(refusal)


@pytest.mark.parametrize(
    ("family", "shape"),
    [
        (few_variables.triangulation, (4,)),
        (few_variables.link_efficiencies, (3,)),
        (few_variables.pricing, (2, 1)),
        (few_variables.rate_law, (6,)),
    ],
)
def test_auto_takes_it_and_agrees_with_the_tree(family, shape):
    boxes, tree = (solve(family(*shape, 3), method=m, rel_gap=1e-4) for m in ("auto", "branch_and_bound"))
    assert (boxes.status, boxes.method, tree.status) == ("optimal", "box_search", "optimal")
    assert boxes.value == pytest.approx(tree.value, rel=1e-4)


def test_the_tree_keeps_what_it_is_better_at():
    assert solve(affine.linear("steep-max", 3, 10, 20, 0)).method == "branch_and_bound"
    assert solve(nonlinear.absolute(2, 5, 12, 0), rel_gap=1e-4).method == "branch_and_bound"


def test_turns_give_the_same_run_every_time():
    first, second = (solve(nonlinear.absolute(2, 7, 8, 1), rel_gap=1e-4) for _ in range(2))
    assert {"examined" in record for record in first.trace} == {True, False}
    assert (first.value, first.bound, first.nodes) == (second.value, second.bound, second.nodes)


@pytest.mark.parametrize(
    "build", [lambda: few_variables.pricing(3, 2, 0), lambda: few_variables.rate_law(12, 0)]
)
def test_two_more_digits_cost_few_more_boxes(build):
    rough, fine = (solve(build(), method="box_search", rel_gap=gap) for gap in (1e-4, 1e-6))
    assert fine.status == "optimal" and examined(fine) < 1.6 * examined(rough)


def named(m, expression, **options):
    m.add_component(f"name{len(m.rows)}", variable := pyo.Var(**options))
    m.rows.add(variable == expression)
    return variable


RATES = {
    "one plus": lambda m, own, heard: pyo.log(1 + own / heard),
    "one ratio": lambda m, own, heard: pyo.log((own + heard) / heard),
    "difference": lambda m, own, heard: pyo.log(own + heard) - pyo.log(heard),
    "names": lambda m, own, heard: named(
        m, pyo.log(1 + named(m, named(m, own) / named(m, heard, bounds=(0, None)))), bounds=(0, 50)
    ),
}


def power_control(spelling, links=7):
    m = new_model(links, bounds=(0, 1))
    heard = [0.01 + sum(GAINS[i][j] * m.x[j] for j in m.x if j != i) for i in m.x]
    return with_goal(m, pyo.maximize, sum(RATES[spelling](m, GAINS[i][i] * m.x[i], heard[i]) for i in m.x))


@pytest.mark.parametrize("spelling", RATES)
def test_power_control_however_the_rate_is_written(spelling):
    plain, report = (solve(power_control(s), method="box_search") for s in ("one plus", spelling))
    assert (report.status, report.value) == ("optimal", pytest.approx(plain.value, rel=2e-6))
    assert sorted(report.trace[0]["axes"]) == [f"x[{j}]" for j in range(7)] and examined(
        report
    ) < 2 * examined(plain)


def test_a_repeated_equality_is_no_new_constraint():
    m = new_model(3, bounds=(0, 5))
    x, y, z = m.x.values()
    m.w = pyo.Var()
    for factor in (1, 0.7, 3.1):
        m.rows.add(factor * 1.07 * x - factor * 1.99 * y - factor * 0.3 * m.w == factor * -4.107)
    report = solve(
        with_goal(m, pyo.minimize, ((x - 1) ** 2 + (y - 2) ** 2 + 1) / (1 + z) + 0 * m.w), method="box_search"
    )
    assert (report.status, report.value) == ("optimal", pytest.approx(1 / 6))


def test_integers_agree_with_enumeration(without_enumeration):
    m = new_model(4, domain=pyo.Integers, bounds=(12, 30))
    a, b, c, d = m.x.values()
    report = solve(with_goal(m, pyo.minimize, (1 / 3.931 - a * b / (c * d)) ** 2), abs_gap=1e-14)
    products = np.unique([i * j for i, j in itertools.product(range(12, 31), repeat=2)])
    assert (report.status, report.method) == ("optimal", "box_search")
    assert report.value == pytest.approx(((1 / 3.931 - products[:, None] / products) ** 2).min(), abs=1e-14)


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"node_limit": 4}, "node_limit"),
        ({"memory_limit": 1e-3}, "memory_limit"),
        ({"callback": lambda p: p.nodes > 3}, "interrupted"),
    ],
)
def test_a_limit_leaves_a_point_and_a_valid_bound(limit, status):
    best, report = (solve(few_variables.pricing(3, 2, 0), method="box_search", **o) for o in ({}, limit))
    assert report.status == status and report.value <= best.bound and best.value < report.bound


def test_little_memory_turns_the_search_depth_first():
    wide, deep = (
        solve(few_variables.pricing(4, 3, 1), method="box_search", memory_limit=m) for m in (100, 0.8)
    )
    assert (deep.status, deep.value) == ("optimal", pytest.approx(wide.value, rel=1e-6))
    assert max(r["open_nodes"] for r in deep.trace) < max(r["open_nodes"] for r in wide.trace)


def test_a_callback_may_tighten_the_gap():
    def tighten(progress):
        progress.rel_gap = 1e-7 if progress.nodes > 5 else 0.1

    report = solve(few_variables.pricing(3, 2, 0), method="box_search", rel_gap=0.1, callback=tighten)
    assert (report.status, report.method) == ("optimal", "box_search") and report.gap <= 1e-7


def test_too_many_variables_are_refused():
    with pytest.raises(pyomo_frac.MethodError, match="at most 30 free variables, and there are 40"):
        solve(affine.linear("flat", 2, 3, 40, 0), method="box_search")


@pytest.mark.parametrize("products", [1, 3])
def test_the_picture_shows_the_boxes_and_the_optimum(products):
    m = few_variables.pricing(products, 2, 0)
    ax = plots.boxes(solve(m, method="box_search"), Figure().subplots())
    assert ax.get_xlabel() == "x[0]" and ax.lines[-1].get_xdata()[0] == pytest.approx(m.x[0].value)
    with pytest.raises(pyomo_frac.FracoptError, match="box_search"):
        plots.boxes(solve(nonlinear.energy(2, 0), method="branch_and_bound"))


@pytest.mark.parametrize("pool", [ProcessPoolExecutor, ThreadPoolExecutor, None])
def test_workers_share_the_boxes(pool, monkeypatch):
    monkeypatch.setattr(scheduler, "_WORK_BEFORE_WORKERS", 1e6)
    alone = solve(few_variables.pricing(4, 3, 1), method="box_search")
    with pool(2) if pool else nullcontext() as executor:
        report = solve(few_variables.pricing(4, 3, 1), method="box_search", workers=2, executor=executor)
    assert (report.status, report.value) == ("optimal", pytest.approx(alone.value, rel=1e-6))
    assert report.method == "box_search" and any("subtree" in record for record in report.trace)


def peak_among_breakpoints(size, unit=1.0, radius=10.0):
    """The ratio is largest, at 3, where every x[j] is unit / (j + 3). A ball may cut that point off."""
    model = new_model(size, bounds=(-2 * unit, 2 * unit))
    misses = [x / unit - 1 / (j + 3) for j, x in model.x.items()]
    model.rows.add(sum((x / unit) ** 2 for x in model.x.values()) <= radius**2)
    top = 3 - sum(abs(miss + 0.25 * sum(misses)) for miss in misses)
    return with_goal(model, pyo.maximize, top / (1 + sum(misses) ** 2))


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
@pytest.mark.parametrize("size", [1, 2, 4])
def test_an_optimum_where_breakpoints_meet_is_found_to_the_last_digits(size, unit):
    model = peak_among_breakpoints(size, unit)
    assert solve(model, method="box_search").status == "optimal"
    assert [x.value / unit for x in model.x.values()] == pytest.approx(1 / np.arange(3, 3 + size), rel=1e-13)


def test_a_vertex_of_breakpoints_outside_the_region_is_not_taken():
    boxes, tree = (
        solve(peak_among_breakpoints(2, radius=0.2), method=method, rel_gap=1e-6)
        for method in ("box_search", "branch_and_bound")
    )
    assert boxes.status == tree.status == "optimal"
    assert boxes.value == pytest.approx(tree.value, rel=1e-5)
    assert boxes.value < 2.9
