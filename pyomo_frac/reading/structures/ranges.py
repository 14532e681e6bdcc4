"""Ranges of expressions over the bounds, the linear rows and the disjunctions, which give big-M values."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Bounds, Floats, Sparse, image_range
from pyomo_frac.core.boxes import Box, RowPropagator
from pyomo_frac.core.problem import Affine, stack
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.reading.reader import Reader
from pyomo_frac.reading.structures.additions import Additions
from pyomo_frac.reading.values import PreciseValues

_MOST_ROUNDS = 20


class Alternatives(NamedTuple):
    """Expressions that are rows of disjuncts. Disjuncts and disjunctions are given by number."""

    #: The disjunct of each row, and its sides.
    disjuncts: list[int]
    lower: list[float]
    upper: list[float]
    #: The disjuncts of each disjunction in which at least one must hold.
    disjunctions: list[list[int]]


def _propagate(box: Box, rows: Sparse, lower: Floats, upper: Floats, is_usable: Any) -> None:
    below, above = (np.flatnonzero(np.isfinite(side) & is_usable) for side in (lower, upper))
    propagator = RowPropagator(rows, lower, upper, below, above)
    for _ in range(_MOST_ROUNDS):
        before = box.copy()
        propagator.narrow(box)
        # Ends may cross by less than the tolerance of the rows, so a crossing proves nothing.
        crossed = box.lower > box.upper
        box.lower[crossed], box.upper[crossed] = before.lower[crossed], before.upper[crossed]
        has_halved = (box.upper - box.lower < 0.5 * (before.upper - before.lower)).any()
        has_closed = (np.isinf([box.lower, box.upper]) != np.isinf([before.lower, before.upper])).any()
        if not (has_halved or has_closed):
            return


def _range(form: Affine, box: Box) -> Bounds:
    """Rounded outward, unless the form is a variable."""
    lower, upper, rounding = box.lower[form.columns], box.upper[form.columns], 0 if form.is_column else NOISE
    return image_range(form.coefficients[None], lower, upper, rounding, form.constant)


class Ranges:
    """The range of the expression in each pair of an expression and its component.

    With a `block`, the rows are its own and not the model's.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        additions: Additions,
        owned: Sequence[tuple[Any, Any]],
        block: Any = None,
        alternatives: Alternatives | None = None,
    ) -> None:
        self._expressions, owners = [pair[0] for pair in owned], [pair[1] for pair in owned]
        reader, block = Reader(additions.source_of), additions.model if block is None else block
        self._reading, forms = reader.read(block, None, self._expressions, additions.clock, owners)
        problem, free = self._reading.problem, np.full(len(self._reading.problem.terms), np.inf)
        self._box = box = Box(np.append(problem.lower, -free), np.append(problem.upper, free))
        self._rows, self._constants = stack(forms, problem.width)
        linear_rows = problem.rows, problem.row_lower, problem.row_upper, ~problem.nonlinear_rows
        _propagate(box, *linear_rows)
        if alternatives is not None:
            self._narrow_to_unions(alternatives)
            _propagate(box, *linear_rows)
        for column, term in enumerate(problem.terms, problem.size):
            additions.clock.check()
            lower, upper = np.stack([_range(argument, box) for argument in term.arguments], axis=1)
            box.narrow(slice(column, column + 1), *term.function.interval(lower, upper))
        #: The least and the greatest value of each expression, as they were computed.
        self.ends = np.array(image_range(self._rows, box.lower, box.upper, 0.0, self._constants))
        widened = image_range(self._rows, box.lower, box.upper, NOISE, self._constants)
        self._outer = np.where([form.is_column for form in forms], self.ends, widened)

    def _narrow_to_unions(self, alternatives: Alternatives) -> None:
        """Propagate the rows of each disjunct on its own copy of the columns, and join the results."""
        rows, box, width = self._rows, self._box, self._rows.shape[1]
        keys = np.repeat(np.array(alternatives.disjuncts, np.int64), np.diff(rows.indptr)) * width
        keys, copies = np.unique(keys + rows.indices, return_inverse=True)
        own = Box(box.lower[keys % width], box.upper[keys % width])
        matrix = sparse.csr_array((rows.data, copies, rows.indptr), shape=(rows.shape[0], len(keys)))
        below, above = np.array([alternatives.lower, alternatives.upper]) - self._constants
        _propagate(own, matrix, below, above, True)
        # For each disjunct, the place of its copy of each column.
        places: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for place, key in enumerate(keys.tolist()):
            places[key // width][key % width] = place
        lower, upper = own.lower.tolist(), own.upper.tolist()
        for disjuncts in filter(None, alternatives.disjunctions):
            for column in places[disjuncts[0]]:
                if all(column in places[disjunct] for disjunct in disjuncts):
                    found = [places[disjunct][column] for disjunct in disjuncts]
                    least = max(box.lower[column], min(lower[place] for place in found))
                    most = min(box.upper[column], max(upper[place] for place in found))
                    if least <= most:
                        box.lower[column], box.upper[column] = least, most

    @property
    def outer(self) -> list[list[float]]:
        """The least and the greatest value of each expression, rounded outward."""
        return self._outer.T.tolist()

    @cached_property
    def _at_smallest_point(self) -> PreciseValues:
        size = self._reading.problem.size
        return PreciseValues(self._reading, np.clip(0.0, self._box.lower[:size], self._box.upper[:size]))

    def least_size(self, place: int) -> float:
        """The size of the summands of an expression, with each variable as near to zero as it can be."""
        return self._at_smallest_point.size(self._expressions[place])
