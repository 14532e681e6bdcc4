"""The Euclidean norm of an affine map of the arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Curvature, Cuts, Function, lines


class Norm(Function):
    """|| matrix @ arguments + shift ||."""

    curvature = Curvature.convex

    def __init__(self, matrix: Floats, shift: Floats) -> None:
        self.matrix = matrix
        self.shift = shift[:, None]
        self._gram = matrix.T @ matrix
        self._lengths = np.sqrt(np.diag(self._gram))[:, None]

    def value(self, arguments: Floats) -> Floats:
        return np.linalg.norm(self.matrix @ arguments + self.shift, axis=0)

    def gradient(self, arguments: Floats) -> Floats:
        image = self.matrix @ arguments + self.shift
        length = np.linalg.norm(image, axis=0)
        return self.matrix.T @ (image / np.where(length > 0, length, 1.0))

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        matrix = self.matrix[:, :, None]
        ends = np.where(matrix == 0, 0.0, [matrix * lower, matrix * upper])
        least, most = ends.min(0).sum(1) + self.shift, ends.max(0).sum(1) + self.shift
        nearest, farthest = np.clip(0.0, least, most), np.maximum(-least, most)
        return np.linalg.norm(nearest, axis=0), np.linalg.norm(farthest, axis=0)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        # A component that depends on one argument alone is no larger than the norm.
        rows, columns = np.nonzero(self.matrix * (np.count_nonzero(self.matrix, axis=1) == 1)[:, None])
        ends = (np.array([-value_upper, value_upper])[:, None] - self.shift[rows]) / self.matrix[
            rows, columns, None
        ]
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
        excess = (radius * (np.abs(self._gram) @ radius)).sum(0)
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
        image = (
            sum((float(row[j]) * arguments[j] for j in np.flatnonzero(row).tolist()), float(shift))
            for row, shift in zip(self.matrix, self.shift[:, 0], strict=True)
        )
        return library.sqrt(sum(component**2 for component in image))
