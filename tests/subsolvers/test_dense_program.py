"""The dense LP of the dense trees."""

import numpy as np
import pytest

from pyomo_frac.clock import Clock
from pyomo_frac.subsolvers.lp.dense import DenseProgram, Limits, weak_duality
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.program import Resources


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
