"""A quick look at the shapes of terms and rows, which spares most other models the analysis in logarithms."""

import math

import numpy as np

from pyomo_frac.core.arrays import Mask
from pyomo_frac.core.problem import Problem, Term
from pyomo_frac.core.terms import Absolute, Exp, Log, Maximum, Norm, Power, Product, Ratio

# The logarithms pay if they leave at most this many nonconvex rows for each product or ratio.
_MOST_NONCONVEX_ROWS_PER_PRODUCT = 0.25


def _may_lack_a_sign(problem: Problem) -> Mask:
    """The variables that have no logarithm as far as their bounds, and their rows of one entry, tell."""
    rows = problem.rows
    has_own_row = np.isin(np.arange(problem.size), rows.indices[rows.indptr[:-1][np.diff(rows.indptr) == 1]])
    return ((problem.lower < 0) & (problem.upper > 0) & ~has_own_row) | problem.free_binaries


def _is_shapeless(problem: Problem, term: Term, weight: float) -> bool:
    """Whether a term, with this weight in the objective, has no use in the logarithms."""
    function, counts = term.function, []
    for form in term.arguments[:2]:
        numbers = [*form.coefficients.tolist(), form.constant]
        counts.append(sorted((sum(a > 0 for a in numbers), sum(a < 0 for a in numbers))))
    is_sum = [fewer == 0 and more > 1 for fewer, more in counts]
    if isinstance(function, Ratio):
        # Neither a posynomial over a posynomial has a curvature, nor a difference of two posynomials.
        return all(is_sum) or any(fewer > 1 for fewer, _ in counts)
    if isinstance(function, Log):
        return weight < 0 and is_sum[0] and term.arguments[0].coefficients[0] > 0
    if isinstance(function, Power):
        is_residual = function.exponent == 2 and counts[0][0] > 0 and weight != 0
        return is_residual and not problem.has_affine_arguments(term)
    return not isinstance(function, Product | Exp | Maximum | Absolute | Norm)


def may_be_geometric(problem: Problem) -> bool:
    products = [term for _, term in problem.terms_of(Product | Ratio | Power)]
    if problem.integer.any():
        # Powers and reciprocals of one form are as convex as they get, so a search needs no logarithms.
        products = [term for term in products if sum(len(form.columns) > 0 for form in term.arguments) > 1]
    if not products:
        return False
    size, weights = problem.size, problem.objective.dense(problem.width).tolist()
    is_unfit, is_monomial = np.zeros((2, problem.width), dtype=bool)
    is_unfit[:size] = _may_lack_a_sign(problem)
    # A logarithm can be a factor only where the bounds keep it positive, unlike that of an entropy.
    is_no_factor = np.zeros(problem.width, dtype=bool)
    for column, term in problem.terms_of(Log):
        form = term.arguments[0]
        is_no_factor[column] = not (
            problem.is_affine(form) and form.interval(problem.lower, problem.upper)[0] > 1
        )
    for column, term in enumerate(problem.terms, size):
        inputs = np.concatenate([form.columns for form in term.arguments])
        if isinstance(term.function, Exp | Maximum | Absolute):
            inputs = inputs[inputs >= size]
        is_unfit[column] = is_unfit[inputs].any() or _is_shapeless(problem, term, weights[column])
        is_unfit[column] |= isinstance(term.function, Product | Ratio) and is_no_factor[inputs].any()
        if is_unfit[column] and weights[column]:
            return False
        is_monomial[inputs[inputs < size]] = True
        is_monomial[column] = isinstance(term.function, Product | Ratio)
    is_unfit[:size] = False

    rows, count = problem.rows, len(problem.row_lower)
    owners = np.repeat(np.arange(count), np.diff(rows.indptr))
    misfits = np.bincount(owners[is_unfit[rows.indices]], minlength=count) > 0
    for sign, sides in ((1, problem.row_upper), (-1, problem.row_lower)):
        negative = np.bincount(owners[is_monomial[rows.indices] & (sign * rows.data < 0)], minlength=count)
        misfits |= np.isfinite(sides) & (negative + (sign * sides > 0) > 1)
    return bool(misfits.sum() <= allowed_misfits(problem))


def allowed_misfits(problem: Problem) -> int:
    return math.ceil(_MOST_NONCONVEX_ROWS_PER_PRODUCT * len(problem.terms_of(Product | Ratio)))
