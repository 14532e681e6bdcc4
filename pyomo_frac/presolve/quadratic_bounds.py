"""A lower bound on a quadratic over the variables' box, from its monomials.

The reading splits a quadratic into squares along its eigenvectors, whose ranges add up to far too much when
the quadratic is nearly separable, as a revenue under linear demand is.
"""

import math

import numpy as np

from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.terms import Power, Product
from pyomo_frac.core.tolerances import NOISE

_MOST_VARIABLES = 1000


def least_of_quadratic(problem: Problem, form: Affine) -> float:
    """Minus infinity unless the form is a quadratic in variables with finite bounds."""
    is_term = form.columns >= problem.size
    terms = [problem.term_at(column) for column in form.columns[is_term].tolist()]
    is_quadratic = all(
        t.function in (Power(2.0), Product()) and problem.has_affine_arguments(t) for t in terms
    )
    if not (terms and is_quadratic) or len(used := sorted(problem.variables_in(form))) > _MOST_VARIABLES:
        return -math.inf
    lower, upper = problem.lower[used], problem.upper[used]
    if not np.isfinite(upper - lower).all():
        return -math.inf
    centre, radius = (lower + upper) / 2, (upper - lower) / 2

    def centred(forms: list[Affine]) -> np.ndarray:
        """The coefficients of each form in variables that lie in [-1, 1], and then its constant."""
        matrix, constants = stack(forms, problem.size)
        rows = matrix[:, used].toarray()
        return np.column_stack([rows * radius, rows @ centre + constants])

    linear = Affine(form.columns[~is_term], form.coefficients[~is_term], form.constant)
    left = centred([linear, *(term.arguments[0] for term in terms)])
    right = centred([Affine.of_constant(1.0), *(term.arguments[-1] for term in terms)])
    left[1:] *= form.coefficients[is_term, None]
    products = left.T @ right
    squares, slopes = np.diag(products)[:-1], np.abs(products[-1, :-1] + products[:-1, -1])
    steps = np.where(2 * squares > slopes, slopes / np.maximum(2 * squares, 1e-300), 1.0)
    mixed = np.abs(np.triu(products + products.T, 1)[:-1, :-1]).sum()
    rounding = NOISE * np.abs(left).sum(1) @ np.abs(right).sum(1)
    return float(products[-1, -1] + (steps * (steps * squares - slopes)).sum() - mixed - rounding)
