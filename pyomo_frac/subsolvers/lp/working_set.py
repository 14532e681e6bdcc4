"""Keeps only the rows and columns that matter of a large dense LP in HiGHS, and prices the rest."""

from collections.abc import Hashable

import numpy as np
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.tolerances import LP
from pyomo_frac.subsolvers.lp.data import usable_duals
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.protocol import Answer, Backend, LpBackend, Outcome

_WORTHWHILE_NONZEROS = 2500
# At most this many enter the set between two solves.
_NEW_COLUMNS, _NEW_ROWS = 25, 8
# Rows and columns that no solution has used for this many solves leave the working set.
_MAX_IDLE_SOLVES = 60


def is_worth_a_working_set(nonzeros: int, shape: tuple[int, ...]) -> bool:
    return nonzeros >= max(_WORTHWHILE_NONZEROS, 0.2 * shape[0] * shape[1])


def with_working_set(backend: Backend, rows: Sparse) -> LpBackend:
    is_dense = is_worth_a_working_set(rows.nnz, rows.shape)
    return WorkingSet(backend) if is_dense and type(backend) is HighsBackend else backend


def _largest(scores: Floats, count: int) -> Ints:
    """The positions of up to `count` of the largest scores above the LP tolerance."""
    found = (scores > LP).nonzero()[0]
    return found if len(found) <= count else found[np.argpartition(-scores[found], count)[:count]]


def _packed(block: Floats) -> tuple[Ints, Ints, Floats]:
    """The starts, positions and values of the nonzeros in each row of a dense block."""
    owners, positions = block.nonzero()
    return np.searchsorted(owners, np.arange(len(block) + 1)), positions, block[owners, positions]


class WorkingSet:
    """A column outside the set rests at its lower bound of zero; a row outside it is checked afterwards."""

    def __init__(self, inner: HighsBackend) -> None:
        self._inner = inner

    def load(self, rows: Sparse, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats) -> None:
        self._matrix = rows.toarray() if sparse.issparse(rows) else rows
        self._by_column: Floats = self._matrix.T.copy()
        self._loaded, width = rows.shape
        self._row_lower, self._row_upper, self._lower, self._upper = row_lower, row_upper, lower, upper
        self._cost: Floats = np.zeros(width)
        #: The members in HiGHS's order, and the place there of each row and column, or -1.
        self._rows: Ints = np.zeros(0, dtype=np.int64)
        self._columns: Ints = np.zeros(0, dtype=np.int64)
        self._row_places: Ints = np.full(self._loaded, -1)
        self._column_places: Ints = np.full(width, -1)
        self._row_used: Ints = np.zeros(self._loaded, dtype=np.int64)
        self._column_used: Ints = np.zeros(width, dtype=np.int64)
        self._pinned, self._row_pinned = np.zeros(width, dtype=bool), np.zeros(self._loaded, dtype=bool)
        self._solves = 0
        self._inner.load(sparse.csr_array((0, 0)), *np.zeros((4, 0)))
        self._admit_columns(np.flatnonzero(lower != 0))
        self._admit_rows(np.flatnonzero(row_lower == row_upper))

    def suggest(self, columns: Ints) -> None:
        """Take in columns that are likely to be used."""
        self._admit_columns(np.unique(columns))

    def keep(self, rows: Ints, columns: Ints) -> None:
        """Keep these rows and columns in the set permanently."""
        self._pinned[columns] = True
        self._admit_columns(columns)
        self._admit_rows(rows[self._row_places[rows] < 0])
        self._row_pinned[rows] = True

    def _admit_columns(self, columns: Ints) -> None:
        columns = columns[self._column_places[columns] < 0]
        if len(columns):
            places = (self._rows < self._loaded).nonzero()[0]
            starts, positions, values = _packed(self._by_column[columns][:, self._rows[places]])
            sides = self._cost[columns], self._lower[columns], self._upper[columns]
            self._inner.add_columns(starts, places[positions], values, *sides)
            self._column_places[columns] = len(self._columns) + np.arange(len(columns))
            self._columns = np.concatenate([self._columns, columns])
            self._column_used[columns] = self._solves - _MAX_IDLE_SOLVES // 2

    def _admit_rows(self, rows: Ints) -> None:
        if len(rows):
            packed = _packed(self._matrix[rows[:, None], self._columns])
            self._inner.add_rows(*packed, self._row_lower[rows], self._row_upper[rows])
            self._row_places[rows] = len(self._rows) + np.arange(len(rows))
            self._rows = np.concatenate([self._rows, rows])
            self._row_used[rows] = self._solves

    def _drop_rows(self, places: Ints) -> None:
        self._inner.delete_rows(places)
        self._row_places[self._rows[places]] = -1
        self._rows = np.delete(self._rows, places)
        self._row_places[self._rows] = np.arange(len(self._rows))

    def _forget(self) -> None:
        horizon, columns = self._solves - _MAX_IDLE_SOLVES, self._columns
        idle = (self._column_used[columns] < horizon) & ~self._pinned[columns] & (self._lower[columns] == 0)
        if idle.sum() > 0.15 * len(columns):
            self._inner.delete_columns(idle.nonzero()[0])
            self._column_places[columns[idle]] = -1
            self._columns = columns[~idle]
            self._column_places[self._columns] = np.arange(len(self._columns))
        stale = (self._row_places[: self._loaded] >= 0) & (self._row_used < horizon) & ~self._row_pinned
        if stale.any():
            self._drop_rows(np.sort(self._row_places[stale.nonzero()[0]]))

    def set_cost(self, cost: Floats) -> None:
        self._cost = cost
        self._inner.set_cost(cost[self._columns])

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        places = self._column_places[columns]
        inside = places >= 0
        self._inner.set_bounds(places[inside], lower[inside], upper[inside])
        self._admit_columns(columns[~inside & (lower != 0)])

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._row_lower[rows], self._row_upper[rows] = lower, upper
        places = self._row_places[rows]
        inside = places >= 0
        self._inner.set_row_bounds(places[inside], lower[inside], upper[inside])

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Entries of loaded rows may change too, but not in one call with those of added rows."""
        row_places, column_places = self._row_places[rows], self._column_places[columns]
        if len(rows) and rows[0] < self._loaded:
            self._matrix[rows, columns] = self._by_column[columns, rows] = values
            inside = np.minimum(row_places, column_places) >= 0
            row_places, column_places, values = row_places[inside], column_places[inside], values[inside]
        self._inner.set_coefficients(row_places, column_places, values)

    def add_rows(self, starts: Ints, columns: Ints, values: Floats, lower: Floats, upper: Floats) -> None:
        self._pinned[columns] = True
        if (self._column_places[columns] < 0).any():
            self._admit_columns(np.unique(columns))
        self._inner.add_rows(starts, self._column_places[columns], values, lower, upper)
        new = np.arange(len(upper))
        places = len(self._rows) + new
        self._rows = np.concatenate([self._rows, len(self._row_places) + new])
        self._row_places = np.concatenate([self._row_places, places])
        self._row_lower = np.concatenate([self._row_lower, lower])
        self._row_upper = np.concatenate([self._row_upper, upper])

    def delete_rows(self, rows: Ints) -> None:
        self._drop_rows(self._row_places[rows])
        self._rows = self._rows - np.searchsorted(rows, self._rows)
        self._row_places = np.delete(self._row_places, rows)
        self._row_lower, self._row_upper = np.delete(self._row_lower, rows), np.delete(self._row_upper, rows)

    def _admit_all(self) -> bool:
        """Bring in every row, or if they are all in, every column. False if nothing was outside."""
        rows, columns = np.flatnonzero(self._row_places < 0), np.flatnonzero(self._column_places < 0)
        if len(rows):
            self._admit_rows(rows)
        else:
            self._admit_columns(columns)
        return len(rows) + len(columns) > 0

    def _priced(self, inner_duals: Floats) -> tuple[Floats, Floats]:
        duals: Floats = np.zeros(len(self._row_places))
        duals[self._rows] = inner_duals
        duals = usable_duals(duals, self._row_lower, self._row_upper)
        used = duals[: self._loaded].nonzero()[0]
        return duals, duals[used] @ self._matrix[used]

    def _entering(self, gains: Floats) -> Ints:
        gains[self._columns] = 0.0
        return _largest(np.where(self._upper > 0, gains, 0.0), _NEW_COLUMNS)

    def solve(self, seconds: float, cold: bool = False, key: Hashable = None) -> Answer:
        self._solves += 1
        if self._solves % (_MAX_IDLE_SOLVES // 4) == 0:
            self._forget()
        if len(self._columns) == 0:
            self._admit_columns(np.argsort(self._cost)[:_NEW_COLUMNS])
        clock, loaded = Clock(seconds), self._loaded
        while True:
            answer = self._inner.solve(clock.remaining, cold, key)
            if answer.outcome is Outcome.unclear:
                return answer
            if answer.duals is None:
                if self._admit_all():
                    continue
                return answer
            duals, priced = self._priced(answer.duals)
            if answer.point is None:
                # A Farkas ray holds for the whole LP once no outside column can spoil it.
                columns = self._entering(priced / max(np.abs(duals).max(), LP) * 1e3)
                if len(columns) == 0:
                    return Answer(Outcome.infeasible, duals=duals, priced=priced)
                self._admit_columns(columns)
                continue
            nonzero = answer.point.nonzero()[0]
            support = self._columns[nonzero]
            levels = answer.point[nonzero] @ self._by_column[support]
            excess = np.maximum(self._row_lower[:loaded] - levels, levels - self._row_upper[:loaded])
            rows = _largest(np.where(self._row_places[:loaded] < 0, excess, 0.0), _NEW_ROWS)
            columns = self._entering(priced - self._cost)
            if len(rows) + len(columns) == 0:
                self._column_used[support] = self._row_used[excess > -1e-7] = self._solves
                point = np.zeros(len(priced))
                point[self._columns] = answer.point
                return Answer(Outcome.optimal, point, duals, priced=priced)
            self._admit_columns(columns)
            self._admit_rows(rows)
