"""Finds nests, as in nested logit: functions of a few sums over small blocks, with no variable in common."""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Ints, Mask
from pyomo_frac.core.problem import Affine, Problem, Term
from pyomo_frac.engines.outcome_search.outcomes import MOST_OUTCOMES, MOST_OUTER_TERMS, outcomes_of
from pyomo_frac.engines.outcome_search.partition import MOST_BLOCK_VARIABLES, Partition

MOST_SUMS = 4
# The nests must be smaller than this share of the variables, and are padded to the size of the largest.
_LARGEST_NEST_SHARE, _MOST_PADDING = 0.7, 20
_MOST_NEST_VARIABLES, _MOST_CUTS = 1000, 6


class Nesting(NamedTuple):
    #: The outcomes as sums over the nests.
    nests: Partition
    #: The block of each column within the nests, or -1. The blocks are numbered nest by nest.
    block_of: Ints
    block_rows: Ints
    #: The k-th form adds up the k-th sum of every nest.
    sums: list[Affine]
    #: Its variables are the sums, nest by nest, and its terms the nests' functions of them.
    heads: Problem
    nest_of_head: Ints
    #: The outcomes over the columns of `heads`.
    head_forms: list[Affine]
    #: Whether rows limit the last sum of the nests, which is then no argument of a head.
    has_row: bool


class _Graph:
    """Which columns each term and each row ties together, and on how many variables it depends."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        inputs = [np.concatenate([form.columns for form in term.arguments]) for term in problem.terms]
        masks = [1 << variable for variable in range(problem.size)]
        for columns in inputs:
            masks.append(reduce(or_, map(masks.__getitem__, columns.tolist()), 0))
        self.column_sizes = np.array([mask.bit_count() for mask in masks])
        self.row_sizes = np.diff(problem.rows.indptr)
        for row in np.flatnonzero(problem.nonlinear_rows):
            self.row_sizes[row] = reduce(
                or_, map(masks.__getitem__, problem.row(row).columns.tolist())
            ).bit_count()
        self._terms = np.repeat(np.arange(problem.size, problem.width), list(map(len, inputs)))
        self._inputs = np.concatenate(inputs)

    def components(self, most: int) -> Ints:
        """What the terms and rows of up to `most` variables tie together. A larger term gets -1."""
        from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

        rows, width, is_inner = self._problem.rows, self._problem.width, self.column_sizes <= most
        owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        in_terms, in_rows = is_inner[self._terms], self.row_sizes[owners] <= most
        tails = np.append(self._terms[in_terms], rows.indices[rows.indptr[owners[in_rows]]])
        heads = np.append(self._inputs[in_terms], rows.indices[in_rows])
        links = sparse.coo_array((np.ones(len(tails)), (tails, heads)), shape=(width, width))
        labels = np.full(width, -1)
        labels[is_inner] = np.unique(
            connected_components(links, directed=False)[1][is_inner], return_inverse=True
        )[1]
        return labels


def _partitions(problem: Problem, graph: _Graph) -> Iterator[Partition]:
    """Takes ever more of the largest terms and rows for the outer problem, until the rest falls apart."""
    sizes = np.unique(np.append(graph.column_sizes, graph.row_sizes))[::-1]
    sizes = sizes[(sizes > 1) & (sizes <= min(_LARGEST_NEST_SHARE * problem.size, _MOST_NEST_VARIABLES))]
    for most in sizes[:_MOST_CUTS].tolist():
        is_inner, is_own = graph.column_sizes <= most, graph.row_sizes <= most
        if (~is_inner).sum() > MOST_OUTER_TERMS or (~is_own).sum() > MOST_OUTCOMES:
            return
        counts = np.bincount((nest_of := graph.components(most))[: problem.size])
        largest = min(_LARGEST_NEST_SHARE * problem.size, _MOST_PADDING * counts.mean(), _MOST_NEST_VARIABLES)
        if counts.max() <= largest and (outcomes := outcomes_of(problem, is_inner, np.flatnonzero(~is_own))):
            yield Partition(outcomes, nest_of, np.flatnonzero(is_own))


class _TooManySums(Exception):
    pass


class _Sums:
    """Collects the distinct sums of the small blocks' columns in each nest."""

    def __init__(self, nest_of: Ints, is_small: Mask) -> None:
        self._nest_of, self._is_small = nest_of, is_small
        self.known: dict[int, dict[object, tuple[int, Affine]]] = defaultdict(dict)
        #: Once this is set, a nest may get just one more sum, which takes this slot.
        self.first_free: int | None = None

    def add(self, form: Affine, nest: int) -> tuple[int, float] | None:
        """The slot and the sign of a form's sum in a nest, or None if it has none there."""
        is_summed = self._is_small[form.columns] & (self._nest_of[form.columns] == nest)
        if not is_summed.any():
            return None
        sign, known = float(np.sign(form.coefficients[is_summed][0])), self.known[nest]
        part = Affine(form.columns[is_summed], sign * form.coefficients[is_summed])
        if part.key not in known:
            slot = len(known) if self.first_free is None else self.first_free
            if len(known) == MOST_SUMS or any(slot == taken for taken, _ in known.values()):
                raise _TooManySums
            known[part.key] = slot, part
        return known[part.key][0], sign


def _with_heads(problem: Problem, nests: Partition, block_of: Ints, is_short_row: Mask) -> Nesting | None:
    nest_of, is_small = nests.block_of, block_of >= 0
    columns, sums = np.flatnonzero((nest_of >= 0) & ~is_small), _Sums(nest_of, is_small)
    rows = [(row, problem.row(row)) for row in nests.own_rows if not is_short_row[row]]
    if not len(columns) or not all(is_small[form.columns].all() for _, form in rows):
        return None
    count, terms = int(nest_of.max()) + 1, [problem.term_at(column) for column in columns]

    def entries(form: Affine) -> list[tuple[int, int, float]]:
        owners = np.unique(nest_of[form.columns[is_small[form.columns]]]).tolist()
        return [(nest, *found) for nest in owners if (found := sums.add(form, nest))]

    for form in (*(a for term in terms for a in term.arguments), *nests.outcomes.forms):
        entries(form)
    slots = sums.first_free = max(map(len, sums.known.values()))
    for _, form in rows:
        entries(form)
    has_row = any(slot == slots for known in sums.known.values() for slot, _ in known.values())
    slots += has_row
    size = slots * count

    def in_heads(form: Affine) -> Affine:
        own, found = ~is_small[form.columns], entries(form)
        places = [
            *(nest * slots + slot for nest, slot, _ in found),
            *(size + np.searchsorted(columns, form.columns[own])),
        ]
        weights = np.append([sign for *_, sign in found], form.coefficients[own])
        return Affine(np.array(places, dtype=np.int64), weights, form.constant)

    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for row, form in rows:
        ((place, sign),) = in_heads(form).items()
        least, most = sorted((sign * problem.row_lower[row], sign * problem.row_upper[row]))
        lower[place], upper[place] = max(lower[place], least), min(upper[place], most)
    head_terms = tuple(Term(term.function, tuple(map(in_heads, term.arguments))) for term in terms)
    no_rows = sparse.csr_array((0, size + len(terms))), np.zeros(0), np.zeros(0)
    heads = Problem(lower, upper, np.zeros(size, dtype=bool), head_terms, Affine.of_constant(0.0), *no_rows)
    parts = [pair for known in sums.known.values() for pair in known.values()]
    totals = [Affine.total([(1.0, part) for slot, part in parts if slot == k]) for k in range(slots)]
    block_of = block_of.copy()
    block_of[is_small] = np.unique((nest_of * problem.width + block_of)[is_small], return_inverse=True)[1]
    nest_of_head = np.append(np.arange(size) // slots, nest_of[columns])
    head_forms = list(map(in_heads, nests.outcomes.forms))
    return Nesting(
        nests, block_of, np.flatnonzero(is_short_row), totals, heads, nest_of_head, head_forms, has_row
    )


def nesting_of(problem: Problem) -> Nesting | None:
    """The nests with the fewest outcomes, and within them the smallest blocks that leave few sums."""
    graph = _Graph(problem)
    if not (graph.column_sizes.all() and graph.row_sizes.all()):
        return None
    if (nests := next(_partitions(problem, graph), None)) is None:
        return None
    largest = graph.column_sizes[nests.block_of >= 0].max()
    for most in sorted(
        {*graph.column_sizes, *graph.row_sizes} & set(range(min(MOST_BLOCK_VARIABLES + 1, largest)))
    ):
        block_of = graph.components(most)
        if np.bincount(block_of[: problem.size]).max() <= MOST_BLOCK_VARIABLES:
            try:
                if found := _with_heads(problem, nests, block_of, graph.row_sizes <= most):
                    return found
            except _TooManySums:
                continue
    return None
