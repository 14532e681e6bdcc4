"""The change of variables x = y / s, under which affine ratios stay affine and rays become points."""

import math

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Sparse
from pyomo_frac.core.evaluation import evaluator_of, scales_of, with_scales
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction, Term, stack
from pyomo_frac.core.terms import Ratio
from pyomo_frac.presolve.rewritings.log_ratios import with_log_differences
from pyomo_frac.presolve.rewritings.reciprocals import reciprocal_form
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.relaxation.enclosing_simplex import enclosing_simplex
from pyomo_frac.relaxation.linear_region import LinearRegion, linear_rows
from pyomo_frac.run.state import Run

_MOST_NONZERO_BOUNDS = 10
_LARGEST_BOUND_PER_SCALE = 1e5


def cone_rows(problem: Problem) -> tuple[Sparse, Floats, Floats, Floats, Floats]:
    """The linear rows and bounds of a problem over (y, s): matrix, its two sides, and the two bounds."""
    rows, row_lower, row_upper = linear_rows(problem)
    ends = np.array([problem.lower, problem.upper])
    bounded = np.flatnonzero((np.isfinite(ends) & (ends != 0)).any(0))
    if len(bounded):
        rows = sparse.vstack([rows, sparse.eye_array(problem.size, format="csr")[bounded]], format="csr")
        row_lower = np.append(row_lower, np.where(problem.lower == 0, -np.inf, problem.lower)[bounded])
        row_upper = np.append(row_upper, np.where(problem.upper == 0, np.inf, problem.upper)[bounded])
    equal = row_lower == row_upper
    above, below = np.flatnonzero(np.isfinite(row_upper)), np.flatnonzero(np.isfinite(row_lower) & ~equal)
    if len(below) or len(above) < len(equal):
        rows = rows[np.concatenate([above, below])]
    sides, row_ends = np.concatenate([row_upper[above], row_lower[below]]), rows.indptr[1:]
    entries = np.insert(rows.data, row_ends, -sides), np.insert(rows.indices, row_ends, problem.size)
    starts = rows.indptr + np.arange(len(sides) + 1)
    matrix = sparse.csr_array((*entries, starts), shape=(len(sides), problem.size + 1))
    matrix.eliminate_zeros()
    row_lower = np.append(np.where(equal[above], 0.0, -np.inf), np.zeros(len(below)))
    row_upper = np.append(np.zeros(len(above)), np.full(len(below), np.inf))
    lower, upper = np.where(problem.lower >= 0, 0.0, -np.inf), np.where(problem.upper <= 0, 0.0, np.inf)
    return matrix, row_lower, row_upper, np.append(lower, 0.0), np.append(upper, np.inf)


def homogeneous(form: Affine, size: int) -> Affine:
    """An affine form of x as a linear form of (y, s)."""
    return Affine.of_entries(np.append(form.columns, size), form.numbers)


def _is_affine_ratio(problem: Problem, term: Term) -> bool:
    return isinstance(term.function, Ratio) and term.function.positive and problem.has_affine_arguments(term)


def _is_projectable(problem: Problem) -> bool:
    """Whether the variables are continuous and enter the terms only through affine ratios."""
    others = (term for term in problem.terms if not _is_affine_ratio(problem, term))
    arguments = (form for term in others for form in term.arguments)
    return not (problem.integer.any() or any((form.columns < problem.size).any() for form in arguments))


def _projected(problem: Problem) -> Reduction:
    """The problem over (y, s), scaled so that its denominators have a weighted mean of one.

    A linear part becomes a ratio over s. Points with s = 0 are the problem's rays, and stay undefined.
    """
    size, scales = problem.size, scales_of(problem)
    scale = Affine.of_column(size)

    def shifted(form: Affine) -> Affine:
        return Affine(form.columns + 1, form.coefficients, form.constant)

    terms, denominators = [], []
    for term in problem.terms:
        is_ratio = _is_affine_ratio(problem, term)
        arguments = tuple(homogeneous(form, size) if is_ratio else shifted(form) for form in term.arguments)
        terms.append(Term(term.function, arguments, term.origin))
        if is_ratio:
            denominators.append(arguments[1])

    def over_scale(form: Affine, origin: Origin) -> Affine:
        linear = form.columns < size
        rest = shifted(Affine(form.columns[~linear], form.coefficients[~linear], form.constant))
        if not linear.any():
            return rest
        top = Affine(form.columns[linear], form.coefficients[linear])
        terms.append(Term(Ratio(positive=True), (top, scale), origin))
        return rest + Affine.of_column(size + len(terms))

    origin = problem.terms[0].origin
    objective = over_scale(problem.objective, origin)
    curved = np.flatnonzero(problem.nonlinear_rows)
    forms = [over_scale(problem.row(row), origin) for row in curved]
    if len(terms) > len(problem.terms):
        denominators.append(scale)
    else:
        terms.append(Term(Ratio(positive=True), (scale, scale), origin))
    sizes = np.append(scales, 1.0)
    weights = [1 / np.abs(d.coefficients * sizes[d.columns]).max() / len(denominators) for d in denominators]
    normal = Affine.total(list(zip(weights, denominators, strict=True)))

    rows, row_lower, row_upper, lower, upper = cone_rows(problem)
    width = size + 1 + len(terms)
    rows.resize(rows.shape[0], width)
    matrix = sparse.vstack([rows, stack([normal, *forms], width)[0]], format="csr")
    row_lower = np.concatenate([row_lower, [1.0], problem.row_lower[curved]])
    row_upper = np.concatenate([row_upper, [1.0], problem.row_upper[curved]])
    integer = np.zeros(size + 1, dtype=bool)
    result = Problem(lower, upper, integer, tuple(terms), objective, matrix, row_lower, row_upper)

    def reduce(x: Floats) -> Floats:
        point = np.append(x, 1.0)
        return point / normal.at(point)

    return Reduction(with_scales(result, sizes), lambda y: y[:size] / y[size], reduce, is_projective=True)


def with_projection(problem: Problem, run: Run) -> Reduction | None:
    """The projective form, if it is likely to be solved faster."""
    if not (problem.terms and _is_projectable(problem) and _gains_from_projection(problem, run)):
        return None
    # The projective form would keep the rays of an empty region, and so not show that it is empty.
    corner = np.clip(0.0, problem.lower, problem.upper)
    is_in_doubt = run.incumbent is None and not evaluator_of(problem).meets_linear_rows(corner)
    return None if is_in_doubt and LinearRegion(problem, run.resources).is_empty() else _projected(problem)


def _gains_from_projection(problem: Problem, run: Run) -> bool:
    """Whether it is worth a row for each bound, and a ratio for a linear part.

    It takes out what the denominators have in common, closes an open region, and removes a point at which
    all of them vanish.
    """
    magnitudes = np.maximum(-problem.lower, problem.upper) / evaluator_of(problem).scales
    if _LARGEST_BOUND_PER_SCALE < magnitudes.max() < math.inf:
        # In so wide a box, s would fall below the tolerance of the LP.
        return False
    logarithms = with_log_differences(problem, run)
    shaped = reciprocal_form(problem if logarithms is None else logarithms.problem, run)
    is_convex = nonconvex_term(shaped, [shaped.objective], with_rows=True) is None
    ends = np.concatenate([problem.lower, problem.upper])
    has_few_bounds = np.count_nonzero(ends[np.isfinite(ends)]) <= _MOST_NONZERO_BOUNDS
    adds_no_ratio = (problem.objective.columns >= problem.size).all() and not problem.nonlinear_rows.any()
    seconds = [term.arguments[1] for term in problem.terms if len(term.arguments) == 2]
    denominators = list(filter(problem.is_affine, seconds))
    if has_few_bounds and adds_no_ratio and not is_convex:
        simplex = enclosing_simplex(problem)
        return not all(map(simplex.is_flat, denominators))
    total = Affine.total([(1 / abs(form.coefficients).max(initial=1e-300), form) for form in denominators])
    least, most = total.interval(problem.lower, problem.upper)
    if least > 0 and most < math.inf:
        return False
    region = LinearRegion(problem, run.resources)
    if most == math.inf and region.least(total.scaled(-1)).bound == -math.inf:
        return True
    return not is_convex and least <= 0 and region.least(total).bound <= 0
