"""LPs that certify the answer to another one: its dual, and those that show why it has no optimum.

Pyomo's interfaces report "infeasible" and "unbounded" for each other, so neither is taken at its word.
"""

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats
from pyomo_frac.subsolvers.protocol import Lp


def least_violation(lp: Lp) -> Lp:
    """Minimize the largest violation of a row, which is the added last column."""
    height, width = lp.rows.shape
    ones, open_side = sparse.csr_array(np.ones((height, 1))), np.full(height, np.inf)
    return Lp(
        np.append(np.zeros(width), 1.0),
        sparse.block_array([[lp.rows, ones], [lp.rows, -ones]], format="csr"),
        np.concatenate([lp.row_lower, -open_side]),
        np.concatenate([open_side, lp.row_upper]),
        np.append(lp.lower, 0.0),
        np.append(lp.upper, np.inf),
    )


def farkas_ray(duals: Floats) -> Floats:
    """The proof of infeasibility in the duals of `least_violation`."""
    return duals.reshape(2, -1).sum(0)


def best_ray(lp: Lp) -> Lp:
    """Minimize the cost over the directions, of size at most one, in which the region is unbounded."""
    row_lower, row_upper, lower, upper = (np.where(np.isinf(ends), ends, 0.0) for ends in lp[2:6])
    return Lp(lp.cost, lp.rows, row_lower, row_upper, np.maximum(lower, -1.0), np.minimum(upper, 1.0))


def widened(lp: Lp, margin: float) -> Lp:
    """The LP with room around a region that is too thin for the solver. Its duals bound `lp` too."""
    return lp._replace(row_lower=lp.row_lower - margin, row_upper=lp.row_upper + margin)


def around(lp: Lp, point: Floats, share: float) -> Lp:
    """The LP in the step from `point`, which may change each value by this share of the largest."""
    levels, reach = lp.rows @ point, share * np.abs(point).max()
    lower, upper = np.maximum(lp.lower - point, -reach), np.minimum(lp.upper - point, reach)
    return Lp(lp.cost, lp.rows, lp.row_lower - levels, lp.row_upper - levels, lower, upper)


def slackness(lp: Lp, point: Floats, duals: Floats) -> float:
    """The cost of the slack that `point` leaves in rows which bind, according to their duals."""
    used = duals != 0
    sides = np.where(duals > 0, lp.row_lower, lp.row_upper)
    return float(duals[used] @ (lp.rows @ point - sides)[used])


def dual_of(lp: Lp) -> Lp:
    """The dual, with a column for each lower side, upper side, lower bound and upper bound, in that order."""
    identity = sparse.eye_array(len(lp.cost), format="csr")
    rows = sparse.csr_array(sparse.hstack([lp.rows.T, -lp.rows.T, identity, -identity]))
    gains = np.concatenate([lp.row_lower, -lp.row_upper, lp.lower, -lp.upper])
    exists = np.isfinite(gains)
    upper = np.where(exists, np.inf, 0.0)
    return Lp(np.where(exists, -gains, 0.0), rows, lp.cost, lp.cost, np.zeros(len(gains)), upper)


def row_duals(lp: Lp, dual_point: Floats) -> Floats:
    """The multipliers of the rows of `lp` in a point of its dual."""
    height = len(lp.row_lower)
    return dual_point[:height] - dual_point[height : 2 * height]
