"""The semidefinite search: its bound and its listing against plain loops, and the spellings that it takes."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_frac
from pyomo_frac.engines.binary_quadratic.semidefinite import convexify
from pyomo_frac.engines.binary_quadratic.subtrees import points_below_zero


def symmetric(rng, size):
    matrix = rng.normal(size=(size, size))
    return matrix + matrix.T


@pytest.mark.parametrize("seed", range(8))
def test_the_convex_form_is_below_the_cost_and_its_listing_is_complete(seed):
    rng, points = np.random.default_rng(seed), np.array(list(itertools.product((0, 1), repeat=9)))
    signs = np.column_stack([2 * points - 1, np.ones(len(points))])
    cost, limit, row = symmetric(rng, 10) + 3 * np.eye(10), symmetric(rng, 10), rng.normal(size=10)
    form = convexify(cost, np.zeros((10, 10)), row[None], limit[None], target=None)
    values, limits, squares = (((signs @ matrix) * signs).sum(1) for matrix in (cost, limit, form.matrix))
    is_feasible = (signs @ row >= 0) & (limits >= 0)
    assert (form.bound + squares <= values)[is_feasible].all()
    assert form.bound > 10 * np.linalg.eigvalsh(cost)[0] - 0.05 * abs(form.bound)

    form = form._replace(bound=-np.median(squares) - 1e-9)
    listing = points_below_zero(form, np.ones((1, 9)), np.array([3.0]), np.array([5.0]), 512, False)
    expected = points[(form.bound + squares < 0) & (abs(points.sum(1) - 4) <= 1)]
    assert listing.is_complete and sorted(listing.points.T.tolist()) == expected.tolist()


SPELLINGS = {
    "mean less variance": lambda gain, risk, count: gain / count - 3 * risk / (count * count),
    "pairs": lambda gain, risk, count: -risk / (count * (count - 1)),
    "Sharpe ratio": lambda gain, risk, count: (gain / count - 0.1) / pyo.sqrt(risk / count**2),
    "either sign": lambda gain, risk, count: (gain - count) / pyo.sqrt(risk),
    "rate": lambda gain, risk, count: pyo.log(1 + gain**2 / (1 + risk)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_thirty_binaries_with_a_named_count_need_few_nodes(spelling):
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    x = model.x = pyo.Var(range(30), domain=pyo.Binary)
    model.count = pyo.Var(bounds=(2, 30))
    model.counting = pyo.Constraint(expr=model.count == sum(x.values()))
    gain, *factors = (
        sum(a * x[j] for j, a in enumerate(row)) for row in rng.normal(0.3, 1, (36, 30)).tolist()
    )
    goal = SPELLINGS[spelling](gain, sum(factor**2 for factor in factors) / 30, model.count)
    model.goal = pyo.Objective(expr=goal, sense=pyo.maximize)
    report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, time_limit=30))
    assert (report.status, report.engines[-1]) == ("optimal", "binary_quadratic") and report.nodes < 200
    assert model.count.value == sum(v.value for v in x.values())
