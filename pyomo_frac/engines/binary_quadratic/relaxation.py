"""A node of the search as a problem in the signs s = 2 x - 1 of its free variables."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.binary_quadratic.algebra import Polynomial
from pyomo_frac.engines.binary_quadratic.semidefinite import Convexification, convexify
from pyomo_frac.engines.binary_quadratic.slices import Slicing
from pyomo_frac.search.examiner import linear_rows

FREE = -1
# The squares of the equalities are added with this weight, relative to the objective.
_PENALTY = 1e3
# A row is an equality if its sides differ by at most this share of its range.
_EQUALITY_SHARE = 1e-5
# The error of a polynomial is at most this share of its size.
_ERROR_SHARE = 10 * NOISE


class SliceRelaxation:
    def __init__(
        self, problem: Problem, slicing: Slicing, levels: tuple[int, ...], values: Ints, cutoff: float
    ) -> None:
        """Of the points below `cutoff`. `values` has 0, 1 or `FREE` for each variable."""
        self.objective, excesses = slicing.on_slice(problem.objective, levels)
        free = np.flatnonzero(values == FREE)
        # (x, 1) = lifting @ (s, 1)
        self._lifting = np.zeros((problem.size + 1, len(free) + 1))
        self._lifting[free, np.arange(len(free))] = 0.5
        self._lifting[:, -1] = np.append(np.where(values == FREE, 0.5, values), 1.0)
        rows, least, most = linear_rows(problem)
        rows = np.vstack([rows, *(count.dense(problem.size) for count in slicing.counts)])
        least, most = np.append(least, levels), np.append(most, levels)
        sign = self.objective.sign
        if sign is not None and sign.degree == 1 and cutoff < self.objective.shift:
            # Squaring lets in the points at which the objective has the wrong sign. These rows cut them off.
            rows, least = np.vstack([rows, sign.entries[:-1]]), np.append(least, -math.inf)
            most = np.append(most, _ERROR_SHARE * sign.size - sign.entries[-1])
            lowest = _least_by_intervals(self._in_signs(sign))
            excesses.append(sign * (sign + Polynomial.of(-lowest)))
        rows, fixed = rows[:, free], rows @ (values == 1)
        least, most = least - fixed, most - fixed
        #: The linear rows and the counts on the free binaries, with their sides.
        self.linear_rows = rows, least, most
        matrices = [self._in_signs(excess) for excess in excesses]
        self.is_empty = bool(
            (rows.clip(0).sum(1) < least).any()
            or (rows.clip(None, 0).sum(1) > most).any()
            or any(_least_by_intervals(matrix) > 0 for matrix in matrices)
        )
        may_bind = [-matrix for matrix in matrices if -math.inf < _least_by_intervals(-matrix) < 0]
        self._quadratics = np.reshape(may_bind, (-1, len(free) + 1, len(free) + 1))

    def _in_signs(self, polynomial: Polynomial) -> Floats:
        """The symmetric matrix of a quadratic below the polynomial. Its constant is the last entry."""
        size = len(self._lifting)
        matrix = self._lifting.T @ polynomial.padded((size, size)) @ self._lifting
        matrix, constant = 0.5 * (matrix + matrix.T) - np.diag(matrix.diagonal()), matrix.trace()
        matrix[-1, -1] = constant - _ERROR_SHARE * polynomial.size
        return matrix

    def convexified(self, polynomial: Polynomial, target: float | None = None) -> Convexification:
        cost, (rows, least, most) = self._in_signs(polynomial), self.linear_rows
        rows, centres, reach = rows / 2, rows.sum(1) / 2, np.abs(rows).sum(1) / 2
        is_equality = (most - least <= _EQUALITY_SHARE * reach) & (reach > 0)
        # The square of an equality implies its products with all the variables.
        equalities = np.column_stack([rows, centres - (least + most) / 2])[is_equality]
        weights = _PENALTY * np.abs(cost[:-1]).sum(1).max(initial=0.0) / (equalities**2).sum(1)
        cost[-1, -1] -= weights @ ((most - least)[is_equality] / 2) ** 2
        sides = np.column_stack([np.vstack([rows, -rows]), np.append(centres - least, most - centres)])
        may_bind = np.tile(~is_equality & (reach > 0), 2) & (sides[:, -1] < np.tile(reach, 2))
        return convexify(cost, equalities.T * weights @ equalities, sides[may_bind], self._quadratics, target)

    def least_denominator(self) -> float:
        bottom = self.objective.quotient.bottom
        if bottom.degree:
            return self.convexified(bottom).bound
        return _least_by_intervals(self._in_signs(bottom))

    def bound_by_intervals(self) -> float:
        """A weak bound on the objective that costs next to nothing."""
        top, bottom = self.objective.quotient.top, self.objective.quotient.bottom
        least, denominator = (_least_by_intervals(self._in_signs(part)) for part in (top, bottom))
        is_known = denominator > 0 and not math.isnan(least)
        return self.objective.value_at(min(least, 0.0) / denominator) if is_known else -math.inf


def _least_by_intervals(matrix: Floats) -> float:
    constant = matrix[-1, -1]
    return float(constant - (np.abs(matrix).sum() - abs(constant)))
