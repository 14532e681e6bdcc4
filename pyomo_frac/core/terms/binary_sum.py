"""A convex sum of functions of weighted counts of binary arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Curvature, Cuts, Function, Univariate, express_affine, lines


class BinarySum(Function):
    """sum(weights * function(matrix @ x + offsets)) for binary x, each summand convex. One term at a time.

    Write a summand as g(sum(v x)) with v >= 0, flipping x where needed. Follow a tangent of g up to its
    point of contact u and g itself from there on: that curve, less its value at zero, is superadditive, so
    each v can be put through it separately. The row that results holds at binary points, is far tighter
    than the tangent, and has moderate coefficients however large v is.
    """

    curvature = Curvature.convex

    def __init__(self, function: Univariate, weights: Floats, matrix: Floats, offsets: Floats) -> None:
        self._function, self._weights = function, weights
        self._matrix, self._offsets = matrix, offsets[:, None]
        self._flipped, self._sizes = matrix < 0, np.abs(matrix)
        self._least = self._offsets + np.minimum(matrix, 0.0).sum(1, keepdims=True)
        self._alone = function.value((self._least + self._sizes)[None])
        self._order = np.argsort(self._sizes, axis=1)
        self._sorted = np.take_along_axis(self._sizes, self._order, axis=1)

    def value(self, arguments: Floats) -> Floats:
        return self._weights @ self._function.value((self._matrix @ arguments + self._offsets)[None])

    def gradient(self, arguments: Floats) -> Floats:
        slopes = self._function.gradient((self._matrix @ arguments + self._offsets)[None])[0]
        return self._matrix.T @ (self._weights[:, None] * slopes)

    def hessian(self, arguments: Floats) -> Floats:
        seconds = self._function.hessian((self._matrix @ arguments + self._offsets)[None])[0, 0]
        return ((self._matrix.T * (self._weights * seconds.T)[:, None]) @ self._matrix).T

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        rising, falling = np.maximum(self._matrix, 0.0), np.minimum(self._matrix, 0.0)
        least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
        ends = self._function.interval((least + self._offsets)[None], (most + self._offsets)[None])
        weighted = self._weights[:, None] * np.array(ends)
        return weighted.min(0).sum(0), weighted.max(0).sum(0)

    def tangents(self, arguments: Floats, lower: Floats, upper: Floats, side: int) -> Cuts | None:
        if side != self.curvature:
            return None
        point = np.clip(arguments[:, 0], 0.0, 1.0)
        x = np.take_along_axis(np.where(self._flipped, 1 - point, point), self._order, axis=1)
        # The deepest row touches at the largest root of u = sum(min(v, u) x).
        head, tail = np.cumsum(self._sorted * x, axis=1), np.cumsum(x[:, ::-1], axis=1)[:, ::-1] - x
        contact = np.where(tail < 1 - 1e-9, head / (1 - tail), np.inf).min(1, keepdims=True)
        at = (self._least + contact)[None]
        slope = self._function.gradient(at)[0]
        base = self._function.value(at) - slope * contact
        steps = np.where(self._sizes <= contact, slope * self._sizes, self._alone - base)
        intercept = self._weights @ (base[:, 0] + (steps * self._flipped).sum(1))
        slopes = self._weights @ np.where(self._flipped, -steps, steps)
        return lines(slopes[None, :, None], np.array([[intercept]]), 1)

    def first_tangents(self, lower: Floats, upper: Floats) -> list[Floats]:
        return [lower]

    def branching(self, arity: int) -> Sequence[int]:
        return ()

    def natural_size(self, scales: Floats) -> Floats:
        return np.abs(self.interval(0 * scales, scales)).max(0)

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        counts = express_affine(self._matrix, self._offsets, arguments)
        pairs = zip(self._weights.tolist(), counts, strict=True)
        return sum(weight * self._function.express([count], library) for weight, count in pairs)
