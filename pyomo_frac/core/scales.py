"""Estimates the natural size of each variable, so that no tolerance depends on the user's units."""

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.layout import Layout
from pyomo_frac.core.problem import stack

_MOST_PASSES = 8
# A constant below this share of the other summands only guards against dividing by zero.
_GUARD_SHARE = 1e-5
_NOISE_SHARE = 1e-12


def power_of_two(sizes: Floats) -> Floats:
    """The nearest powers of two, which scale without rounding; 1 for a size that is zero or not finite."""
    return np.ldexp(0.5, np.frexp(np.where((sizes > 0) & (sizes < np.inf), sizes * 1.4, 1.0))[1])


def within_box(scales: Floats, lower: Floats, upper: Floats) -> Floats:
    """Move sizes into the range of magnitudes that the bounds allow."""
    largest = np.maximum(-lower, upper)
    return np.clip(scales, np.maximum(lower, -upper), np.where(largest > 0, largest, np.inf))


def _is_noise(sizes: Floats, columns: Ints, starts: Ints) -> Mask:
    """The entries that are nothing beside the largest of their row and of their column, such as sin(pi)."""
    if sizes.min(initial=1.0) > _NOISE_SHARE * sizes.max(initial=0.0):
        return sizes == 0
    in_row = np.maximum.reduceat(np.append(sizes, 0.0), starts[:-1]).repeat(np.diff(starts))
    in_column = np.zeros(columns.max() + 1)
    np.maximum.at(in_column, columns, sizes)
    return sizes <= _NOISE_SHARE * np.minimum(in_row, in_column[columns])


def variable_scales(layout: Layout, known: Floats | None = None) -> Floats:
    """Balance the summands of each row and argument against one another and against its constant.

    The `known` sizes, where they are not NaN, stay as they are.
    """
    problem, size = layout.problem, layout.problem.size
    arguments, offsets = stack([*layout.forms, problem.objective], problem.width)
    offsets[-1] = 0.0
    # A guard such as `+ 1e-9` says nothing about the size of the bounded variables beside it.
    magnitudes = np.append(np.maximum(-problem.lower, problem.upper), np.zeros(len(problem.terms)))
    reach = abs(arguments) @ np.where(np.isfinite(magnitudes), np.minimum(magnitudes, 1e3), 0.0)
    offsets[np.abs(offsets) < _GUARD_SHARE * reach] = 0.0
    sides = np.abs([problem.row_lower, problem.row_upper])
    constants = np.concatenate([np.where(np.isfinite(sides), sides, 0.0).max(0), np.abs(offsets)])
    data = np.concatenate([problem.rows.data, arguments.data])
    columns = np.concatenate([problem.rows.indices, arguments.indices])
    starts = np.concatenate([problem.rows.indptr, arguments.indptr[1:] + problem.rows.nnz])
    counts = ((columns < size) & ~_is_noise(np.abs(data), columns, starts)).astype(float)
    shape = (len(constants), problem.width)
    pattern = sparse.csr_array((counts, columns, starts), shape=shape)
    logs = sparse.csr_array((np.log2(np.where(counts, np.abs(data), 1.0)), columns, starts), shape=shape)
    ones = np.ones(problem.width)
    row_logs, row_counts = logs @ ones, pattern @ ones
    # A row with one summand and no constant gives no size to compare with.
    is_informative = ((row_counts > 1) | (constants > 0)).astype(float)
    transposed = pattern.T
    column_logs, column_counts = (logs.T @ is_informative)[:size], (transposed @ is_informative)[:size]

    largest = np.maximum(
        *np.where(np.isfinite([problem.lower, problem.upper]), np.abs([problem.lower, problem.upper]), 0)
    )
    scales = np.log2(np.where(largest > 0, np.minimum(largest, 2.0**20), 1.0))
    held = np.where(problem.integer, 0.0, np.nan if known is None else np.log2(known))
    scales, free = np.where(np.isnan(held), scales, held), (column_counts > 0) & np.isnan(held)
    for _ in range(_MOST_PASSES):
        ones[:size] = scales
        level = (row_logs + pattern @ ones) / np.maximum(row_counts, 1)
        level = np.where(constants > 0, 0.2 * level + 0.8 * np.log2(constants), level)
        wanted = ((transposed @ (level * is_informative))[:size] - column_logs) / column_counts
        wanted = np.log2(within_box(np.exp2(np.where(free, wanted, scales)), problem.lower, problem.upper))
        change, scales = np.abs(wanted - scales).max(initial=0), np.where(np.isnan(held), wanted, held)
        if change < 1.5:
            break
    return power_of_two(np.exp2(scales))
