"""The Euclidean norm of an affine map of the arguments."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Bounds, Floats, Ints, Sparse, image_range
from pyomo_frac.core.terms.base import Curvature, Cuts, Function, express_affine, lines

_MAX_DENSE_ARITY = 60


class Norm(Function):
    """|| matrix @ arguments + shift ||. The matrix may be dense or sparse."""

    curvature = Curvature.convex

    def __init__(self, matrix: Floats | Sparse, shift: Floats) -> None:
        self.matrix = matrix
        self.shift = shift[:, None]

    @staticmethod
    def of_arguments(count: int, constant: float) -> "Norm":
        """The root of a constant plus the squares of the arguments."""
        height = count + (constant > 0)
        is_dense = count <= _MAX_DENSE_ARITY
        matrix = np.eye(height, count) if is_dense else sparse.eye_array(height, count, format="csr")
        return Norm(matrix, np.append(np.zeros(count), math.sqrt(constant))[:height])

    @cached_property
    def _gram(self) -> Any:
        return self.matrix.T @ self.matrix

    @cached_property
    def _lengths(self) -> Floats:
        return np.sqrt((self.matrix * self.matrix).sum(0))[:, None]

    @cached_property
    def _lone_entries(self) -> tuple[Ints, Ints, Floats]:
        """The rows that depend on one argument alone, those arguments, and their coefficients."""
        entries = sparse.coo_array(self.matrix)
        is_lone = np.bincount(entries.row)[entries.row] == 1
        return entries.row[is_lone], entries.col[is_lone], entries.data[is_lone]

    def value(self, arguments: Floats) -> Floats:
        return np.linalg.norm(self.matrix @ arguments + self.shift, axis=0)

    def gradient(self, arguments: Floats) -> Floats:
        image = self.matrix @ arguments + self.shift
        length = np.linalg.norm(image, axis=0)
        return self.matrix.T @ (image / np.where(length > 0, length, 1.0))

    def hessian(self, arguments: Floats) -> Floats:
        gram = self._gram.toarray() if sparse.issparse(self._gram) else self._gram
        slopes = self.gradient(arguments)
        return (gram[:, :, None] - slopes[:, None] * slopes) / self.value(arguments)

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        least, most = (end + self.shift for end in image_range(self.matrix, lower, upper))
        nearest, farthest = np.clip(0.0, least, most), np.maximum(-least, most)
        return np.linalg.norm(nearest, axis=0), np.linalg.norm(farthest, axis=0)

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        """No slope exceeds the length of its column, and each has the sign of the slope of the square."""
        least, most = (end + self.matrix.T @ self.shift for end in image_range(self._gram, lower, upper))
        return np.where(least >= 0, 0.0, -self._lengths), np.where(most <= 0, 0.0, self._lengths)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        # A component that depends on one argument alone is no larger than the norm.
        rows, columns, entries = self._lone_entries
        ends = (np.array([-value_upper, value_upper])[:, None] - self.shift[rows]) / entries[:, None]
        lower, upper = lower.copy(), upper.copy()
        lower[columns], upper[columns] = ends.min(0), ends.max(0)
        return lower, upper

    def envelope(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Cuts:
        # The triangle inequality from the lowest corner is exact at the vertices of a simplex.
        corner_slopes = np.broadcast_to(self._lengths, lower.shape)
        corner_intercept = self.value(lower) - (corner_slopes * lower).sum(0)
        # The square is at most its tangent at the centre plus `excess`, and sqrt(q) <= (q + r r) / (2 r).
        centre, radius = 0.5 * (lower + upper), 0.5 * (upper - lower)
        image = self.matrix @ centre + self.shift
        excess = (radius * (abs(self._gram) @ radius)).sum(0)
        reach = np.sqrt((image**2).sum(0) + excess)
        slopes = self.matrix.T @ image / reach
        intercept = reach - (slopes * centre).sum(0)
        return lines(np.array([corner_slopes, slopes]), np.array([corner_intercept, intercept]), -1)

    def first_tangents(self, lower: Floats, upper: Floats) -> list[Floats]:
        middle = 0.5 * (lower + upper)
        return [np.where(np.isfinite(middle), middle, np.clip(1.0, lower, upper))]

    def natural_size(self, scales: Floats) -> Floats:
        return np.maximum((self._lengths * scales).max(0), np.linalg.norm(self.shift))

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        image = express_affine(self.matrix, self.shift, arguments)
        return library.sqrt(sum(component**2 for component in image))
