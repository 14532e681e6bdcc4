"""Gives every argument of every term a column, and groups the terms for work on whole arrays."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from pyomo_frac.clock import without_collection
from pyomo_frac.core.arrays import Ints, Sparse
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.terms import Function


def compact(matrix: Sparse) -> Any:
    """The matrix in the form, dense or sparse, that multiplies faster."""
    cells = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if cells <= 20_000 + 4 * matrix.nnz else matrix


@dataclass(frozen=True, eq=False)
class Batch:
    """Terms with one function that do not depend on one another."""

    function: Function
    #: The columns of (*arguments, value), one term in each column of this array.
    columns: Ints

    @property
    def inputs(self) -> Ints:
        return self.columns[:-1]

    @property
    def outputs(self) -> Ints:
        return self.columns[-1]


@dataclass(frozen=True, eq=False)
class Layer:
    """Argument columns that depend on earlier layers alone, and the terms that they complete."""

    arguments: slice
    #: `z[arguments] = matrix @ z[support] + offsets`
    support: Any
    matrix: Any
    offsets: Any
    batches: list[Batch]


class Layout:
    """The extended columns: variables, then terms, then the arguments that are not already a column."""

    @without_collection()
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        depth = [0] * problem.width
        levels: defaultdict[int, list[int]] = defaultdict(list)
        for column, term in enumerate(problem.terms, problem.size):
            inner = [a.columns.tolist() for a in term.arguments if not problem.is_affine(a)]
            depth[column] = 1 + max(map(depth.__getitem__, chain.from_iterable(inner)), default=0)
            levels[depth[column]].append(column)
        #: The form behind each argument column.
        self.forms: list[Affine] = []
        self._known: dict[Any, int] = {}
        self.layers = [self._layer(levels[level]) for level in sorted(levels)]
        self.batches = [batch for layer in self.layers for batch in layer.batches]
        self.width = problem.width + len(self.forms)

    def _column_of(self, form: Affine, taken: set[int]) -> int:
        key = form.key
        column = int(form.columns[0]) if form.is_column else self._known.get(key)
        # A row may name a column only once, so a repeated argument gets a copy.
        if column is None or column in taken:
            column = self._known[key] = self.problem.width + len(self.forms)
            self.forms.append(form)
        taken.add(column)
        return column

    def _layer(self, members: list[int]) -> Layer:
        first, width = len(self.forms), self.problem.width
        groups: defaultdict[Any, list[list[int]]] = defaultdict(list)
        for column in members:
            term, taken = self.problem.term_at(column), set[int]()
            inputs = [self._column_of(argument, taken) for argument in term.arguments]
            groups[term.function, len(inputs)].append([*inputs, column])
        batches = [Batch(function, np.array(table).T.copy()) for (function, _), table in groups.items()]
        forms = self.forms[first:]
        support: Any = slice(0, width)
        if sum(len(form.columns) for form in forms) * 8 < width:
            support = np.unique(np.concatenate([np.zeros(0, np.int64), *(form.columns for form in forms)]))
            forms = [Affine(np.searchsorted(support, f.columns), f.coefficients, f.constant) for f in forms]
        matrix, offsets = stack(forms, width if isinstance(support, slice) else len(support))
        return Layer(
            slice(width + first, width + len(self.forms)), support, compact(matrix), offsets, batches
        )
