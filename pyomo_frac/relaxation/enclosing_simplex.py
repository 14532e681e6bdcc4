"""A simplex around the feasible region, read off its budget rows without any LP."""

from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Univariate
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.relaxation.linear_region import linear_rows

# A denominator is flat if its largest value is less than this multiple of its least.
FLAT = 1.6


class EnclosingSimplex(NamedTuple):
    """The hull of `corner` and of the points `reach[j]` away from it along each axis."""

    corner: Floats
    #: Infinite for a variable that no budget row covers.
    reach: Floats

    def values(self, form: Affine) -> Floats | None:
        """An affine form of the variables at the corner, then at the vertices of its own variables."""
        steps = form.coefficients * self.reach[form.columns]
        return form.at(self.corner) + np.append(0.0, steps) if np.isfinite(steps).all() else None

    def is_flat(self, denominator: Affine) -> bool:
        values = self.values(denominator)
        return values is not None and 0 < values.max() < FLAT * values.min()


def enclosing_simplex(problem: Problem) -> EnclosingSimplex:
    """Average the longest of the rows that no rise from the lower bounds can loosen."""
    rows, _, row_upper = linear_rows(problem)
    has_floor = np.isfinite(problem.lower)
    corner, lengths = np.where(has_floor, problem.lower, 0.0), np.diff(rows.indptr)
    room = row_upper - rows @ corner
    is_budget = (room > 0) & (room < np.inf) & (lengths > 0)
    spoilers = rows.data < 0 if has_floor.all() else (rows.data < 0) | ~has_floor[rows.indices]
    is_budget[np.searchsorted(rows.indptr, np.flatnonzero(spoilers), side="right") - 1] = False
    is_budget &= lengths >= 0.9 * lengths[is_budget].max(initial=0)
    weights = np.where(is_budget, 1 / room, 0.0) / max(is_budget.sum(), 1)
    return EnclosingSimplex(corner, (1 + NOISE) / (rows.T @ weights))


def add_vertex_rows(relaxation: Relaxation, outputs: list[int]) -> None:
    """A convex function lies below the plane through its values at the vertices, which beats its secant."""
    problem = relaxation.problem
    terms = [
        (output, term.function, term.arguments[0])
        for output in outputs
        if isinstance((term := problem.term_at(output)).function, Univariate)
        and len(term.arguments[0].columns) > 2
        and problem.is_affine(term.arguments[0])
    ]
    if not terms:
        return
    simplex = enclosing_simplex(problem)
    for output, function, form in terms:
        if (arguments := simplex.values(form)) is None:
            continue
        heights = function.curvature * function.value(arguments[None])
        slopes = (heights[1:] - heights[0]) / simplex.reach[form.columns]
        limit = heights[0] - slopes @ simplex.corner[form.columns] + NOISE * np.abs(heights).max()
        if np.isfinite(heights).all():
            row = np.append(form.columns, output), np.append(-slopes, float(function.curvature))
            relaxation.tangents.add_foreign(np.array([0, len(heights)]), *row, np.array([limit]))
