"""The polyhedron of the linear rows and bounds of a problem."""

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Sparse
from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.core.problem import Affine, Problem, remembered
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources, Solution


@remembered
def linear_rows(problem: Problem) -> tuple[Sparse, Floats, Floats]:
    """The rows without terms, over the variables alone, and their sides."""
    rows, kept = problem.rows, ~problem.nonlinear_rows
    if not kept.all():
        rows = rows[np.flatnonzero(kept)]
    matrix = sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], problem.size))
    return matrix, problem.row_lower[kept], problem.row_upper[kept]


class LinearRegion(LinearProgram):
    """An LP over the variables that ignores integrality and the rows with terms."""

    def __init__(self, problem: Problem, resources: Resources) -> None:
        super().__init__(resources, *linear_rows(problem), problem.lower, problem.upper, scales_of(problem))

    def is_empty(self) -> bool:
        return self.minimize(np.zeros(len(self.scales))).bound == np.inf

    def least(self, form: Affine) -> Solution:
        """Minimize an affine form of the variables; value and bound include its constant."""
        return self.minimize(form.dense(len(self.scales))).plus(form.constant)


def edges(problem: Problem) -> list[Affine]:
    """The affine arguments whose zero is the edge of some term's domain, and may be within reach."""
    forms = (term.arguments[-1] for term in problem.terms if term.function.restricts)
    return list({form.key: form for form in forms if len(form.columns) and problem.is_affine(form)}.values())
