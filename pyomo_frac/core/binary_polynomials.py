"""Recognizes the terms that are quadratics, or conjunctions, wherever their variables are 0 or 1."""

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Term, remembered
from pyomo_frac.core.terms import Absolute, Maximum, Power, Product

#: The variables of a product, each with the value that it has where the product is 1.
Literals = frozenset[tuple[int, bool]]
_CORNERS = np.array([[0.0, 1.0, 0.0, 1.0], [0.0, 0.0, 1.0, 1.0]])


def quadratic_of(problem: Problem, term: Term) -> tuple[Ints, Floats] | None:
    """Places in (x, 1), and the matrix Q on them for which the term is (x, 1)' Q (x, 1). Or None."""
    forms, size = term.arguments, problem.size
    if not all(problem.is_affine(form) and problem.free_binaries[form.columns].all() for form in forms):
        return None
    support = np.unique(np.concatenate([form.columns for form in forms]))
    places = np.append(support, size)
    vectors = np.array([np.append(form.dense(size), form.constant)[places] for form in forms])
    if term.function in (Product(), Power(2.0)):
        return places, np.outer(vectors[0], vectors[-1])
    if not isinstance(term.function, Absolute | Maximum) or len(support) not in (1, 2):
        return None
    arguments = vectors[:, :-1] @ _CORNERS[: len(support)] + vectors[:, -1:]
    none, first, second, both = term.function.value(arguments)
    if len(support) == 1:
        return places, np.diag([first - none, none])
    matrix = np.diag([first - none, second - none, none])
    matrix[0, 1] = both - first - second + none
    return places, matrix


def _as_conjunction(
    problem: Problem, form: Affine, known: dict[int, tuple[float, Literals]]
) -> tuple[float, Literals] | None:
    if len(form.columns) != 1:
        return None
    ((column, weight),) = form.items()
    if column in known:
        return None if form.constant else (weight * known[column][0], known[column][1])
    is_literal = column < problem.size and problem.free_binaries[column] and form.constant in (0, -weight)
    return (form.constant or weight, frozenset({(column, form.constant == 0)})) if is_literal else None


@remembered
def conjunctions(problem: Problem) -> dict[int, tuple[float, Literals]]:
    """The terms that are multiples of products of factors x and 1 - x, by their columns."""
    known: dict[int, tuple[float, Literals]] = {}
    for column, term in problem.terms_of(Product):
        first, second = (_as_conjunction(problem, form, known) for form in term.arguments)
        if first and second:
            known[column] = first[0] * second[0], first[1] | second[1]
    return known


def factors_of(literals: Literals) -> list[Affine]:
    return [Affine.of_column(j).scaled(2 * is_on - 1, 1 - is_on) for j, is_on in sorted(literals)]


@remembered
def with_flat_conjunctions(problem: Problem) -> Problem:
    """A product of k factors x and 1 - x takes k terms to evaluate, and max(0, their sum - k + 1) one."""
    editor = ProblemEditor(problem)
    for column, (weight, literals) in conjunctions(problem).items():
        if len(literals) > 2:
            excess = Affine.total([(1.0, factor) for factor in factors_of(literals)], 1.0 - len(literals))
            pieces, origin = [excess, Affine.of_constant(0.0)], problem.term_at(column).origin
            editor.replaced[column] = editor.add_term(Maximum(), pieces, origin).scaled(weight)
    return editor.finish().problem if editor.is_changed else problem
