"""Bounds on columns, and their propagation through linear rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.tolerances import ROUNDING


@dataclass
class Box:
    lower: Floats
    upper: Floats

    def copy(self) -> Box:
        return Box(self.lower.copy(), self.upper.copy())

    def narrow(self, columns: Ints | slice, lower: Floats, upper: Floats, rounding: float = ROUNDING) -> None:
        """Intersect with bounds that carry rounding errors. NaN bounds are ignored; columns may repeat."""
        lower, upper = lower - rounding * np.abs(lower), upper + rounding * np.abs(upper)
        if isinstance(columns, slice):
            self.lower[columns] = np.fmax(self.lower[columns], lower)
            self.upper[columns] = np.fmin(self.upper[columns], upper)
        else:
            np.fmax.at(self.lower, columns, lower)
            np.fmin.at(self.upper, columns, upper)


class RowPropagator:
    """Deduces bounds from the lower sides of the rows `below` and the upper sides of the rows `above`."""

    def __init__(self, matrix: Sparse, lower: Floats, upper: Floats, below: Ints, above: Ints) -> None:
        rows, width = np.concatenate([below, above]), matrix.shape[1]
        counts = np.diff(matrix.indptr)[rows]
        places = np.arange(counts.sum()) + np.repeat(matrix.indptr[rows] - np.cumsum(counts) + counts, counts)
        owners = np.repeat(np.arange(len(rows)), counts)
        values = np.where(owners < len(below), -1.0, 1.0) * matrix.data[places]
        self._owners, values = owners[values != 0], values[values != 0]
        self.columns: Ints = matrix.indices[places][matrix.data[places] != 0].astype(np.int64)
        #: Each side is held as a row `<= limit` of its own.
        self.limits = np.concatenate([-lower[below], upper[above]])
        # Bounds are held as (-lower, upper), so that every deduction lowers one entry.
        self._sizes = np.abs(values)
        self._sources = self.columns + width * (values < 0)
        self._targets = self.columns + width * (values > 0)

    def narrow(self, box: Box) -> None:
        reach, count = np.concatenate([-box.lower, box.upper]), len(self.limits)
        parts = self._sizes * reach[self._sources]
        infinite = np.isinf(parts)
        parts[infinite] = 0.0
        room = self.limits + np.bincount(self._owners, parts, count)
        room += ROUNDING * (np.abs(self.limits) + np.bincount(self._owners, np.abs(parts), count))
        deduced = (room[self._owners] - parts) / self._sizes
        deduced[np.bincount(self._owners, infinite, count)[self._owners] > infinite] = np.inf
        np.fmin.at(reach, self._targets, deduced)
        box.lower, box.upper = -reach[: len(box.lower)], reach[len(box.lower) :]
