"""Chooses the term for the root of a sum of squares."""

import math

import numpy as np

from pyomo_frac.core.problem import Affine
from pyomo_frac.core.terms import Absolute, Function, Norm

# A centre further than this from the origin, in the model's units, is kept out of the term's matrix.
_MOST_INNER_SHIFT = 100.0


def norm_of(roots: list[Affine], constant: float, first_term: int) -> tuple[Function, tuple[Affine, ...]]:
    """The function and the arguments of `sqrt(sum(root**2) + constant)`."""
    if len(roots) == 1 and constant == 0:
        return Absolute(), tuple(roots)
    columns = np.unique(np.concatenate([root.columns for root in roots]))
    shift = np.array([root.constant for root in roots])
    # With a column for each root, a term's sign stays visible, and ranges can shrink around a far centre.
    wants_columns = len(roots) == 1 or columns[-1] >= first_term or np.abs(shift).max() > _MOST_INNER_SHIFT
    is_dense = 4 * sum(len(root.columns) for root in roots) > len(roots) * len(columns) or len(columns) < 60
    if wants_columns or 2 * len(roots) <= len(columns) or not is_dense:
        return Norm.of_arguments(len(roots), constant), tuple(roots)
    matrix = np.zeros((len(roots) + (constant > 0), len(columns)))
    for row, root in zip(matrix, roots, strict=False):
        row[np.searchsorted(columns, root.columns)] = root.coefficients
    shift = np.append(shift, math.sqrt(constant))[: len(matrix)]
    return Norm(matrix, shift), tuple(map(Affine.of_column, columns))
