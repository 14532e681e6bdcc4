"""Makes a ratio of products, squares and absolute values of binaries an affine ratio, with Fortet's rows."""

import math
from dataclasses import replace

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.binary_polynomials import Literals, conjunctions, factors_of, quadratic_of
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction, remembered
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import NOISE

_MOST_PRODUCTS, _MOST_VARIABLES = 5000, 500


def _polynomial(problem: Problem, form: Affine) -> list[tuple[float, Literals]] | None:
    """The terms of a form as a weighted sum of conjunctions, or None."""
    size, parts = problem.size, []
    total, summands = np.zeros((2, size + 1, size + 1))
    for column, weight in form.items():
        if column < size:
            continue
        if (found := quadratic_of(problem, problem.term_at(column))) is not None:
            places = np.ix_(found[0], found[0])
            total[places] += weight * found[1]
            summands[places] += np.abs(weight * found[1])
        elif conjunction := conjunctions(problem).get(column):
            parts.append((weight * conjunction[0], conjunction[1]))
        else:
            return None
    total, summands = (np.triu(matrix) + np.tril(matrix, -1).T for matrix in (total, summands))
    # The reader splits a quadratic by its eigenvalues, so an absent product comes back as rounding noise.
    for pair in np.argwhere(np.abs(total) > NOISE * summands).tolist():
        parts.append((float(total[tuple(pair)]), frozenset((j, True) for j in pair if j < size)))
    return parts


@remembered
def with_linear_products(problem: Problem) -> Reduction | None:
    """Applies if the objective is one ratio without a pole, and the rows are linear."""
    ratio, size = problem.lone_term(problem.objective), problem.size
    if ratio is None or size > _MOST_VARIABLES or not problem.integer.any() or problem.nonlinear_rows.any():
        return None
    if ratio.function != Ratio(positive=True, has_pole=False) or problem.has_affine_arguments(ratio):
        return None
    top, bottom = (_polynomial(problem, form) for form in ratio.arguments)
    if top is None or bottom is None or len({literals for _, literals in top + bottom}) > _MOST_PRODUCTS:
        return None
    editor, products = ProblemEditor(problem), dict[Literals, Affine]()

    def product(literals: Literals) -> Affine:
        factors = factors_of(literals)
        if len(factors) < 2:
            return factors[0] if factors else Affine.of_constant(1.0)
        if literals not in products:
            products[literals] = own = editor.add_variable(0.0, 1.0)
            for factor in factors:
                editor.add_row(own - factor, -math.inf, 0.0)
            editor.add_row(Affine.total([(1.0, f) for f in factors]) - own, -math.inf, len(factors) - 1)
        return products[literals]

    top_form, bottom_form = (
        Affine.total(
            [(1.0, Affine.of_dense(form.dense(problem.width)[:size], form.constant))]
            + [(weight, product(literals)) for weight, literals in parts]
        )
        for form, parts in zip(ratio.arguments, (top, bottom), strict=True)
    )
    editor.terms[int(problem.objective.columns[0])] = replace(ratio, arguments=(top_form, bottom_form))
    linear = editor.finish().problem
    # The denominator must stay positive at fractional points too.
    denominator = linear.terms[-1].arguments[-1] if len(linear.terms) == 1 else Affine.of_constant(0.0)
    is_kept = len(linear.terms) == 1 and problem.is_affine(ratio.arguments[1])
    if not (is_kept or denominator.interval(linear.lower, linear.upper)[0] > 0):
        return None

    def reduce(x: Floats) -> Floats:
        return np.append(x, [all((x[j] > 0.5) == is_on for j, is_on in literals) for literals in products])

    return Reduction(linear, lambda x: x[:size], reduce, name="products of binaries")
