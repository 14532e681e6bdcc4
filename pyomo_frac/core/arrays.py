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


def image_range(
    matrix: Floats | Sparse, lower: Floats, upper: Floats, rounding: float = 0.0, offsets: Any = 0.0
) -> Bounds:
    """The range of `matrix @ x + offsets` over a box, or over one in each column. NaN ends count as open.

    The range is widened by the share `rounding` of its summands.
    """
    rising = 0.5 * (abs(matrix) + matrix)
    falling, ends = rising - matrix, np.column_stack([-lower, upper])
    is_open, count = ~np.isfinite(ends), ends.shape[1] // 2
    opposite = np.arange(-count, count)

    def reach_of(ends: Floats) -> Floats:
        return rising @ ends + falling @ ends.take(opposite, 1)

    ends[is_open] = 0.0
    reach = reach_of(ends) + (rounding * reach_of(np.abs(ends)) if rounding else 0.0)
    if is_open.any():
        reach[reach_of(1.0 * is_open) > 0] = np.inf
    shape, margin = (-1, *lower.shape[1:]), rounding * abs(offsets)
    down, up = reach[:, :count].reshape(shape), reach[:, count:].reshape(shape)
    return offsets - margin - down, offsets + margin + up
