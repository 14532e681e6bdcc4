"""Makes a ratio of products, squares and absolute values of binaries an affine ratio, with Fortet's rows."""

import math
from dataclasses import replace

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction, Term, remembered
from pyomo_frac.core.terms import Absolute, Power, Product, Ratio
from pyomo_frac.core.tolerances import NOISE

_MOST_PRODUCTS, _MOST_VARIABLES = 1500, 500

#: The variables of a product, each with the value that it has where the product is 1.
Literals = frozenset[tuple[int, bool]]


def _conjunction(problem: Problem, form: Affine) -> tuple[float, Literals] | None:
    """The form as a multiple of a product of factors x and 1 - x, or None."""
    if len(form.columns) != 1:
        return None
    ((column, weight),) = form.items()
    if column < problem.size:
        is_literal = problem.free_binaries[column] and form.constant in (0, -weight)
        return (form.constant or weight, frozenset({(column, form.constant == 0)})) if is_literal else None
    term = problem.term_at(column)
    if form.constant or term.function != Product():
        return None
    first, second = (_conjunction(problem, argument) for argument in term.arguments)
    return (weight * first[0] * second[0], first[1] | second[1]) if first and second else None


def _quadratic(problem: Problem, term: Term) -> Floats | None:
    """The matrix Q for which the term is (x, 1)' Q (x, 1) at binary points, or None."""
    forms, size = term.arguments, problem.size
    if not all(problem.is_affine(form) and problem.free_binaries[form.columns].all() for form in forms):
        return None
    if term.function in (Product(), Power(2.0)):
        return np.outer(*(np.append(form.dense(size), form.constant) for form in (forms[0], forms[-1])))
    if not isinstance(term.function, Absolute) or len(forms[0].columns) != 2:
        return None
    (i, a), (j, b) = forms[0].items()
    none, first, second, both = np.abs(forms[0].constant + np.array([0, a, b, a + b]))
    matrix = np.zeros((size + 1, size + 1))
    matrix[[size, i, j, i], [size, i, j, j]] = none, first - none, second - none, both - first - second + none
    return matrix


def _polynomial(problem: Problem, form: Affine) -> list[tuple[float, Literals]] | None:
    """The terms of a form as a weighted sum of conjunctions, or None."""
    size, parts = problem.size, []
    total, summands = np.zeros((2, size + 1, size + 1))
    for column, weight in form.items():
        if column < size:
            continue
        if (matrix := _quadratic(problem, problem.term_at(column))) is not None:
            total += weight * matrix
            summands += np.abs(weight * matrix)
        elif conjunction := _conjunction(problem, Affine.of_column(column).scaled(weight)):
            parts.append(conjunction)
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
        factors = [Affine.of_column(j).scaled(2 * is_on - 1, 1 - is_on) for j, is_on in sorted(literals)]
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
