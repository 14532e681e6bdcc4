"""Least-squares solutions of linear equations."""

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Sparse

# Dense algebra is used up to so many entries, or up to the smaller number if the rows are short.
_DENSE_ENTRIES, _SMALL_ENTRIES, _SPARSE_ROW_LENGTH = 1_000_000, 10_000, 12
_REGULARIZATION = 1e-15


def refined_solution(matrix: Floats, target: Floats) -> Floats:
    """A dense least-squares solution, with the columns evened out and one step of refinement."""
    sizes = np.abs(matrix).max(0)
    found = np.linalg.lstsq(matrix / sizes, target, rcond=None)[0] / sizes
    return found + np.linalg.lstsq(matrix / sizes, target - matrix @ found, rcond=None)[0] / sizes


def least_change(matrix: Sparse, residual: Floats) -> Floats:
    """The shortest x that brings `matrix @ x` nearest to `residual`."""
    cells, is_sparse = matrix.shape[0] * matrix.shape[1], matrix.nnz < _SPARSE_ROW_LENGTH * max(matrix.shape)
    if cells <= (_SMALL_ENTRIES if is_sparse else _DENSE_ENTRIES):
        dense = matrix.toarray()
        sizes = np.abs(dense).max(1, initial=0.0)
        sizes[sizes == 0] = 1.0
        return np.linalg.lstsq(dense / sizes[:, None], residual / sizes, rcond=1e-11)[0]
    # This import is slow, and few systems are large enough to need it.
    from scipy.sparse.linalg import lsqr, splu

    if not is_sparse:
        return lsqr(matrix, residual, atol=1e-10, btol=1e-10, iter_lim=2000)[0]
    sizes = abs(matrix).max(1).toarray().ravel()
    factors = 1 / np.where(sizes > 0, sizes, 1.0)
    rows, (height, width) = sparse.diags_array(factors) @ matrix, matrix.shape
    # The optimality conditions, with a small diagonal that keeps dependent rows from making them singular.
    system = [[sparse.eye_array(width), rows.T], [rows, -_REGULARIZATION * sparse.eye_array(height)]]
    try:
        return splu(sparse.block_array(system, format="csc")).solve(
            np.append(np.zeros(width), factors * residual)
        )[:width]
    except RuntimeError:
        return np.zeros(width)
