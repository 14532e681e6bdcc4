"""The integer points within linear rows, against a plain loop."""

import itertools
import math

import numpy as np
import pytest

from pyomo_frac.search.completions import Completions


@pytest.mark.parametrize("seed", range(20))
def test_each_point_within_the_rows_comes_once(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(-2, 2, 6).astype(float)
    upper, rows = lower + rng.integers(0, 4, 6), rng.integers(-2, 4, (3, 6)).astype(float)
    middle = rows @ np.round((lower + upper) / 2)
    least, most = middle - rng.choice([0, 2, np.inf], 3), middle + rng.choice([-1, 0, 3, np.inf], 3)
    grid = np.array(list(itertools.product(*map(np.arange, lower, upper + 1))))
    expected = grid[((grid @ rows.T >= least) & (grid @ rows.T <= most)).all(1)]
    batches = Completions(rows, least - 1e-9, most + 1e-9, lower, upper).batches(7)
    assert sorted(point for batch in batches for point in batch.T.tolist()) == expected.tolist()


def test_the_estimate_counts_subsets_and_not_the_whole_cube():
    completions = Completions(
        np.ones((1, 40)), np.array([-np.inf]), np.array([4.5]), np.zeros(40), np.ones(40)
    )
    assert completions.estimate(1e9)[0] == pytest.approx(sum(math.comb(40, k) for k in range(5)), rel=0.5)
    assert completions.estimate(1e4)[0] == math.inf
