"""Remembers a HiGHS basis for each recurring cost, across changes to the rows and columns."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from highspy import HighsBasis, HighsBasisStatus

from pyomo_frac.core.arrays import Ints

_MAX_BASES = 300
_STATUSES = np.array([HighsBasisStatus.kLower, HighsBasisStatus.kBasic], dtype=object)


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

    def statuses(self, basic: Ints, last: int, default: bool) -> tuple[list[Any], int]:
        """The status of each member, and how many are basic. Members after `last` take the `default`."""
        places = np.searchsorted(self.numbers, basic)
        is_basic = np.append((self.numbers > last) & default, False)
        is_basic[places[np.append(self.numbers, -1)[places] == basic]] = True
        return _STATUSES[is_basic[:-1].view(np.int8)].tolist(), int(np.count_nonzero(is_basic))


class Bases:
    def __init__(self, highs: Any) -> None:
        self._highs = highs
        self.rows, self.columns = Serials(), Serials()
        self._kept: dict[Hashable, tuple[Any, Ints, Ints, Ints]] = {}
        self._key: Hashable = None

    def turn_to(self, key: Hashable) -> None:
        """Start the next solve from the basis kept under `key`, unless that is where HiGHS already is."""
        if key != self._key and key in self._kept:
            basis, members, rows, columns = self._kept[key]
            if rows is not self.rows.numbers or columns is not self.columns.numbers:
                # Reading statuses back from HiGHS is slow, so they are rebuilt from the basic members.
                basis = HighsBasis()
                basic_rows, basic_columns = rows[-1 - members[members < 0]], columns[members[members >= 0]]
                basis.row_status, from_rows = self.rows.statuses(basic_rows, rows[-1], True)
                basis.col_status, from_columns = self.columns.statuses(basic_columns, -1, False)
                # HiGHS completes an alien basis, one with too many or too few members.
                basis.alien = from_rows + from_columns != len(self.rows.numbers)
                basis.valid = True
            self._highs.setBasis(basis)
        self._key = key

    def keep(self) -> None:
        highs, has_room = self._highs, self._key in self._kept or len(self._kept) < _MAX_BASES
        if self._key is not None and has_room and highs.getNumNz() > 0:
            members = highs.getBasicVariables()[1]
            self._kept[self._key] = highs.getBasis(), members, self.rows.numbers, self.columns.numbers
