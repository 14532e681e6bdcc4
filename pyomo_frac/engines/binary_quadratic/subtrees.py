"""Lists the binary points in an ellipsoid, level by level and in arrays, as a sphere decoder does."""

from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.engines.binary_quadratic.semidefinite import Convexification, cholesky
from pyomo_frac.search.completions import Completions

_BEAM_WIDTH = 100


class Listing(NamedTuple):
    points: Floats
    #: Whether these are all the points, or only some promising ones.
    is_complete: bool
    #: The number of partial points that were made.
    nodes: int


def points_below_zero(
    form: Convexification, rows: Floats, least: Floats, most: Floats, widest: int, with_beam: bool
) -> Listing:
    """The points x within the rows at which `form` is negative, if no level of the tree exceeds `widest`.

    With Z = R'R and R lower triangular, entry j of R s depends only on the first j signs. So the sum of the
    squares so far bounds every completion.
    """
    size = len(form.means)
    # The signs of which the relaxation is surest come first, since they branch least.
    order = np.argsort(-np.abs(form.means), kind="stable")
    backwards = np.append(order[::-1], size)
    if (factor := cholesky(form.matrix[np.ix_(backwards, backwards)])) is None:
        return Listing(np.zeros((size, 0)), False, 0)
    triangle = factor.T[::-1, ::-1]
    slopes, offsets = 2 * triangle[1:, 1:], triangle[1:, 0] - triangle[1:, 1:].sum(1)
    completions = Completions(rows[:, order], least, most, np.zeros(size), np.ones(size))
    points, is_complete, nodes = completions.root, True, 0
    totals = np.full(points.shape[1], form.bound + triangle[0, 0] ** 2)
    for depth in range(size):
        lowest, highest = completions.steps(points, depth)
        entries = slopes[depth, :depth] @ points[:depth] + offsets[depth]
        if_off, if_on = totals + entries**2, totals + (entries + slopes[depth, depth]) ** 2
        off = np.flatnonzero((if_off < 0) & (lowest <= 0) & (highest >= 0))
        on = np.flatnonzero((if_on < 0) & (lowest <= 1) & (highest >= 1))
        parents, totals = np.concatenate([off, on]), np.concatenate([if_off[off], if_on[on]])
        values, nodes = np.arange(len(parents)) >= len(off), nodes + len(parents)
        is_complete &= len(parents) <= widest
        if not len(parents) or not (is_complete or with_beam):
            return Listing(np.zeros((size, 0)), is_complete, nodes)
        if not is_complete and len(parents) > _BEAM_WIDTH:
            best = np.argpartition(totals, _BEAM_WIDTH)[:_BEAM_WIDTH]
            parents, totals, values = parents[best], totals[best], values[best]
        points = points.take(parents, axis=1)
        points[depth] = values
    return Listing(points[np.argsort(order)], is_complete, nodes)
