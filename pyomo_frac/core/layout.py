"""Gives every argument of every term a column, and groups the terms for work on whole arrays."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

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
        depth, size = [0] * problem.width, problem.size
        levels: defaultdict[int, list[int]] = defaultdict(list)
        for column, term in enumerate(problem.terms, size):
            deepest = 0
            for argument in term.arguments:
                if len(columns := argument.columns) and columns.item(-1) >= size:
                    deepest = max(deepest, *map(depth.__getitem__, columns.tolist()))
            depth[column] = deepest + 1
            levels[deepest].append(column)
        #: The form behind each argument column.
        self.forms: list[Affine] = []
        self._known: dict[Any, int] = {}
        self.layers = [self._layer(levels[level]) for level in sorted(levels)]
        self.batches = [batch for layer in self.layers for batch in layer.batches]
        self.width = problem.width + len(self.forms)

    def _batches(self, members: list[int]) -> list[Batch]:
        """Gives the arguments their columns. This loop runs once for each term, so it calls little."""
        known, forms, terms = self._known, self.forms, self.problem.terms
        size, width = self.problem.size, self.problem.width
        groups: defaultdict[Any, list[int]] = defaultdict(list)
        for output in members:
            term = terms[output - size]
            # This keeps its order, and is quick to search.
            inputs: dict[int, None] = {}
            for form in term.arguments:
                is_column = len(form.columns) == 1 and form.constant == 0 and form.coefficients.item(0) == 1
                column = form.columns.item(0) if is_column else known.get(key := form.key)
                # A row may name a column only once, so a repeated argument gets a copy.
                if column is None or column in inputs:
                    column = known[form.key if is_column else key] = width + len(forms)
                    forms.append(form)
                inputs[column] = None
            groups[term.function, len(inputs)] += (*inputs, output)
        return [
            Batch(function, np.reshape(table, (-1, arity + 1)).T.copy())
            for (function, arity), table in groups.items()
        ]

    def _layer(self, members: list[int]) -> Layer:
        first, width = len(self.forms), self.problem.width
        batches = self._batches(members)
        forms = self.forms[first:]
        support: Any = slice(0, width)
        matrix, offsets = stack(forms, width)
        if matrix.nnz * 8 < width:
            support, columns = np.unique(matrix.indices.astype(np.int64), return_inverse=True)
            matrix = sparse.csr_array((matrix.data, columns, matrix.indptr), shape=(len(forms), len(support)))
        return Layer(
            slice(width + first, width + len(self.forms)), support, compact(matrix), offsets, batches
        )
