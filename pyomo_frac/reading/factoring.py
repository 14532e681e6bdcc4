"""Writes the quadratic form `(left @ x) @ (right @ x)` as a weighted sum of squares, to full accuracy."""

import decimal
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Sparse, sums
from pyomo_frac.core.tolerances import EPSILON

# Rounding moves each eigenvalue by a share of the largest, so those below this share are in doubt.
_LEAST_RELIABLE_EIGENVALUE = 1e-7
_MOST_COLUMNS_TO_ELIMINATE = 120
_DIGITS = decimal.Context(prec=70)
# A summand below this share of its diagonal entry, such as a ridge term, is deliberate and must stay.
_DELIBERATE_SHARE = 1e-10
# A remainder that comes from rounding is dropped if its value over the bounds is at most this.
_NEGLIGIBLE_VALUE = 1e-10


class Squares(NamedTuple):
    """`sum(weights * (rows @ x)**2)`."""

    weights: Floats
    rows: Floats


def as_squares(left: Sparse, right: Sparse, magnitudes: Floats) -> Squares | None:
    """None if the form is best left as it was written. `magnitudes` bound the variables.

    A singular matrix whose entries were rounded, such as a covariance of few samples, is indefinite by that
    rounding. Only such a remainder is dropped, and only if it is negligible over the bounds.
    """
    summands = abs(left.multiply(right)).tocoo()
    diagonal = sums(summands.col, summands.data, left.shape[1])
    squares, shares = _by_eigenvalues(left, right, diagonal)
    if shares.min() > _LEAST_RELIABLE_EIGENVALUE:
        return squares
    may_drop = not ((summands.data > 0) & (summands.data < _DELIBERATE_SHARE * diagonal[summands.col])).any()
    if left.shape[1] <= _MOST_COLUMNS_TO_ELIMINATE:
        return _by_elimination(left, right, magnitudes, may_drop)
    kept = shares > 8 * EPSILON * np.sqrt(len(shares))
    reach = np.abs(squares.rows[~kept]) @ np.where(np.isfinite(magnitudes), magnitudes, 0.0)
    dropped = (np.abs(squares.weights[~kept]) * reach**2).max(initial=0.0)
    if not may_drop or dropped > _NEGLIGIBLE_VALUE * len(shares):
        return None
    return Squares(squares.weights[kept], squares.rows[kept])


def _by_eigenvalues(left: Sparse, right: Sparse, diagonal: Floats) -> tuple[Squares, Floats]:
    """The squares, and the size of each as a share of the numbers that it came from."""
    if 2 * left.shape[0] < left.shape[1]:
        # Few products of long forms: work in the span of their factors.
        left, right = left.toarray(), right.toarray()
        scales = np.sqrt((left**2).sum(0) + (right**2).sum(0))
        factors = np.vstack([left, right]) / scales
        factors /= np.linalg.norm(factors, axis=1)[:, None]
        _, spans, basis = np.linalg.svd(factors, full_matrices=False)
        basis = basis[spans > 8 * EPSILON * spans[0]].T
        left, right = left / scales @ basis, right / scales @ basis
        matrix, back, size = left.T @ right, basis.T * scales, (np.abs(left).T @ np.abs(right)).max()
    else:
        matrix = (left.T @ right).toarray()
        scales = _equilibrated(np.abs(matrix + matrix.T) / 2, diagonal)
        matrix, back, size = matrix / scales / scales[:, None], None, (diagonal / scales**2).max()
    weights, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
    vectors[np.abs(vectors) < 1e-15] = 0.0
    rows = vectors.T * scales if back is None else vectors.T @ back
    return Squares(weights, rows), np.abs(weights) / (max(np.abs(weights).max(), size) or 1.0)


def _equilibrated(sizes: Floats, diagonal: Floats) -> Floats:
    """Scales that balance a matrix, so that the user's units do not decide which eigenvalues are small."""
    scales = np.sqrt(np.where(diagonal > 0, diagonal, sizes.max(0)))
    scales[scales == 0] = 1.0
    for _ in range(3):
        largest = np.sqrt((sizes / scales / scales[:, None]).max(0))
        scales *= np.where(largest > 0, largest, 1.0)
    return scales


def _decimals(numbers: Floats) -> np.ndarray:
    return np.array([decimal.Decimal(number) for number in numbers.tolist()], dtype=object)


def _by_elimination(left: Sparse, right: Sparse, magnitudes: Floats, may_drop: bool) -> Squares | None:
    """An LDL factorization with 70 digits, whose squares are each right to the last digit of a float."""
    size, sizes = left.shape[1], (abs(left).T @ abs(right)).toarray()
    scales = _equilibrated((sizes + sizes.T) / 2, np.diag(sizes))
    reach = np.where(np.isfinite(magnitudes), magnitudes, 0.0)
    with decimal.localcontext(_DIGITS):
        matrix = np.full((size, size), decimal.Decimal(0), dtype=object)
        for row in range(left.shape[0]):
            first, second = (slice(*factor.indptr[row : row + 2]) for factor in (left, right))
            block = np.ix_(left.indices[first], right.indices[second])
            matrix[block] += np.outer(_decimals(left.data[first]), _decimals(right.data[second]))
        matrix, remaining, weights, rows = (matrix + matrix.T) / 2, np.arange(size), [], []
        while len(remaining):
            entries = np.abs(matrix.astype(float))
            shares = entries / scales[remaining] / scales[remaining, None]
            is_rounding = may_drop and shares.max() <= 8 * EPSILON * size
            is_negligible = is_rounding and reach[remaining] @ entries @ reach[remaining] <= _NEGLIGIBLE_VALUE
            if shares.max() < 1e-55 or is_negligible:
                break
            pivot = int(np.diag(shares).argmax())
            if shares[pivot, pivot] < 1e-3 * shares[pivot].max() or shares[pivot, pivot] < 1e-55:
                return None
            factor, others = matrix[pivot] / matrix[pivot, pivot], np.arange(len(remaining)) != pivot
            weights.append(float(matrix[pivot, pivot]))
            rows.append(sums(remaining, factor.astype(float), size))
            matrix = matrix[np.ix_(others, others)] - np.outer(matrix[pivot, others], factor[others])
            remaining = remaining[others]
    return Squares(np.array(weights), np.array(rows).reshape(-1, size))
