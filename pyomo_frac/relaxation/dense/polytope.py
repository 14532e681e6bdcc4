"""The linear region of a problem as dense, scaled, homogeneous rows over nonnegative columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import NOISE, ROUNDING
from pyomo_frac.relaxation.linear_region import linear_rows
from pyomo_frac.subsolvers.lp.dense import Limits, weak_duality

#: In multiples of its scale, the largest useful value of a column.
FAR = 1e5
# Likewise, the furthest bound that a variable is measured from.
_FAR_ORIGIN = 1e3
# The share of the largest column below which the anchor is zero as far as an LP can tell.
_AT_INFINITY = 1e-7
# The most entries that the rows may have once they are dense: if many are nonzero anyway, and if not.
_MOST_ENTRIES, _MOST_IF_SPARSE, _SPARSE = 1e7, 3e5, 0.2


class Forms(NamedTuple):
    """Form i is `factors[i] * matrix[i] @ z`. No summand of an entry of `matrix` is much above one."""

    matrix: Floats
    factors: Floats


@dataclass(frozen=True)
class Polytope:
    """Variable j is `origin[j] + steps[j] * z[j] / z[-1]`, and `unit @ z` is 1.

    The last column, the anchor, carries all constants. It is fixed at 1 unless the polytope is projected.
    """

    origin: Floats
    steps: Floats
    rows: Floats
    #: All sides are zero or infinite but those of `unit`, and all lower bounds zero but a fixed anchor's.
    limits: Limits
    unit: Floats
    #: The variables whose stated upper bound no single row implies.
    capped: Ints

    @staticmethod
    def of(problem: Problem) -> Polytope | None:
        """None if the rows are too many, or a variable has no bound nearby."""
        sparse_rows, row_lower, row_upper = linear_rows(problem)
        entries, scales = len(row_lower) * problem.size, scales_of(problem)
        if entries > (_MOST_ENTRIES if sparse_rows.nnz > _SPARSE * entries else _MOST_IF_SPARSE):
            return None
        is_rising = np.abs(problem.lower) <= np.abs(problem.upper)
        origin, steps = (
            np.where(is_rising, problem.lower, problem.upper),
            np.where(is_rising, scales, -scales),
        )
        stated = (problem.upper - problem.lower) / scales * (1 + ROUNDING)
        if not ((np.abs(origin) <= _FAR_ORIGIN * scales).all() and (stated >= 0).all()):
            return None
        is_equality = row_lower == row_upper
        above, below = (
            np.flatnonzero(row_upper < np.inf),
            np.flatnonzero((row_lower > -np.inf) & ~is_equality),
        )
        chosen, dense = np.append(above, below), np.empty((len(above) + len(below), problem.size + 1))
        dense[:, :-1], dense[:, -1] = (
            sparse_rows.toarray()[chosen],
            -np.append(row_upper[above], row_lower[below]),
        )
        dense[len(above) :] *= -1
        rows = _shifted_and_scaled(dense, origin, steps).matrix
        is_equality = is_equality[chosen]
        rows[is_equality & (rows[:, -1] > 0)] *= -1
        implied, anchor = (
            _reach(rows[:, :-1], NOISE - rows[:, -1]),
            np.eye(1, problem.size + 1, problem.size)[0],
        )
        sides = np.where(is_equality, 0.0, -np.inf), np.zeros(len(rows))
        # Leaving a bound out only widens the polytope, here by next to nothing.
        upper, capped = (
            np.append(np.minimum(stated, implied), 1.0),
            np.flatnonzero(stated < implied * (1 - 10 * NOISE)),
        )
        return Polytope(origin, steps, rows, Limits(*sides, anchor, upper), anchor, capped)

    @property
    def width(self) -> int:
        return len(self.unit)

    @property
    def upper(self) -> Floats:
        """The stated bounds of the columns, or those that the rows imply."""
        return self.limits.upper

    def projected(self, unit: Floats) -> Polytope | None:
        """The same rays, cut where another form is 1. It must be positive wherever the anchor is."""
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
            _reach(unit[None], np.ones(1)),
        )
        return replace(self, rows=np.vstack([self.rows, caps, unit]), limits=limits, unit=unit)

    def forms(self, forms: Sequence[Affine]) -> Forms:
        matrix = np.zeros((len(forms), self.width))
        for row, form in zip(matrix, forms, strict=True):
            row[form.columns], row[-1] = form.coefficients, form.constant
        return _shifted_and_scaled(matrix, self.origin, self.steps)

    def variables(self, z: Floats) -> Floats | None:
        """None for a point that is a ray of the problem, or nearly one."""
        return self.origin + self.steps * (z[:-1] / z[-1]) if z[-1] > _AT_INFINITY * z.max() else None

    def floor(self, duals: Floats, reduced: Floats, sizes: Floats | float) -> Floats:
        """A lower bound on `(reduced + duals @ rows) @ z`, for one set of multipliers or one in each row.

        `sizes` is that of what else went into `reduced`.
        """
        return weak_duality(self.limits, duals, reduced, sizes + np.abs(duals).sum(-1))


def _shifted_and_scaled(matrix: Floats, origin: Floats, steps: Floats) -> Forms:
    """Change forms of the variables, each with its constant last, in place."""
    constants, moved = np.abs(matrix[:, -1]), origin.nonzero()[0]
    constants += np.abs(matrix[:, moved]) @ np.abs(origin[moved])
    matrix[:, -1] += matrix[:, moved] @ origin[moved]
    matrix[:, :-1] *= steps
    factors = power_of_two(np.maximum(constants, np.maximum(matrix.max(1), -matrix.min(1))))
    matrix /= factors[:, None]
    return Forms(matrix, factors)


def _reach(rows: Floats, room: Floats) -> Floats:
    """How far each column can go in those of `rows @ z <= room` that no column loosens."""
    budgets = np.flatnonzero((rows.min(1) >= 0) & (room > 0))
    return (1 + NOISE) / np.abs((rows[budgets] / room[budgets, None]).max(0, initial=0.0))
