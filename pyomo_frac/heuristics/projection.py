"""Newton's method on the rows, for a point that a local solver has left just outside their tolerances."""

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.derivatives import row_slopes
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.least_squares import least_change
from pyomo_frac.run.state import Run

_STEPS = 4
# A variable this near to a bound or to zero, as a share of its scale, is meant to be there.
_RESTING_DISTANCE = 1e-8
# A point is not near the rows if it misses one by this share of its summands, or needs a step that is longer
# than this share of the scales.
_LARGEST_MISS, _LONGEST_STEP = 1e-3, 1e-2


def offer_projected(run: Run, point: Floats) -> bool:
    """Offer a point of the run's problem, or else the nearest one that meets the user's own rows."""
    if run.offer(point):
        return True
    problem, evaluator = run.original, evaluator_of(run.original)
    if not problem.has_nonlinear_equalities:
        return False
    x, scales = evaluator.snap(run.restore(point)), evaluator.scales
    rests = np.array([np.clip(0.0, problem.lower, problem.upper), problem.lower, problem.upper])
    nearest = np.take_along_axis(rests, np.abs(rests - x).argmin(0)[None], 0)[0]
    is_resting = np.abs(x - nearest) <= _RESTING_DISTANCE * scales
    if np.isfinite(evaluator.extend(rested := np.where(is_resting, nearest, x))).all():
        x = rested
    is_equality = problem.row_lower == problem.row_upper
    is_held = is_equality.copy()
    with run.under(()):
        for _ in range(_STEPS):
            z = evaluator.extend(x)
            if not (np.isfinite(z).all() and evaluator.objective(x) < run.value):
                return False
            levels = problem.rows @ z[: problem.width]
            misses = np.clip(levels, problem.row_lower, problem.row_upper) - levels
            summands = abs(problem.rows) @ np.abs(z[: problem.width]) + evaluator.typical_summands
            if (np.abs(misses) > _LARGEST_MISS * summands).any():
                return False
            is_held |= misses != 0
            is_free = ~(problem.integer | is_resting) & (problem.lower < x) & (x < problem.upper)
            slopes = row_slopes(problem, z, np.flatnonzero(is_held))
            # An inequality is met with room to spare.
            targets = np.where(is_equality, misses, 2 * misses)[is_held]
            step = least_change(slopes @ sparse.diags_array(scales * is_free), targets)
            if not np.abs(step).max() < _LONGEST_STEP:
                return False
            if run.offer(x := evaluator.snap(x + step * scales * is_free)):
                return True
    return False
