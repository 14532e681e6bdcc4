"""Points where as many kinks meet as there are variables. A local solver only creeps towards them."""

import itertools

import numpy as np

from pyomo_frac.core.absolute_values import as_absolute
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.core.problem import Problem, remembered, stack

# The vertices are those of the nearest kinks: as many as there are variables, and this many more.
_SPARE = 2
_MOST_VARIABLES = 8
_PARALLEL = 1e-9


@remembered
def _planes(problem: Problem) -> tuple[Floats, Floats]:
    """The kinks of affine forms as `normals @ y + offsets = 0`, with unit normals in scaled variables y."""
    kinks = filter(None, map(as_absolute, problem.terms))
    forms = [kink.form for kink in kinks if problem.is_affine(kink.form) and kink.form.coefficients.any()]
    matrix, offsets = stack(forms, problem.size)
    normals = matrix.toarray() * scales_of(problem)
    lengths = np.linalg.norm(normals, axis=1)
    return normals / lengths[:, None], offsets / lengths


def kink_vertices(problem: Problem, near: Floats) -> Floats | None:
    """A few vertices near a point, one in each column. They may be infeasible."""
    size = problem.size
    if size > _MOST_VARIABLES or problem.integer.any():
        return None
    (normals, offsets), scales = _planes(problem), scales_of(problem)
    if len(offsets) < size:
        return None
    nearest = np.argsort(np.abs(normals @ (near / scales) + offsets))[: size + _SPARE]
    choices = np.array(list(itertools.combinations(nearest, size)))
    choices = choices[np.abs(np.linalg.det(normals[choices])) > _PARALLEL]
    if len(choices) == 0:
        return None
    return scales[:, None] * np.linalg.solve(normals[choices], -offsets[choices, None])[..., 0].T
