"""Remembers a HiGHS basis for each recurring cost, across changes to the rows and columns."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from highspy import HighsBasis, HighsBasisStatus

from pyomo_frac.arrays import Ints

_MOST_KEPT = 300


class Serials:
    """A rising number for each row, or each column, that stays with it while others come and go."""

    def __init__(self) -> None:
        self.numbers: Ints = np.zeros(0, dtype=np.int64)
        self._next = 0

    def append(self, count: int) -> None:
        self.numbers = np.concatenate([self.numbers, np.arange(self._next, self._next + count)])
        self._next += count

    def delete(self, places: Ints) -> None:
        self.numbers = np.delete(self.numbers, places)

    def carry_over(self, statuses: list[Any], old: Ints, default: Any) -> tuple[list[Any], int]:
        """The statuses for today's members, and the change in the number of basic ones."""
        places = np.searchsorted(old, self.numbers)
        survivors = int(np.searchsorted(places, len(old)))
        added, basic = len(places) - survivors, HighsBasisStatus.kBasic
        change = added * (default == basic)
        if survivors < len(old):
            gone = np.ones(len(old), dtype=bool)
            gone[places[:survivors]] = False
            for place in gone.nonzero()[0][::-1].tolist():
                change -= statuses.pop(place) == basic
        return statuses + [default] * added, change


class Bases:
    def __init__(self, highs: Any) -> None:
        self._highs = highs
        self.rows, self.columns = Serials(), Serials()
        self._kept: dict[Hashable, tuple[Any, Ints, Ints]] = {}
        self._key: Hashable = None

    def turn_to(self, key: Hashable) -> None:
        """Start the next solve from the basis kept under `key`, unless that is where HiGHS already is."""
        if key != self._key and key in self._kept:
            basis, rows, columns = self._kept[key]
            if rows is not self.rows.numbers or columns is not self.columns.numbers:
                old, basis = basis, HighsBasis()
                basis.row_status, by_rows = self.rows.carry_over(
                    old.row_status, rows, HighsBasisStatus.kBasic
                )
                basis.col_status, by_columns = self.columns.carry_over(
                    old.col_status, columns, HighsBasisStatus.kLower
                )
                # HiGHS completes an alien basis, one with too many or too few members.
                basis.alien = len(rows) + by_rows + by_columns != len(self.rows.numbers)
                basis.valid = True
            self._highs.setBasis(basis)
        self._key = key

    def keep(self) -> None:
        if self._key is not None and (self._key in self._kept or len(self._kept) < _MOST_KEPT):
            self._kept[self._key] = self._highs.getBasis(), self.rows.numbers, self.columns.numbers
