"""A ratio of quadratics, or of their roots, is at least a generalized eigenvalue, whatever the region.

Where the region holds a point on that eigenvector, nothing is left to search.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.terms import Absolute, Norm, Power, Product
from pyomo_frac.core.tolerances import EPSILON
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.presolve.structure import split, worst_ratio_pieces
from pyomo_frac.relaxation.linear_region import linear_rows
from pyomo_frac.run.state import Run, shared_in_run

_LARGEST = 2000


class _Quadratics:
    """Writes forms as symmetric matrices over the scaled variables and a last coordinate that is 1."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.scales = problem, np.append(scales_of(problem), 1.0)

    def _rows(self, forms: list[Affine]) -> Floats:
        matrix, constants = stack(forms, self._problem.size)
        return np.column_stack([matrix.toarray(), constants]) * self.scales

    def of_form(self, form: Affine) -> Floats | None:
        linear, terms = split(self._problem, form)
        if not all(
            term.function in (Power(2.0), Product()) and all(map(self._problem.is_affine, term.arguments))
            for _, term in terms
        ):
            return None
        left = self._rows([linear, *(term.arguments[0].scaled(weight) for weight, term in terms)])
        matrix = left.T @ self._rows([Affine.of_constant(1.0), *(term.arguments[-1] for _, term in terms)])
        return 0.5 * (matrix + matrix.T)

    def of_square(self, form: Affine) -> Floats | None:
        """The square of an affine form, or of a multiple of a norm."""
        linear, terms = split(self._problem, form)
        if not terms:
            return (root := self._rows([linear])).T @ root
        weight, term = terms[0]
        is_lone = len(terms) == 1 and not (len(linear.columns) or linear.constant)
        if not (
            is_lone
            and isinstance(term.function, Norm | Absolute)
            and all(map(self._problem.is_affine, term.arguments))
        ):
            return None
        root = self._rows(list(term.arguments))
        if isinstance(term.function, Norm):
            root = term.function.matrix @ root
            root[:, -1] += term.function.shift[:, 0]
        return weight**2 * (root.T @ root)

    def subspace(self, used: np.ndarray) -> Floats:
        """A basis of the vectors on the `used` coordinates that meet the equalities among those."""
        rows, lower, upper = linear_rows(self._problem)
        equal = sparse.hstack(
            [rows, sparse.csr_array(-np.where(lower == upper, lower, 0.0)[:, None])], format="csr"
        )
        equal = equal[np.flatnonzero(lower == upper)].toarray() * self.scales
        used = np.append(used[:-1], used[-1] or equal[:, -1].any())
        equal = equal[~equal[:, ~used].any(1) & equal.any(1)][:, used]
        _, sizes, turns = np.linalg.svd(equal / np.abs(equal).max(1, keepdims=True))
        return np.eye(len(used))[:, used] @ turns[np.count_nonzero(sizes > 1e-6) :].T


def _spectrum(top: Floats, bottom: Floats) -> tuple[Floats, Floats, float] | None:
    """The generalized eigenvalues in rising order, their vectors, and a bound on their error."""
    sizes, axes = np.linalg.eigh(bottom)
    if not (len(sizes) and sizes[0] > 1e3 * EPSILON * len(sizes) * sizes[-1]):
        return None
    whitening = axes / np.sqrt(sizes)
    values, vectors = np.linalg.eigh(whitening.T @ top @ whitening)
    # By Weyl's inequality, for matrices that rounding has moved by a few units in the last place.
    moved = np.linalg.norm(top) + np.abs(values).max() * np.linalg.norm(bottom)
    return values, whitening @ vectors, float(8 * EPSILON * len(sizes) * moved / sizes[0])


def _multiples_inside(problem: Problem, ray: Floats) -> list[Floats]:
    """The longest multiple of a ray, and of its opposite, that the bounds and linear rows let through."""
    rows, lower, upper = linear_rows(problem)
    lower, upper, found = np.append(lower, problem.lower), np.append(upper, problem.upper), []
    for direction in (ray, -ray):
        levels = np.append(rows @ direction, direction)
        moves = np.abs(levels) > 1e-11 * np.append(abs(rows) @ np.abs(direction), np.abs(direction))
        ends = np.sort(np.array([lower[moves], upper[moves]]) / levels[moves], axis=0)
        least, most = ends[0].max(initial=0.0), ends[1].min(initial=math.inf)
        found.append(direction * (most if most < math.inf else max(least, 1.0)))
    return found


class _Eigenpair(NamedTuple):
    bound: float
    #: Over the variables, and a last coordinate that is 1 at a point and 0 for a ray.
    vector: Floats


@shared_in_run
def _eigenpair(problem: Problem, run: Run) -> _Eigenpair | None:
    pieces = worst_ratio_pieces(problem)
    if pieces is None or len(pieces) > 1 or problem.size > _LARGEST or problem.is_affine(pieces[0].bottom):
        return None
    shift, weight, top, bottom, _ = pieces[0]
    quadratics = _Quadratics(problem)
    is_root = problem.term_at(bottom.columns[-1]).function not in (Power(2.0), Product())
    # Over a box, a ratio of roots is seldom at its eigenvector, and a conic solver takes it anyway.
    if is_root and problem.is_affine(top) and not (np.isinf(problem.lower) & np.isinf(problem.upper)).any():
        return None
    matrix_of = quadratics.of_square if is_root else quadratics.of_form
    if (below := matrix_of(bottom)) is None or (above := matrix_of(top.scaled(weight))) is None:
        return None
    basis = quadratics.subspace(np.abs([above, below]).max((0, 1)) > 0)
    if (spectrum := _spectrum(basis.T @ above @ basis, basis.T @ below @ basis)) is None:
        return None
    values, vectors, error = spectrum
    if not is_root:
        place, least = 0, values[0] - error
    elif not problem.is_affine(top) and weight * top.coefficients[0] > 0:
        place, least = 0, math.sqrt(max(values[0] - error, 0.0))
    else:
        place, least = -1, -math.sqrt(values[-1] + error)
    return _Eigenpair(shift + least, basis @ vectors[:, place] * quadratics.scales)


def _objection(problem: Problem, run: Run) -> str | None:
    return None if _eigenpair(problem, run) else "it needs one ratio of quadratics, or of their roots"


def _steps(problem: Problem, run: Run) -> Steps:
    pair = _eigenpair(problem, run)
    assert pair is not None
    bound, vector = pair
    run.raise_bound(bound)
    points = [vector[:-1] / vector[-1]] if vector[-1] else _multiples_inside(problem, vector[:-1])
    for point in points:
        run.offer(point)
    is_worth_a_local_solve = not run.closed and problem.nonlinear_rows.any()
    if is_worth_a_local_solve and (found := local_optimum(problem, run, points[0])) is not None:
        run.offer(found)
    if run.closed:
        run.record()
    yield
    return "no feasible point lies on the eigenvector"


EIGENVALUE_BOUND = Engine(
    name="eigenvalue_bound",
    method=None,
    reason="the objective is a ratio of quadratics, and an eigenvector is optimal",
    steps=_steps,
    objection=_objection,
)
