"""The array types that the package passes around, and two operations on them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Bounds: TypeAlias = tuple[Floats, Floats]
#: A SciPy sparse array in row format. SciPy ships no types.
Sparse: TypeAlias = Any


def sums(groups: Ints, values: NDArray[Any], count: int = 0) -> Floats:
    """The sum of the values in each group, for at least `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def image_range(matrix: Floats | Sparse, lower: Floats, upper: Floats, rounding: float = 0.0) -> Bounds:
    """The range of `matrix @ x` over a box, or one in each column, widened by a share of its summands."""
    sizes = abs(matrix)
    rising, falling = 0.5 * (sizes + matrix), 0.5 * (sizes - matrix)
    ends = np.column_stack([-lower, upper])
    infinite, count = np.isinf(ends), ends.shape[1] // 2

    def reach_of(ends: Floats) -> Floats:
        return rising @ ends + falling @ np.roll(ends, count, axis=1)

    ends[infinite] = 0.0
    reach = reach_of(ends) + (rounding * reach_of(np.abs(ends)) if rounding else 0.0)
    if infinite.any():
        reach[reach_of(1.0 * infinite) > 0] = np.inf
    return -reach[:, :count].reshape(-1, *lower.shape[1:]), reach[:, count:].reshape(-1, *lower.shape[1:])
