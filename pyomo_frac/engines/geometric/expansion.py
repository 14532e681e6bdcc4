"""Multiplies out the quadratics that were read as squares of differences, so that their monomials show."""

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Origin, Problem, Term, stack
from pyomo_frac.core.terms import Power, Product
from pyomo_frac.core.tolerances import NOISE

_MOST_VARIABLES_IN_A_QUADRATIC = 200


def _has_a_difference(term: Term) -> bool:
    return any(form.numbers.min() < 0 < form.numbers.max() for form in term.arguments)


def multiplied_out(problem: Problem) -> Problem:
    """The same problem over the same variables."""
    quadratics = {
        column: term
        for column, term in enumerate(problem.terms, problem.size)
        if term.function in (Power(2.0), Product()) and problem.has_affine_arguments(term)
    }
    # The factors of a lone product may have signs, so only squares call for this.
    squares = [c for c, term in quadratics.items() if len(term.arguments) == 1 and _has_a_difference(term)]
    if not squares:
        return problem
    editor, monomials = ProblemEditor(problem), dict[tuple[int, int], Affine]()

    def monomial(first: int, second: int, origin: Origin) -> Affine:
        """The column -1 stands for the number one."""
        if first < 0:
            return Affine.of_constant(1.0) if second < 0 else Affine.of_column(second)
        if (first, second) not in monomials:
            factors = list(map(Affine.of_column, sorted({first, second})))
            function = Power(2.0) if first == second else Product()
            monomials[first, second] = editor.add_term(function, factors, origin)
        return monomials[first, second]

    def expanded(form: Affine) -> Affine:
        if not np.isin(form.columns, squares).any():
            return form
        chosen = np.isin(form.columns, list(quadratics))
        terms = [quadratics[column] for column in form.columns[chosen].tolist()]
        own = ~chosen & (form.columns < problem.size)
        linear, one = (
            Affine(form.columns[own], form.coefficients[own], form.constant),
            Affine.of_constant(1.0),
        )
        sides = [
            stack([*(term.arguments[k] for term in terms), last], problem.size)
            for k, last in ((0, linear), (-1, one))
        ]
        used = np.union1d(sides[0][0].indices, sides[1][0].indices)
        if len(used) > _MOST_VARIABLES_IN_A_QUADRATIC:
            return form
        left, right = (np.column_stack([constants, matrix[:, used].toarray()]) for matrix, constants in sides)
        left *= np.append(form.coefficients[chosen], 1.0)[:, None]
        products, sizes = left.T @ right, np.abs(left).T @ np.abs(right)
        # What the split by eigenvalues left of a zero is rounding noise beside the squares of both variables.
        sizes = sizes + sizes.T + np.sqrt(np.outer(sizes.diagonal(), sizes.diagonal()))
        products = np.triu(products) + np.tril(products, -1).T
        products[np.abs(products) <= 0.1 * NOISE * sizes] = 0.0
        squared = np.sign(products.diagonal())
        if ((products * squared < 0) & (squared == squared[:, None]))[1:, 1:].any():
            # This is a true square of a difference, whose monomials would cancel and lose their digits.
            return form
        columns, rest = [-1, *used.tolist()], ~chosen & ~own
        parts = [
            (products[i, j], monomial(columns[i], columns[j], terms[0].origin))
            for i, j in np.argwhere(products)
        ]
        return Affine.total([(1.0, Affine(form.columns[rest], form.coefficients[rest])), *parts])

    for column, term in enumerate(problem.terms, problem.size):
        editor.terms[column] = Term(term.function, tuple(map(expanded, term.arguments)), term.origin)
    editor.objective = expanded(problem.objective)
    for index in np.flatnonzero(problem.nonlinear_rows).tolist():
        if (form := expanded(row := problem.row(index))) is not row:
            editor.dropped_rows.add(index)
            editor.add_row(form, problem.row_lower[index], problem.row_upper[index])
    return editor.finish().problem
