"""The dense LP of the dense trees."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.subsolvers.lp.dense import DenseProgram, Limits, weak_duality
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources


@pytest.mark.parametrize("is_nearby", [False, True])
def test_an_infeasible_lp_gives_a_ray_and_keeps_its_working_set_small(is_nearby):
    """Without a ray, every column would have to be brought in, and would slow the solves after it."""
    rng, height, width = np.random.default_rng(0), 30, 2000
    rows = np.vstack([rng.uniform(0.5, 1, (height, width)), np.ones(width)])
    row_lower = np.append(np.full(height, -np.inf), 1.0)
    limits = Limits(row_lower, np.append(np.ones(height), np.inf), np.zeros(width), np.ones(width))
    backend = HighsBackend()
    program = DenseProgram(Resources(lambda: backend, Clock()), rows, limits)
    assert program.minimize(rng.random(width)).point is not None

    program.set_row_bounds(np.array([height]), np.array([3.0]), np.array([np.inf]))
    answer = program.minimize(rng.random(width), is_nearby)

    assert answer.point is None
    assert weak_duality(program.limits, answer.duals, -answer.priced, np.abs(answer.duals).sum()) > 0
    assert backend._highs.getNumCol() < width / 4


def test_the_dense_and_the_sparse_bound_agree_for_any_multipliers():
    rng, resources = np.random.default_rng(0), Resources(HighsBackend, Clock())
    rows, cost = rng.uniform(-1, 1, (4, 6)), rng.normal(size=6)
    limits = Limits(np.full(4, -1.0), np.ones(4), np.full(6, 0.1), np.ones(6))
    program = LinearProgram(resources, sparse.csr_array(rows), *limits)
    best = program.minimize(cost)
    duals = np.vstack([best.duals, rng.normal(size=(20, 4))])
    bounds = weak_duality(limits, duals, cost - duals @ rows, np.abs(duals).sum(1) + np.abs(cost).max())
    assert bounds == pytest.approx([program.bounded_by(cost, row).bound for row in duals], abs=1e-11)
    assert bounds[0] == pytest.approx(best.value) and (bounds <= best.value).all()
