"""A simplex around the feasible region, read off its packing rows without any LP.

A packing row is `a @ x <= b` with a >= 0, on variables that have lower bounds.
"""

from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Univariate
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.relaxation.linear_region import linear_rows

# A denominator is flat if its largest value is less than this multiple of its least.
_FLAT_SPREAD = 1.6


def is_flat(values: Floats) -> bool:
    """Whether a denominator with these values at the vertices of a simplex hardly varies."""
    return bool(0 < values.max() < _FLAT_SPREAD * values.min())


class EnclosingSimplex(NamedTuple):
    """The hull of `corner` and of the points `reach[j]` away from it along each axis."""

    corner: Floats
    #: Infinite for a variable that no packing row covers.
    reach: Floats

    def values(self, form: Affine) -> Floats | None:
        """An affine form of the variables at the corner, then at the vertices of its own variables."""
        steps = form.coefficients * self.reach[form.columns]
        return form.at(self.corner) + np.append(0.0, steps) if np.isfinite(steps).all() else None

    def is_flat(self, denominator: Affine) -> bool:
        values = self.values(denominator)
        return values is not None and is_flat(values)


def enclosing_simplex(problem: Problem) -> EnclosingSimplex:
    """The simplex that the mean of the longest packing rows cuts out above the lower bounds."""
    rows, _, row_upper = linear_rows(problem)
    has_lower = np.isfinite(problem.lower)
    corner, lengths = np.where(has_lower, problem.lower, 0.0), np.diff(rows.indptr)
    room = row_upper - rows @ corner
    is_packing = (room > 0) & (room < np.inf) & (lengths > 0)
    is_excluding = rows.data < 0 if has_lower.all() else (rows.data < 0) | ~has_lower[rows.indices]
    is_packing[np.searchsorted(rows.indptr, np.flatnonzero(is_excluding), side="right") - 1] = False
    is_packing &= lengths >= 0.9 * lengths[is_packing].max(initial=0)
    weights = np.where(is_packing, 1 / room, 0.0) / max(is_packing.sum(), 1)
    return EnclosingSimplex(corner, (1 + NOISE) / (rows.T @ weights))


def add_vertex_rows(relaxation: Relaxation, outputs: list[int]) -> None:
    """A convex function lies below the plane through its values at the vertices, which beats its secant."""
    problem = relaxation.problem
    simplex = None
    for output in outputs:
        function, form = problem.term_at(output).function, problem.term_at(output).arguments[0]
        if not (isinstance(function, Univariate) and len(form.columns) > 2 and problem.is_affine(form)):
            continue
        simplex = simplex or enclosing_simplex(problem)
        if (arguments := simplex.values(form)) is None:
            continue
        heights = function.curvature * function.value(arguments[None])
        slopes = (heights[1:] - heights[0]) / simplex.reach[form.columns]
        limit = heights[0] - slopes @ simplex.corner[form.columns] + NOISE * np.abs(heights).max()
        if np.isfinite(heights).all():
            row = np.append(form.columns, output), np.append(-slopes, float(function.curvature))
            relaxation.tangents.add_foreign(np.array([0, len(heights)]), *row, np.array([limit]))
