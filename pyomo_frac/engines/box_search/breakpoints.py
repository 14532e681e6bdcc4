"""Points where as many absolute values are zero as there are variables. Local solvers reach them slowly."""

import itertools

import numpy as np

from pyomo_frac.core.absolute_values import as_absolute
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.core.problem import Problem, remembered, stack

# The vertices are those of the nearest breakpoints: as many as there are variables, and this many more.
_SPARE_PLANES = 2
_MOST_VARIABLES = 8
# Planes whose unit normals have a smaller determinant count as parallel.
_LEAST_DETERMINANT = 1e-9


@remembered
def _planes(problem: Problem) -> tuple[Floats, Floats]:
    """The breakpoints as `normals @ y + offsets = 0`, with unit normals in scaled variables y."""
    terms = filter(None, map(as_absolute, problem.terms))
    forms = [term.form for term in terms if problem.is_affine(term.form) and term.form.coefficients.any()]
    matrix, offsets = stack(forms, problem.size)
    normals = matrix.toarray() * scales_of(problem)
    lengths = np.linalg.norm(normals, axis=1)
    return normals / lengths[:, None], offsets / lengths


def breakpoint_vertices(problem: Problem, near: Floats) -> Floats | None:
    """A few vertices near a point, one in each column. They may be infeasible."""
    size = problem.size
    if size > _MOST_VARIABLES or problem.integer.any():
        return None
    (normals, offsets), scales = _planes(problem), scales_of(problem)
    if len(offsets) < size:
        return None
    nearest = np.argsort(np.abs(normals @ (near / scales) + offsets))[: size + _SPARE_PLANES]
    choices = np.array(list(itertools.combinations(nearest, size)))
    choices = choices[np.abs(np.linalg.det(normals[choices])) > _LEAST_DETERMINANT]
    if len(choices) == 0:
        return None
    return scales[:, None] * np.linalg.solve(normals[choices], -offsets[choices, None])[..., 0].T
