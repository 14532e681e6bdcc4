"""Least-squares solutions of linear equations."""

import numpy as np

from pyomo_frac.core.arrays import Floats, Sparse

_DENSE_ENTRIES = 1_000_000


def refined_solution(matrix: Floats, target: Floats) -> Floats:
    """A dense least-squares solution, with the columns evened out and one step of refinement."""
    sizes = np.abs(matrix).max(0)
    found = np.linalg.lstsq(matrix / sizes, target, rcond=None)[0] / sizes
    return found + np.linalg.lstsq(matrix / sizes, target - matrix @ found, rcond=None)[0] / sizes


def least_change(matrix: Sparse, residual: Floats) -> Floats:
    """The shortest x that brings `matrix @ x` nearest to `residual`."""
    if matrix.shape[0] * matrix.shape[1] <= _DENSE_ENTRIES:
        dense = matrix.toarray()
        sizes = np.abs(dense).max(1, initial=0.0)
        sizes[sizes == 0] = 1.0
        return np.linalg.lstsq(dense / sizes[:, None], residual / sizes, rcond=1e-11)[0]
    # This import is slow, and few systems are large enough to need it.
    from scipy.sparse.linalg import lsqr

    return lsqr(matrix, residual, atol=1e-10, btol=1e-10, iter_lim=2000)[0]
