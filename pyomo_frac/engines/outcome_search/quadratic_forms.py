"""The support function of quadratic forms on an ellipsoid: an extreme eigenvalue.

The forms are in `u = (x, t)`, where t = 1 carries the linear and constant parts. Linear equalities restrict
u to a subspace. Bounds and integrality are left out, which is a relaxation.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Mask, Sparse
from pyomo_frac.core.problem import Affine, Problem, remembered, stack
from pyomo_frac.core.terms import Power, Product, Ratio
from pyomo_frac.core.tolerances import EPSILON
from pyomo_frac.engines.outcome_search.outcomes import MOST_OUTCOMES, Outcomes, Region, Support, outcomes_of
from pyomo_frac.relaxation.linear_region import linear_rows

# With one ratio a few eigenvalues are needed, and otherwise hundreds.
_MOST_VARIABLES, _MOST_VARIABLES_OF_ONE_RATIO = 600, 2000
# The form that defines the ellipsoid may have eigenvalues this far apart, with its diagonal scaled to one.
_MOST_CONDITION = 1e7
# Equalities that are closer to dependent than this count as one, which is a relaxation.
_LEAST_SINGULAR_SHARE = 1e-4
# A row whose summands cancel to this share along a ray does not limit its length.
_NEGLIGIBLE_SHARE = 1e-11
_DRAWS = 2000


class _Limits(NamedTuple):
    """`lower <= rows @ x <= upper` has the linear inequalities and the bounds."""

    rows: Sparse
    lower: Floats
    upper: Floats
    #: `u @ ball @ u <= 0` is a ball around zero, and the last entry is -1.
    ball: Floats | None

    def longest_inside(self, x: Floats) -> Floats:
        """The longest multiple of x that they allow, or of its opposite if that alone fits."""
        for ray in (x, -x):
            levels = self.rows @ ray
            moves = np.abs(levels) > _NEGLIGIBLE_SHARE * (abs(self.rows) @ np.abs(ray))
            ends = np.sort(np.array([self.lower[moves], self.upper[moves]]) / levels[moves], axis=0)
            shortest, longest = ends[0].max(initial=0.0), ends[1].min(initial=math.inf)
            if self.ball is not None:
                slope, square = self.ball[-1, :-1] @ ray, ray @ self.ball[:-1, :-1] @ ray
                longest = min(longest, 1 / (slope + np.sqrt(slope**2 + square)))
            if shortest <= longest > 0:
                return ray * (longest if longest < math.inf else max(shortest, 1.0))
        return x


@dataclass(frozen=True)
class QuadraticForms(Region):
    """The outcomes are `v @ forms[i] @ v` for unit vectors v, and `u = axes @ v`."""

    forms: Floats
    #: How far rounding may have moved each outcome and its share of an eigenvalue.
    errors: Floats
    axes: Floats
    #: Set if the outcomes do not change with the length of x.
    limits: _Limits | None = None

    def support(self, prices: Floats, tolerance: float) -> Support:
        from scipy import linalg  # slow to import, and seldom needed

        matrix = np.tensordot(prices, self.forms, 1)
        try:
            values, vectors = linalg.eigh(matrix, subset_by_index=(0, 0))
        except (linalg.LinAlgError, ValueError):
            return Support(-math.inf)
        if not len(values):
            return Support(-math.inf)
        vector = vectors[:, 0]
        return Support(values[0] - np.abs(prices) @ self.errors, vector, self.forms @ vector @ vector)

    def variables(self, points: Floats, weights: Floats) -> Floats:
        """The mean direction of x, and the mean squares of x and t: an eigenvector may lack either."""
        xs, ts = points @ self.axes[:-1].T, points @ self.axes[-1]
        masses = weights * (xs**2).sum(1)
        # A vector and its opposite have the same outcomes.
        signed = weights * np.copysign(1.0, xs @ xs[masses.argmax()])
        x = signed @ xs
        x *= math.sqrt(masses.sum()) / (np.linalg.norm(x) or 1.0)
        if self.limits is None:
            return x / math.copysign(math.sqrt(weights @ ts**2), signed @ ts) if self.axes[-1].any() else x
        return self.limits.longest_inside(x)

    def starts(self, points: Floats, weights: Floats) -> list[Floats]:
        """Where the least eigenvalue is multiple, some other vector in the span has the mean outcomes."""
        forms, gram = points @ self.forms @ points.T, points @ points.T
        draws = np.random.default_rng(0).normal(size=(_DRAWS, len(points))) * np.sqrt(weights)
        outcomes = ((draws @ forms) * draws).sum(2) / ((draws @ gram) * draws).sum(1)
        misses = outcomes - (forms.diagonal(axis1=1, axis2=2) @ weights)[:, None]
        misses /= (outcomes.std(1) + self.errors)[:, None]
        nearest = draws[np.nansum(misses**2, axis=0).argmin()] @ points
        nearest /= np.linalg.norm(nearest)
        return [self.variables(nearest[None], np.ones(1)), self.variables(points, weights)][-len(points) :]


def _matrix_of(problem: Problem, form: Affine) -> Floats:
    """The symmetric matrix of a form in (x, 1), and the sizes of the summands of each entry."""
    is_linear = form.columns < problem.size
    terms = [problem.term_at(column) for column in form.columns[~is_linear]]
    linear = Affine(form.columns[is_linear], form.coefficients[is_linear], form.constant)
    factors = (
        [linear, *(t.arguments[0] for t in terms)],
        [Affine.of_constant(1), *(t.arguments[-1] for t in terms)],
    )
    left, right = (np.c_[m.toarray(), c] for m, c in (stack(forms, problem.size) for forms in factors))
    left *= np.append(1.0, form.coefficients[~is_linear])[:, None]
    pair = np.array([left.T @ right, np.abs(left).T @ np.abs(right)])
    return 0.5 * (pair + pair.transpose(0, 2, 1))


def _equalities(problem: Problem) -> Mask:
    return (problem.row_lower == problem.row_upper) & ~problem.nonlinear_rows


def _subspace(problem: Problem, diagonal: Floats, is_used: Mask) -> tuple[Floats, Floats, float] | None:
    """Scales for u, a basis of the scaled vectors that meet the linear equalities, and its error.

    An equality on a variable that no form has is left out. None if a coordinate has no scale.
    """
    rows, size = np.flatnonzero(_equalities(problem)), problem.size
    rows = rows[abs(problem.rows[rows][:, :size]) @ ~is_used[:size] == 0]
    matrix = np.zeros((len(rows), len(diagonal)))
    matrix[:, :size], matrix[:, size] = problem.rows[rows][:, :size].toarray(), -problem.row_lower[rows]
    scales = np.where(diagonal > 0, 1 / np.sqrt(diagonal), 0.0)
    lengths = np.linalg.norm(matrix * scales, axis=1)
    matrix = matrix[lengths > 0] / lengths[lengths > 0, None]
    # A coordinate that the ellipsoid does not measure must follow from the others.
    entries = np.abs(matrix).max(0, initial=0.0)
    scales = np.where((scales == 0) & (entries > 0), 1 / entries, scales)
    if not (is_used.any() and scales[is_used].all()):
        return None
    scales[~is_used & (entries == 0)] = 0.0
    if not len(matrix):
        return scales, np.eye(len(scales))[:, scales > 0], 0.0
    _, values, turns = np.linalg.svd((matrix * scales)[:, scales > 0])
    rank = np.count_nonzero(values > _LEAST_SINGULAR_SHARE * values[0])
    basis = np.eye(len(scales))[:, scales > 0] @ turns[rank:].T
    return scales, basis, 8 * EPSILON * len(scales) * values[0] / values[rank - 1]


def _on_ellipsoid(problem: Problem, pairs: Floats, shape: Floats) -> QuadraticForms | None:
    """The forms where `u @ shape[0] @ u = 1`. None unless that is an ellipsoid in all that they use."""
    if not (np.isfinite(pairs).all() and np.isfinite(shape).all()):
        return None
    found = _subspace(problem, shape[0].diagonal(), pairs[:, 1].any((0, 1)) | shape[1].any(0))
    if found is None or not found[1].size:
        return None
    scales, basis, drift = found
    scaled = np.concatenate([pairs, [shape]]) * np.outer(scales, scales)
    values, vectors = np.linalg.eigh(basis.T @ scaled[-1, 0] @ basis)
    if not values[0] * min(_MOST_CONDITION, 0.1 / np.float64(drift)) > np.linalg.norm(scaled[-1, 1]):
        return None
    whitening = basis @ (vectors / np.sqrt(values))
    forms = whitening.T @ scaled[:-1, 0] @ whitening
    # By Weyl's inequality, for matrices that each step has moved by a few roundings of their summands.
    sizes = np.linalg.norm(scaled[:, 1], axis=(1, 2))
    moved = sizes[:-1] + np.linalg.norm(forms, axis=(1, 2)) * sizes[-1]
    errors = (8 * EPSILON * (problem.width + MOST_OUTCOMES) + 3 * drift) * moved / values[0]
    return QuadraticForms(forms, errors, (scales[:, None] * whitening)[: problem.size + 1])


def _ellipsoid(problem: Problem, row: int) -> tuple[Floats, float] | None:
    """The pair of a row as `u @ matrix @ u <= 0`, and its depth: the least value of that, negated."""
    pair = _matrix_of(problem, problem.row(row))
    sign = math.copysign(1.0, np.trace(pair[0, :-1, :-1]))
    side = problem.row_upper[row] if sign > 0 else problem.row_lower[row]
    if not (math.isfinite(side) and np.isfinite(pair).all()):
        return None
    pair[:, -1, -1] += -side, abs(side)
    pair[0] *= sign
    square, slope = pair[0, :-1, :-1], pair[0, -1, :-1]
    centre = np.linalg.lstsq(square, slope, rcond=None)[0] if slope.any() else slope
    depth = slope @ centre - pair[0, -1, -1]
    return (pair, depth) if depth > 0 else None


def _in_a_ball(problem: Problem, is_inner: Mask, row: int) -> tuple[Outcomes, QuadraticForms] | None:
    """One more coordinate takes up the slack of an inequality, and one more outcome says that t^2 = 1."""
    is_sphere, others = (
        problem.row_lower[row] == problem.row_upper[row],
        np.flatnonzero(~_equalities(problem)),
    )
    # A row with two different sides keeps the inner one as an outcome.
    is_shell = not is_sphere and math.isfinite(problem.row_upper[row] - problem.row_lower[row])
    outcomes = outcomes_of(problem, is_inner, others[(others != row) | is_shell])
    if outcomes is None or (found := _ellipsoid(problem, row)) is None:
        return None
    pairs = np.array([_matrix_of(problem, form) for form in outcomes.forms])
    pairs, shape = np.pad(pairs, [(0, 0), (0, 0), (0, 1), (0, 1)]), np.pad(found[0], [(0, 0), (0, 1), (0, 1)])
    shape /= found[1]
    shape[:, -1, -1] = not is_sphere
    # The form is now zero on the region, and adding a multiple of t^2 makes it one.
    if pairs[:, 1, -2].any() or shape[1, -2, :-2].any() or problem.row_lower[_equalities(problem)].any():
        unit = np.zeros_like(shape)
        unit[:, -2, -2] = 1.0
        pairs, shape = np.concatenate([pairs, [unit]]), 0.5 * shape + unit
        outcomes = _with_unit_outcome(outcomes)
    else:
        shape[:, -2, -2] = 0.0
    region = _on_ellipsoid(problem, pairs, shape)
    return None if region is None else (outcomes, region)


def _with_unit_outcome(outcomes: Outcomes) -> Outcomes:
    outer, size = outcomes.outer, outcomes.outer.size

    def moved(form: Affine) -> Affine:
        return replace(form, columns=form.columns + (form.columns >= size))

    rows = sparse.csr_array(np.insert(outer.rows.toarray(), size, 0.0, axis=1))
    terms = tuple(replace(term, arguments=tuple(map(moved, term.arguments))) for term in outer.terms)
    domain = np.append(outer.lower, 1.0), np.append(outer.upper, 1.0), np.append(outer.integer, False)
    larger = Problem(*domain, terms, moved(outer.objective), rows, outer.row_lower, outer.row_upper)
    return Outcomes(larger, [*outcomes.forms, Affine.of_constant(1.0)])


def _on_a_cone(problem: Problem, is_inner: Mask, rows: Ints) -> tuple[Outcomes, QuadraticForms] | None:
    """Ratios and `rows` keep their meaning for any length of u, so a sum of the denominators may be one."""
    if (outcomes := outcomes_of(problem, is_inner, rows, is_projective=True)) is None:
        return None
    pairs = np.array([_matrix_of(problem, form) for form in outcomes.forms])
    bottoms = [term.arguments[1] for _, term in outcomes.outer.terms_of(Ratio)]
    signs = {
        b.columns[0]: b.coefficients[0] for b in bottoms if len(b.columns) and outcomes.outer.is_affine(b)
    }
    shape = np.zeros_like(pairs[0])
    for place, sign in signs.items():
        shape += pairs[place] * np.array([sign, 1.0])[:, None, None] / np.trace(pairs[place, 1])
    # No denominator is zero at a feasible point, so u is not, and it can be scaled to the ellipsoid.
    if (region := _on_ellipsoid(problem, pairs, shape)) is None:
        return None
    return outcomes, region if region.axes[-1].any() else replace(region, limits=_limits(problem))


def _limits(problem: Problem) -> _Limits:
    (rows, lower, upper), is_quadratic = linear_rows(problem), _quadratic_columns(problem)
    is_kept = lower != upper
    curved = [
        r
        for r in np.flatnonzero(problem.nonlinear_rows).tolist()
        if is_quadratic[problem.row(r).columns].all()
    ]
    found = _ellipsoid(problem, curved[0]) if len(curved) == 1 else None
    return _Limits(
        sparse.vstack([rows[np.flatnonzero(is_kept)], sparse.identity(problem.size)], format="csr"),
        np.append(lower[is_kept], problem.lower),
        np.append(upper[is_kept], problem.upper),
        found[0][0] / -found[0][0, -1, -1] if found and found[0][0, -1, -1] < 0 else None,
    )


@remembered
def _quadratic_columns(problem: Problem) -> Mask:
    """The variables, and the squares and products of affine forms."""
    is_quadratic = [
        t.function in (Power(2.0), Product()) and problem.has_affine_arguments(t) for t in problem.terms
    ]
    return np.array([True] * problem.size + is_quadratic)


def forms_of_the_objective(problem: Problem) -> tuple[Outcomes, QuadraticForms] | None:
    """For an objective of ratios of quadratics. All rows but the linear equalities are left out."""
    if (
        problem.size > _MOST_VARIABLES_OF_ONE_RATIO
        or not (is_inner := _quadratic_columns(problem))[problem.size :].any()
    ):
        return None
    # No form has a term that only the rows use, so it may as well count as inner.
    return _on_a_cone(problem, is_inner | ~problem.used_columns(with_rows=False), np.zeros(0, dtype=np.int64))


def quadratic_forms_of(problem: Problem) -> tuple[Outcomes, QuadraticForms] | None:
    others = np.flatnonzero(~_equalities(problem))
    if (
        problem.size > _MOST_VARIABLES
        or len(others) > MOST_OUTCOMES
        or not (is_inner := _quadratic_columns(problem))[problem.size :].any()
    ):
        return None
    curved = np.flatnonzero(problem.nonlinear_rows).tolist()
    rows = [row for row in curved if is_inner[problem.row(row).columns].all()]
    if (found := _on_a_cone(problem, is_inner, others)) is not None:
        return found
    # Leaving out a ball around zero is a relaxation, and loses nothing if the length of x does not matter.
    if len(rows) == 1 and _limits(problem).ball is not None:
        found = _on_a_cone(problem, is_inner, others[others != rows[0]])
        if found is not None and found[1].limits is not None:
            return found
    spheres_first = sorted(rows, key=lambda row: problem.row_lower[row] != problem.row_upper[row])
    return next(filter(None, (_in_a_ball(problem, is_inner, row) for row in spheres_first)), None)
