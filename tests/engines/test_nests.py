"""The support function of nests, against enumeration and grids, and the engines that call it."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from outcome_models import nested_logit

import pyomo_frac
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.engines.outcome_search.nests.region import Nests
from pyomo_frac.engines.outcome_search.structure import region_maker, structure_of
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.presolve.steps import PREPARATION, rewritten
from pyomo_frac.reading import read


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


def region_of(model):
    run = new_run(read(model).problem)
    with rewritten(run, PREPARATION) as problem:
        make, ranges = region_maker(structure_of(problem, run), run)
    region = make(run)
    assert isinstance(region, Nests)
    return region, ranges


def best_by_enumeration(model):
    problem = read(model).problem
    points = np.array(list(itertools.product((0.0, 1.0), repeat=problem.size))).T
    columns = evaluator_of(problem).lift(points)
    is_feasible = (problem.rows @ columns <= problem.row_upper[:, None]).all(0)
    return -(problem.objective.dense(problem.width) @ columns)[is_feasible].min()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "choice, products, shown", [("offer", 9, None), ("offer", 9, 3), ("price", 7, None), ("both", 7, 2)]
)
def test_no_point_is_below_the_support_whatever_the_prices_and_ranges(choice, products, shown, seed):
    rng = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        region, root = region_of(nested_logit(2, products, seed, choice, shown))
        table, is_integer = region._table, region._integer
        for call in range(6):
            box = Box(root.lower.copy(), root.upper.copy())
            for variable in rng.choice(len(box.lower), call % 3):
                box.upper[variable] = box.lower[variable] + (0 if is_integer[variable] else 3)
            region.restrict(box)
            points = box.lower + (box.upper - box.lower) * rng.random((8000, len(box.lower))) ** 2
            levels = table.levels(np.where(is_integer, np.round(points), points))
            prices = np.array([-1, rng.uniform(0, 8)]) * rng.choice([1, 1, -1])
            least = np.where(table.are_feasible(levels), levels[..., :2] @ prices, np.inf).min(0).sum()
            tolerance = 1e-6 if choice == "offer" else 0.1
            rough, fine = region.support(prices, math.inf), region.support(prices, tolerance)
            assert max(rough.bound, fine.bound) <= least and region.holds(fine.point[None])[0]
            assert (
                fine.bound
                <= prices @ fine.outcomes
                <= fine.bound + tolerance + 1e-7 * (np.abs(prices) @ np.abs(fine.outcomes))
            )


@pytest.mark.parametrize(
    "engine, options",
    [
        ("ratio_of_outcomes", {}),
        ("ratio_of_outcomes", {"spelling": "shares"}),
        ("ratio_of_outcomes", {"shown": 1}),
        ("outcome_search", {"shelf": 5}),
    ],
)
def test_assortments_agree_with_enumeration(engine, options, without_enumeration):
    model = nested_logit(3, 5, 2, **options)
    report = solve(model, method="auto" if engine == "ratio_of_outcomes" else engine)
    assert (report.status, report.engines[-1]) == ("optimal", engine)
    assert report.value == pytest.approx(best_by_enumeration(model), rel=2e-6)


def test_many_nests_need_no_other_engine():
    report = solve(nested_logit(6, 30, 0))
    assert (report.status, report.engines) == ("optimal", ("ratio_of_outcomes",))


def test_prices_in_nests_meet_a_local_solve():
    report = solve(nested_logit(3, 8, 0, "price"), rel_gap=1e-4)
    local = solve(nested_logit(3, 8, 0, "price"), method="branch_and_bound", node_limit=1)
    assert (report.status, report.engines) == ("optimal", ("ratio_of_outcomes",))
    assert local.value <= report.bound and report.value == pytest.approx(local.value, rel=2e-4)


@pytest.mark.parametrize("method", ["auto", "dinkelbach"])
def test_blocks_with_many_rows_go_through_the_plan(method, without_enumeration):
    model = nested_logit(3, 5, 1)
    for nest, pair in itertools.product(range(3), range(3)):
        model.rows.add(sum(model.x[5 * nest + pair + k] * (k + 1) for k in range(3)) <= 4)
    report = solve(model, method=method)
    assert report.status == "optimal" and "ratio_of_outcomes" in report.engines
    assert report.value == pytest.approx(best_by_enumeration(model), rel=2e-6)
