"""The support function of quadratic forms on an ellipsoid: an extreme eigenvalue.

The forms are in `u = (x, t)`, where t = 1 carries the linear and constant parts. Bounds and integrality are
left out, which is a relaxation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.terms import Power, Product, Ratio
from pyomo_frac.core.tolerances import EPSILON
from pyomo_frac.engines.outcome_search.outcomes import MOST_OUTCOMES, Outcomes, Region, Support, outcomes_of

_MOST_VARIABLES = 600
# The form that defines the ellipsoid may have eigenvalues this far apart, with its diagonal scaled to one.
_MOST_CONDITION = 1e7
_DRAWS = 2000


@dataclass(frozen=True)
class QuadraticForms(Region):
    """The outcomes are `v @ forms[i] @ v` for unit vectors v, and `u = axes @ v`."""

    forms: Floats
    #: How far rounding may have moved each outcome and its share of an eigenvalue.
    errors: Floats
    axes: Floats
    #: Set if the outcomes do not change with the length of x: the ranges, and the form of a ball to stay in.
    limits: tuple[Floats, Floats, Floats | None] | None = None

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
        lower, upper, ball = self.limits
        longest = np.where(x > 0, upper / x, np.where(x < 0, lower / x, np.inf)).min()
        if ball is not None:
            slope, square = ball[-1, :-1] @ x, x @ ball[:-1, :-1] @ x
            longest = min(longest, 1 / (slope + np.sqrt(slope**2 + square)))
        return x * longest if 0 < longest < math.inf else x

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


def _on_ellipsoid(problem: Problem, pairs: Floats, shape: Floats) -> QuadraticForms | None:
    """The forms where `u @ shape[0] @ u = 1`. None unless that is an ellipsoid in all that they use."""
    used = np.flatnonzero(pairs[:, 1].any((0, 1)) | shape[1].any(0))
    diagonal = shape[0].diagonal()[used]
    if not (len(used) and (diagonal > 0).all() and np.isfinite(pairs).all() and np.isfinite(shape).all()):
        return None
    scaled = np.concatenate([pairs, [shape]])[:, :, used[:, None], used] / np.sqrt(
        np.outer(diagonal, diagonal)
    )
    values, vectors = np.linalg.eigh(scaled[-1, 0])
    if not values[0] * _MOST_CONDITION > np.linalg.norm(scaled[-1, 1]):
        return None
    whitening = vectors / np.sqrt(values)
    forms = whitening.T @ scaled[:-1, 0] @ whitening
    # By Weyl's inequality, for matrices that each step has moved by a few roundings of their summands.
    sizes = np.linalg.norm(scaled[:, 1], axis=(1, 2))
    moved = sizes[:-1] + np.linalg.norm(forms, axis=(1, 2)) * sizes[-1]
    axes = np.zeros((len(shape[0]), len(used)))
    axes[used] = whitening / np.sqrt(diagonal)[:, None]
    errors = 8 * EPSILON * (problem.width + MOST_OUTCOMES) * moved / values[0]
    return QuadraticForms(forms, errors, axes[: problem.size + 1])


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
    is_sphere, others = problem.row_lower[row] == problem.row_upper[row], np.arange(len(problem.row_lower))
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
    if pairs[:, 1, -2].any() or shape[1, -2, :-2].any():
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


def _on_a_cone(problem: Problem, is_inner: Mask, rows: list[int]) -> tuple[Outcomes, QuadraticForms] | None:
    """Ratios and rows keep their meaning for any length of u, so a sum of the denominators may be one."""
    kept, ball = np.arange(len(problem.row_lower)), None
    for attempt in range(2):
        if (outcomes := outcomes_of(problem, is_inner, kept, is_projective=True)) is None:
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
        if (region := _on_ellipsoid(problem, pairs, shape)) is not None:
            is_free = not shape[1, -1].any()
            if attempt and not is_free:
                break
            return outcomes, replace(region, limits=(problem.lower, problem.upper, ball) if is_free else None)
        found = _ellipsoid(problem, rows[0]) if len(rows) == 1 and not attempt else None
        if found is None or not found[0][0, -1, -1] < 0:
            break
        # Leaving out the row is a relaxation, and loses nothing if every direction has a point in it.
        kept, ball = kept[kept != rows[0]], found[0][0] / -found[0][0, -1, -1]
    return None


def quadratic_forms_of(problem: Problem) -> tuple[Outcomes, QuadraticForms] | None:
    if problem.size > _MOST_VARIABLES or len(problem.row_lower) > MOST_OUTCOMES:
        return None
    is_quadratic = [
        t.function in (Power(2.0), Product()) and problem.has_affine_arguments(t) for t in problem.terms
    ]
    if not any(is_quadratic):
        return None
    is_inner = np.append(np.ones(problem.size, dtype=bool), is_quadratic)
    curved = np.flatnonzero(problem.nonlinear_rows).tolist()
    rows = [row for row in curved if is_inner[problem.row(row).columns].all()]
    if (found := _on_a_cone(problem, is_inner, rows)) is not None:
        return found
    spheres_first = sorted(rows, key=lambda row: problem.row_lower[row] != problem.row_upper[row])
    return next(filter(None, (_in_a_ball(problem, is_inner, row) for row in spheres_first)), None)
