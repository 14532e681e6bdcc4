"""The linear region of a problem as dense, scaled, homogeneous rows over nonnegative columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import NOISE, ROUNDING
from pyomo_frac.relaxation.linear_region import linear_rows
from pyomo_frac.subsolvers.lp.dense import Limits, weak_duality

# A variable is measured from a bound only if that is within this multiple of its scale.
_MOST_ORIGIN_SCALES = 1e3
# An LP cannot tell the homogenizing column from zero below this share of the largest column.
_RAY_SHARE = 1e-7
# The most entries of the dense rows, and the most if less than `_SPARSE_SHARE` of them are nonzero.
_MOST_ENTRIES, _MOST_IF_SPARSE, _SPARSE_SHARE = 1e7, 3e5, 0.2


@dataclass(frozen=True)
class Polytope:
    """Variable j is `origin[j] + steps[j] * z[j] / z[-1]`, and `unit @ z` is 1.

    The last column homogenizes: it carries all constants, and is 1 unless the polytope is projected.
    """

    origin: Floats
    steps: Floats
    rows: Floats
    #: All sides are zero or infinite but those of `unit`, and all lower bounds zero but a fixed last one.
    limits: Limits
    unit: Floats
    #: The variables whose stated upper bound no single row implies.
    capped: Ints

    @staticmethod
    def of(problem: Problem) -> Polytope | None:
        """None if the rows are too many, or a variable has no bound nearby."""
        sparse_rows, row_lower, row_upper = linear_rows(problem)
        entries, scales = len(row_lower) * problem.size, scales_of(problem)
        if entries > (_MOST_ENTRIES if sparse_rows.nnz > _SPARSE_SHARE * entries else _MOST_IF_SPARSE):
            return None
        is_rising = np.abs(problem.lower) <= np.abs(problem.upper)
        origin = np.where(is_rising, problem.lower, problem.upper)
        steps = np.where(is_rising, scales, -scales)
        stated = (problem.upper - problem.lower) / scales * (1 + ROUNDING)
        if not ((np.abs(origin) <= _MOST_ORIGIN_SCALES * scales).all() and (stated >= 0).all()):
            return None
        is_equality = row_lower == row_upper
        above = np.flatnonzero(row_upper < np.inf)
        below = np.flatnonzero((row_lower > -np.inf) & ~is_equality)
        chosen, sides = np.append(above, below), np.append(row_upper[above], row_lower[below])
        rows = np.empty((len(chosen), problem.size + 1))
        rows[:, :-1], rows[:, -1] = sparse_rows.toarray()[chosen], -sides
        rows[len(above) :] *= -1
        _shift_and_scale(rows, origin, steps)
        is_equality = is_equality[chosen]
        rows[is_equality & (rows[:, -1] > 0)] *= -1
        implied = _implied_bounds(rows[:, :-1], NOISE - rows[:, -1])
        unit, upper = np.eye(1, problem.size + 1, problem.size)[0], np.append(np.minimum(stated, implied), 1)
        limits = Limits(np.where(is_equality, 0.0, -np.inf), np.zeros(len(rows)), unit, upper)
        # Leaving a bound out only widens the polytope, here by next to nothing.
        capped = np.flatnonzero(stated < implied * (1 - 10 * NOISE))
        return Polytope(origin, steps, rows, limits, unit, capped)

    @property
    def width(self) -> int:
        return len(self.unit)

    @property
    def upper(self) -> Floats:
        """The stated bounds of the columns, or those that the rows imply."""
        return self.limits.upper

    def projected(self, unit: Floats) -> Polytope | None:
        """The projective form: the same rays, cut where `unit @ z` is 1. It must be positive on them."""
        capped = self.capped
        if (len(self.rows) + len(capped)) * self.width > _MOST_ENTRIES:
            return None
        caps = np.zeros((len(capped), self.width))
        caps[np.arange(len(capped)), capped], caps[:, -1] = 1.0, -self.upper[capped]
        caps /= power_of_two(np.maximum(self.upper[capped], 1.0))[:, None]
        unit = unit / np.abs(unit).max()
        limits = Limits(
            np.concatenate([self.limits.row_lower, np.full(len(capped), -np.inf), [1.0]]),
            np.concatenate([self.limits.row_upper, np.zeros(len(capped)), [1.0]]),
            np.zeros(self.width),
            _implied_bounds(unit[None], np.ones(1)),
        )
        return replace(self, rows=np.vstack([self.rows, caps, unit]), limits=limits, unit=unit)

    def forms(self, forms: Sequence[Affine]) -> tuple[Floats, Floats]:
        """A matrix and factors such that form i is `factors[i] * matrix[i] @ z`."""
        matrix = np.zeros((len(forms), self.width))
        for row, form in zip(matrix, forms, strict=True):
            row[form.columns], row[-1] = form.coefficients, form.constant
        return matrix, _shift_and_scale(matrix, self.origin, self.steps)

    def variables(self, z: Floats) -> Floats | None:
        """None for a point that is a ray of the problem, or nearly one."""
        return self.origin + self.steps * (z[:-1] / z[-1]) if z[-1] > _RAY_SHARE * z.max() else None

    def safe_bound(self, duals: Floats, reduced: Floats, sizes: Floats | float) -> Floats:
        """A lower bound on `(reduced + duals @ rows) @ z`, for one set of multipliers or one in each row.

        `sizes` bounds the summands of `reduced` that do not come from the polytope's rows.
        """
        return weak_duality(self.limits, duals, reduced, sizes + np.abs(duals).sum(-1))


def _shift_and_scale(matrix: Floats, origin: Floats, steps: Floats) -> Floats:
    """Rewrite forms of x in place as forms of z, with summands near one at most. Returns their factors."""
    constants, moved = np.abs(matrix[:, -1]), origin.nonzero()[0]
    constants += np.abs(matrix[:, moved]) @ np.abs(origin[moved])
    matrix[:, -1] += matrix[:, moved] @ origin[moved]
    matrix[:, :-1] *= steps
    factors = power_of_two(np.maximum(constants, np.maximum(matrix.max(1), -matrix.min(1))))
    matrix /= factors[:, None]
    return factors


def _implied_bounds(rows: Floats, room: Floats) -> Floats:
    """The upper bounds on z >= 0 that the packing rows among `rows @ z <= room` imply."""
    packing = np.flatnonzero((rows.min(1) >= 0) & (room > 0))
    return (1 + NOISE) / np.abs((rows[packing] / room[packing, None]).max(0, initial=0.0))
