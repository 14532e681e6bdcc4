"""The change of variables x = y / s, which keeps ratios ratios and brings infinity within reach."""

import numpy as np
from scipy import sparse

from pyomo_frac.arrays import Floats, Sparse
from pyomo_frac.evaluation import units_of, with_units
from pyomo_frac.problem import Affine, Origin, Problem, Reduction, Term, stack
from pyomo_frac.search.region import linear_rows
from pyomo_frac.terms import Ratio


def cone_rows(problem: Problem) -> tuple[Sparse, Floats, Floats, Floats, Floats]:
    """The linear rows and bounds of a problem over (y, s): matrix, its two sides, and the two bounds."""
    rows, row_lower, row_upper = linear_rows(problem)
    bounded = np.flatnonzero(
        (np.isfinite(problem.lower) & (problem.lower != 0))
        | (np.isfinite(problem.upper) & (problem.upper != 0))
    )
    if len(bounded):
        rows = sparse.vstack([rows, sparse.eye_array(problem.size, format="csr")[bounded]], format="csr")
        row_lower = np.append(row_lower, np.where(problem.lower == 0, -np.inf, problem.lower)[bounded])
        row_upper = np.append(row_upper, np.where(problem.upper == 0, np.inf, problem.upper)[bounded])
    equal = row_lower == row_upper
    above, below = np.flatnonzero(np.isfinite(row_upper)), np.flatnonzero(np.isfinite(row_lower) & ~equal)
    if len(below) or len(above) < len(equal):
        rows = rows[np.concatenate([above, below])]
    sides, ends = np.concatenate([row_upper[above], row_lower[below]]), rows.indptr[1:]
    matrix = sparse.csr_array(
        (
            np.insert(rows.data, ends, -sides),
            np.insert(rows.indices, ends, problem.size),
            rows.indptr + np.arange(len(ends) + 1),
        ),
        shape=(len(sides), problem.size + 1),
    )
    matrix.eliminate_zeros()
    return (
        matrix,
        np.concatenate([np.where(equal[above], 0.0, -np.inf), np.zeros(len(below))]),
        np.concatenate([np.zeros(len(above)), np.full(len(below), np.inf)]),
        np.append(np.where(problem.lower >= 0, 0.0, -np.inf), 0.0),
        np.append(np.where(problem.upper <= 0, 0.0, np.inf), np.inf),
    )


def homogeneous(form: Affine, size: int) -> Affine:
    """An affine form of x as a linear form of (y, s)."""
    return Affine.of_entries(np.append(form.columns, size), np.append(form.coefficients, form.constant))


def _is_affine_ratio(problem: Problem, term: Term) -> bool:
    return isinstance(term.function, Ratio) and all(map(problem.is_affine, term.arguments))


def is_projectable(problem: Problem) -> bool:
    """Whether the variables are continuous and enter the terms only through affine ratios."""
    return (
        bool(problem.terms)
        and not problem.integer.any()
        and all(
            _is_affine_ratio(problem, term) or all((a.columns >= problem.size).all() for a in term.arguments)
            for term in problem.terms
        )
    )


def projected(problem: Problem) -> Reduction:
    """The problem over (y, s), scaled so that its denominators have a mean of one.

    A linear part becomes a ratio over s. Points with s = 0 are the problem's rays, and stay undefined.
    """
    size, units = problem.size, units_of(problem)
    scale = Affine.of_column(size)

    def shifted(form: Affine) -> Affine:
        return Affine(form.columns + 1, form.coefficients, form.constant)

    terms = [
        Term(
            term.function,
            tuple(
                homogeneous(a, size) if _is_affine_ratio(problem, term) else shifted(a)
                for a in term.arguments
            ),
            term.origin,
        )
        for term in problem.terms
    ]
    denominators = [
        new.arguments[1]
        for old, new in zip(problem.terms, terms, strict=True)
        if _is_affine_ratio(problem, old)
    ]

    def over_scale(form: Affine, origin: Origin) -> Affine:
        linear = form.columns < size
        rest = shifted(Affine(form.columns[~linear], form.coefficients[~linear], form.constant))
        if not linear.any():
            return rest
        terms.append(
            Term(
                Ratio(positive=True), (Affine(form.columns[linear], form.coefficients[linear]), scale), origin
            )
        )
        return Affine.total([(1.0, rest), (1.0, Affine.of_column(size + len(terms)))])

    origin = problem.terms[0].origin
    objective = over_scale(problem.objective, origin)
    curved = np.flatnonzero(problem.nonlinear_rows)
    forms = [over_scale(problem.row(row), origin) for row in curved]
    if len(terms) > len(problem.terms):
        denominators.append(scale)
    else:
        terms.append(Term(Ratio(positive=True), (scale, scale), origin))
    sizes = np.append(units, 1.0)
    normal = Affine.total(
        [(1 / np.abs(d.coefficients * sizes[d.columns]).max() / len(denominators), d) for d in denominators]
    )

    rows, row_lower, row_upper, lower, upper = cone_rows(problem)
    width = size + 1 + len(terms)
    extra = stack([normal, *forms], width)[0]
    matrix = sparse.csr_array(
        (
            np.append(rows.data, extra.data),
            np.append(rows.indices, extra.indices),
            np.append(rows.indptr, extra.indptr[1:] + rows.nnz),
        ),
        shape=(rows.shape[0] + extra.shape[0], width),
    )
    row_lower = np.concatenate([row_lower, [1.0], problem.row_lower[curved]])
    row_upper = np.concatenate([row_upper, [1.0], problem.row_upper[curved]])
    result = Problem(
        lower, upper, np.zeros(size + 1, dtype=bool), tuple(terms), objective, matrix, row_lower, row_upper
    )

    def reduce(x: Floats) -> Floats:
        point = np.append(x, 1.0)
        return point / normal.at(point)

    return Reduction(with_units(result, sizes), lambda point: point[:size] / point[size], reduce)
