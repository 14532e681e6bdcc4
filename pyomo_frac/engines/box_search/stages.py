"""The terms of a problem in the order and the layout in which arrays of boxes pass through them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.terms import Domain, Function, LogRatio, Ratio
from pyomo_frac.core.tolerances import EPSILON
from pyomo_frac.engines.box_search.bands import rule_for

# A dense product is quicker while the matrix has at most this many places for each nonzero, plus a few.
_PLACES_PER_NONZERO, _FREE_PLACES = 10, 600
# The rounding error of one band is at most that of this many operations.
_OPERATIONS = 12


class AffineMap:
    """`matrix @ columns[support] + offsets`, for intervals and backwards."""

    def __init__(self, matrix: Sparse, offsets: Floats, stages: "Stages") -> None:
        columns = stages.places[matrix.indices]
        first = int(columns.min()) if len(columns) else 0
        self.support = slice(first, int(columns.max(initial=0)) + 1)
        self.offsets, self.count = offsets, len(offsets)
        self._entries = np.repeat(np.arange(self.count), np.diff(matrix.indptr)), columns - first, matrix.data
        self._shape = self.count, self.support.stop - first
        self._is_dense = math.prod(self._shape) <= _FREE_PLACES + _PLACES_PER_NONZERO * matrix.nnz
        rows, columns, values = self._entries
        self.transposed = self._matrix(columns, rows, values, self._shape[::-1], self._is_dense)
        self.transposed_sizes = abs(self.transposed)
        self._ends = (offsets + stages.rounding * np.array([[-1.0], [1.0]]) * np.abs(offsets))[:, :, None]
        self._paired = self._for_ends(self._is_dense)

    @staticmethod
    def _matrix(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, ...], is_dense: bool) -> Any:
        if not is_dense:
            return sparse.csr_array((values[values != 0], (rows[values != 0], columns[values != 0])), shape)
        matrix = np.zeros(shape)
        matrix[rows, columns] = values
        return matrix

    def _for_ends(self, is_dense: bool) -> Any:
        """From the two ends of each column in turn, to all lower ends and then all upper ends."""
        rows, columns, values = self._entries
        sources = np.append(2 * columns + (values < 0), 2 * columns + (values >= 0))
        shape = 2 * self._shape[0], 2 * self._shape[1]
        return self._matrix(np.append(rows, rows + self.count), sources, np.tile(values, 2), shape, is_dense)

    @cached_property
    def _without_zeros(self) -> Sparse:
        return self._for_ends(False)

    def image(self, ends: Floats, is_finite: bool) -> Floats:
        """From (columns, 2, boxes) to (2, forms, boxes). A dense product would take zero times infinity."""
        matrix, boxes = self._paired if is_finite else self._without_zeros, ends.shape[2]
        image = (matrix @ ends[self.support].reshape(-1, boxes)).reshape(2, self.count, boxes)
        image += self._ends
        return image


class Stage:
    """Terms with one function that do not depend on one another. Their columns are `outputs`."""

    def __init__(self, function: Function, arguments: AffineMap, outputs: slice, least: Floats) -> None:
        self.function, self.arguments, self.outputs = function, arguments, outputs
        self.rule = rule_for(function)
        self.shape = arguments.count // (outputs.stop - outputs.start), outputs.stop - outputs.start
        is_quotient = isinstance(function, LogRatio) or (isinstance(function, Ratio) and function.positive)
        self.domain = Domain.positive if is_quotient else function.domain
        #: For each term, a value that its last argument does not fall below at any feasible point.
        self.least_arguments = least[:, None]


class Stages:
    """The columns are the variables and then the terms, stage by stage."""

    def __init__(self, problem: Problem, least_arguments: Floats) -> None:
        self.size, self.width = problem.size, problem.width
        depth, groups = np.zeros(problem.width, dtype=int), defaultdict(list)
        longest = max(len(problem.objective.columns), int(np.diff(problem.rows.indptr).max(initial=0)))
        for column, term in enumerate(problem.terms, problem.size):
            inner = [a.columns for a in term.arguments if not problem.is_affine(a)]
            depth[column] = 1 + max((depth[columns].max() for columns in inner), default=0)
            longest = max(longest, *(len(a.columns) for a in term.arguments))
            groups[depth[column], term.function, len(term.arguments)].append(column)
        keys = sorted(groups, key=lambda key: key[0])
        #: The problem's column at each place, and the place of each of the problem's columns.
        self.order = np.array([*range(problem.size), *(c for key in keys for c in groups[key])], dtype=int)
        self.places = np.argsort(self.order)
        self.arguments = sum(len(term.arguments) for term in problem.terms)
        #: The share of its summands by which rounding can move any sum or band, forwards or backwards.
        self.rounding = EPSILON * (_OPERATIONS + max(longest, self.arguments, problem.size))
        self.stages, first = [], problem.size
        for key in keys:
            terms = [problem.term_at(column) for column in groups[key]]
            forms = [term.arguments[position] for position in range(key[2]) for term in terms]
            outputs, first = slice(first, first + len(terms)), first + len(terms)
            self.stages.append(Stage(key[1], self.map_of(forms), outputs, least_arguments[groups[key]]))

    def map_of(self, forms: Sequence[Affine]) -> AffineMap:
        return AffineMap(*stack(forms, self.width), self)
