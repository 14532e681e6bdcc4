"""The semidefinite bound on s'Cs over the vectors s of signs that end in 1 and meet some rows.

The method is the interior-point method of Helmberg, Rendl, Vanderbei and Wolkowicz. Clarabel would take the
whole matrix as variables, and hundreds of times as long. Only the Cholesky factor of a dual point is trusted.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import EPSILON

_MOST_ITERATIONS, _MOST_HALVINGS = 50, 40
# It stops once the duality gap is this share of the distance from the target, or that of the costs.
_GAP_SHARE, _LEAST_GAP = 0.05, 1e-6


class Convexification(NamedTuple):
    """s'Cs >= bound + s'Zs at every feasible s, and Z is positive definite. `bound` allows for rounding."""

    bound: float
    matrix: Floats
    #: The relaxation's value of each sign.
    means: Floats
    iterations: int


def cholesky(matrix: Floats) -> Floats | None:
    """The lower factor, or None if the matrix is not positive definite."""
    factor, failure = lapack.dpotrf(matrix, lower=True)
    return None if failure or not np.isfinite(factor[-1, -1]) else factor


def _inverse(matrix: Floats) -> Floats:
    """NaN unless the matrix is positive definite."""
    if (factor := cholesky(matrix)) is None:
        return np.full_like(matrix, np.nan)
    root = lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root


def _step_length(matrix: Floats, change: Floats, values: Floats, changes: Floats) -> float:
    """A step of at most 1 that keeps a matrix positive definite and some values positive."""
    step = 1 / max(0.9, (-changes / values).max(initial=0.0))
    for _ in range(_MOST_HALVINGS):
        if cholesky(matrix + step * change) is not None:
            return 0.9 * step
        step *= 0.7
    return 0.0


class _Constraints:
    """The matrices A of the constraints on X = ss': the unit diagonal, and then each `<A, X> >= 0`."""

    def __init__(self, rows: Floats, quadratics: Floats) -> None:
        self._rows = rows / np.abs(rows).sum(1)[:, None]
        self._quadratics = quadratics / np.abs(quadratics).sum((1, 2))[:, None, None]
        #: The number of inequalities.
        self.count = len(rows) + len(quadratics)
        self._flat = self._quadratics.reshape(len(quadratics), rows.shape[1] ** 2)

    def combination(self, weights: Floats) -> Floats:
        count, size = self._rows.shape
        matrix = np.diag(weights[:size])
        if count:
            edge = 0.5 * weights[size : size + count] @ self._rows
            matrix[-1] += edge
            matrix[:, -1] += edge
        if len(self._flat):
            matrix += (weights[size + count :] @ self._flat).reshape(size, size)
        return matrix

    def images(self, matrix: Floats) -> Floats:
        """The inner product of each constraint with a matrix."""
        linear = 0.5 * self._rows @ (matrix[-1] + matrix[:, -1])
        return np.concatenate([matrix.diagonal(), linear, self._flat @ matrix.ravel()])

    def schur_complement(self, primal: Floats, inverse: Floats) -> Floats:
        """The trace of A X B W for each pair A, B, where X is primal and W is the inverse of the dual."""
        rows, system = self._rows, primal * inverse
        if len(rows):
            by_primal, by_inverse = rows @ primal, rows @ inverse
            mixed = 0.5 * (by_primal * inverse[-1] + by_inverse * primal[-1])
            ends = np.outer(by_primal[:, -1], by_inverse[:, -1])
            own = ends + ends.T + (inverse[-1, -1] * by_primal + primal[-1, -1] * by_inverse) @ rows.T
            system = np.block([[system, mixed.T], [mixed, 0.25 * own]])
        if len(self._flat):
            last = np.array([self.images(product) for product in primal @ self._quadratics @ inverse])
            system = np.block([[system, last[:, : len(system)].T], [last]])
        return system


class _Iterate:
    """A primal point, which need not be feasible, and a strictly feasible dual point."""

    def __init__(self, cost: Floats, penalty: Floats, constraints: _Constraints) -> None:
        self._cost, self._constraints, self._size = cost + penalty, constraints, len(cost)
        sums = np.abs(cost - np.diag(cost.diagonal())).sum(1)
        self.scale = float(sums.mean()) or 1e-9 * float(np.abs(self._cost).sum()) or 1.0
        count = constraints.count
        self.dual = np.append(
            cost.diagonal() - sums - self.scale, np.full(count, self.scale / (2 * count + 1))
        )
        # The start is centred, nearly meets the penalized equalities, and has 1 as its last primal entry.
        corner = _inverse(self._cost - constraints.combination(self.dual))[-1, -1]
        self.dual[self._size - 1] += 1 / corner - 2 * self.scale
        self.matrix = self._cost - constraints.combination(self.dual)
        self._inverse = _inverse(self.matrix)
        self.primal, self._slacks = 2 * self.scale * self._inverse, 2 * self.scale / self.dual[self._size :]
        self._centring = 0.3

    @property
    def gap(self) -> float:
        return float(np.vdot(self.primal, self.matrix) + self._slacks @ self.dual[self._size :])

    @property
    def is_feasible(self) -> bool:
        sides = np.append(np.ones(self._size), self._slacks)
        return bool((np.abs(self._constraints.images(self.primal) - sides) < 1e-3).all())

    def advance(self) -> bool:
        """Take one step of predictor and corrector. False if rounding allows no more."""
        size, constraints, primal, inverse = self._size, self._constraints, self.primal, self._inverse
        slacks, multipliers = self._slacks, self.dual[size:]
        system = constraints.schur_complement(primal, inverse)
        system[size:, size:] += np.diag(slacks / multipliers)
        if (factor := cholesky(system)) is None:
            return False

        def direction(aim: Floats, slack_aim: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            """Newton's changes of the dual, its matrix, the primal and the slacks."""
            side = np.append(np.ones(size), slack_aim) - constraints.images(aim)
            change = lapack.dpotrs(factor, side, lower=True)[0]
            rise = -constraints.combination(change)
            move = aim - primal - inverse @ rise @ primal
            return change, rise, 0.5 * (move + move.T), slack_aim - slacks * (1 + change[size:] / multipliers)

        barrier = self._centring * self.gap / len(self.dual)
        change, rise, move, slack_move = direction(barrier * inverse, barrier / multipliers)
        aim, slack_aim = barrier * inverse - inverse @ rise @ move, barrier - change[size:] * slack_move
        change, rise, move, slack_move = direction(aim, slack_aim / multipliers)
        primal_step = _step_length(primal, move, slacks, slack_move)
        dual_step = _step_length(self.matrix, rise, multipliers, change[size:])
        dual = self.dual + dual_step * change
        matrix = self._cost - constraints.combination(dual)
        if not (min(primal_step, dual_step) > 0 and np.isfinite(inverse := _inverse(matrix)).all()):
            return False
        self.primal, self._slacks = primal + primal_step * move, slacks + primal_step * slack_move
        self.dual, self.matrix, self._inverse = dual, matrix, inverse
        self._centring = max(0.05, 0.6 * (1 - min(primal_step, dual_step)))
        return True

    def safe_bound(self) -> float:
        """Less the rounding in forming the matrix, in any Cholesky factor, and in sums of squares."""
        size = self._size
        if not (np.isfinite(self._inverse).all() and (self.dual[size:] >= 0).all()):
            return -math.inf
        summands = size * self.matrix.trace() + np.abs(self._cost).sum() + np.abs(self.dual).sum()
        return float(self.dual[:size].sum() - 4 * size * EPSILON * summands)


def convexify(
    cost: Floats, penalty: Floats, rows: Floats, quadratics: Floats, target: float | None
) -> Convexification:
    """For C = cost + penalty, subject to `rows @ s >= 0` and to s'As >= 0 for each of the `quadratics`.

    The penalty must be positive semidefinite. The work ends early if the bound passes the target.
    """
    iterate, iterations = _Iterate(cost, penalty, _Constraints(rows, quadratics)), 0
    while (iterations := iterations + 1) < _MOST_ITERATIONS:
        bound = iterate.safe_bound()
        if bound == -math.inf or (target is not None and bound > target):
            break
        enough = max(_GAP_SHARE * abs(bound - (target or 0.0)), _LEAST_GAP * iterate.scale)
        if (iterate.gap < enough and iterate.is_feasible) or not iterate.advance():
            break
    return Convexification(iterate.safe_bound(), iterate.matrix, iterate.primal[-1, :-1], iterations)
