"""Splits a problem into blocks that share no variable."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Ints
from pyomo_frac.core.evaluation import evaluator_of, scales_of
from pyomo_frac.core.problem import Affine, Problem, Term, remembered
from pyomo_frac.relaxation.enforced_sides import enforced_sides
from pyomo_frac.relaxation.propagator import interval_box


class Block(NamedTuple):
    #: Its variables in the whole problem.
    variables: Ints
    problem: Problem


def _labels(problem: Problem) -> Ints | None:
    """The connected component of each column, or None if one row or term plainly ties them all."""
    supports = [
        np.concatenate([[column], *(form.columns for form in term.arguments)])
        for column, term in enumerate(problem.terms, problem.size)
    ]
    longest = max(
        (len(form.columns) for term in problem.terms for form in term.arguments if problem.is_affine(form)),
        default=0,
    )
    if max(longest, np.diff(problem.rows.indptr)[~problem.nonlinear_rows].max(initial=0)) >= problem.size:
        return None
    from scipy.sparse.csgraph import connected_components  # slow to import, and dense models never need it

    columns = np.concatenate([problem.rows.indices, *supports])
    lengths = np.concatenate([np.diff(problem.rows.indptr), list(map(len, supports))]).astype(np.int64)
    # Each row and term links its columns to its first one.
    firsts = np.repeat(columns[(np.cumsum(lengths) - lengths)[lengths > 0]], lengths[lengths > 0])
    links = sparse.coo_array((np.ones(len(columns)), (firsts, columns)), shape=(problem.width, problem.width))
    return connected_components(links, directed=False)[1]


def _hard_columns(problem: Problem) -> Ints:
    """Those that call for branching: nonconvex terms, and integers in rows or terms."""
    layout = evaluator_of(problem).layout
    enforced = enforced_sides(layout, interval_box(layout), [problem.objective])
    used = np.concatenate(
        [problem.rows.indices, *(form.columns for term in problem.terms for form in term.arguments)]
    )
    integers = np.intersect1d(np.flatnonzero(problem.integer), used)
    return np.concatenate([integers, *(batch.outputs[enforced.nonconvex(batch)] for batch in layout.batches)])


@remembered
def independent_blocks(problem: Problem) -> list[Block] | None:
    """None unless two or more blocks need a search.

    The easy parts go with the first, as does the constant.
    """
    if (labels := _labels(problem)) is None or not labels.any():
        return None
    hard = np.unique(labels[_hard_columns(problem)])
    if len(hard) < 2:
        return None
    labels = np.where(np.isin(labels, hard), labels, hard[0])
    starts = problem.rows.indptr[:-1]
    row_labels = np.where(
        np.diff(problem.rows.indptr) > 0, labels[np.append(problem.rows.indices, 0)[starts]], hard[0]
    )
    return [
        _block(
            problem, np.flatnonzero(labels == label), np.flatnonzero(row_labels == label), label == hard[0]
        )
        for label in hard
    ]


def _block(problem: Problem, columns: Ints, rows: Ints, has_constant: bool) -> Block:
    variables, goal = columns[columns < problem.size], problem.objective

    def moved(form: Affine) -> Affine:
        return Affine(np.searchsorted(columns, form.columns), form.coefficients, form.constant)

    terms = map(problem.term_at, columns[len(variables) :].tolist())
    own = np.isin(goal.columns, columns)
    part = Problem(
        problem.lower[variables],
        problem.upper[variables],
        problem.integer[variables],
        tuple(Term(term.function, tuple(map(moved, term.arguments)), term.origin) for term in terms),
        moved(Affine(goal.columns[own], goal.coefficients[own], goal.constant * has_constant)),
        sparse.csr_array(problem.rows[rows][:, columns]),
        problem.row_lower[rows],
        problem.row_upper[rows],
        scales_of(problem)[variables],
    )
    return Block(variables, part)
