"""Bounds on the extended columns, and their propagation through rows and terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_frac.arrays import Bounds, Floats, Ints, Sparse
from pyomo_frac.layout import Layout
from pyomo_frac.problem import stack
from pyomo_frac.tolerances import INTEGRALITY, LP, ROUNDING

# Propagation pays on short rows. These are the numbers of entries that it may take on, shortest rows first.
ROOT_ENTRIES, NODE_ENTRIES = 60_000, 3000
_SHORT_ROW = 8


@dataclass
class Box:
    lower: Floats
    upper: Floats

    def copy(self) -> Box:
        return Box(self.lower.copy(), self.upper.copy())

    def narrow(self, columns: Ints | slice, lower: Floats, upper: Floats) -> None:
        """Intersect with bounds that carry rounding errors. NaN says nothing; columns may repeat."""
        lower, upper = lower - ROUNDING * np.abs(lower), upper + ROUNDING * np.abs(upper)
        if isinstance(columns, slice):
            self.lower[columns] = np.fmax(self.lower[columns], lower)
            self.upper[columns] = np.fmin(self.upper[columns], upper)
        else:
            np.fmax.at(self.lower, columns, lower)
            np.fmin.at(self.upper, columns, upper)


def linear_system(layout: Layout) -> tuple[Sparse, Floats, Floats]:
    """The rows of the problem, one that defines each argument column, and a free one for the objective."""
    problem, count = layout.problem, len(layout.forms)
    forms, offsets = stack([*layout.forms, problem.objective], layout.width)
    ends = forms.indptr[1:-1]
    data = np.insert(forms.data, ends, -1.0)
    columns = np.insert(forms.indices, ends, problem.width + np.arange(count))
    starts = forms.indptr[1:] + np.minimum(np.arange(1, count + 2), count)
    rows = problem.rows
    matrix = sparse.csr_array(
        (
            np.concatenate([rows.data, data]),
            np.concatenate([rows.indices, columns]),
            np.concatenate([rows.indptr, rows.nnz + starts]),
        ),
        shape=(rows.shape[0] + count + 1, layout.width),
    )
    lower = np.concatenate([problem.row_lower, -offsets[:-1], [-np.inf]])
    return matrix, lower, np.concatenate([problem.row_upper, -offsets[:-1], [np.inf]])


def _image(matrix: Floats | Sparse, lower: Floats, upper: Floats) -> Bounds:
    """The range of `matrix @ x` over a box, rounded outward."""
    sizes = abs(matrix)
    rising, falling = 0.5 * (sizes + matrix), 0.5 * (sizes - matrix)
    ends = np.array([-lower, upper]).T
    infinite = np.isinf(ends)
    ends[infinite] = 0.0
    reach = rising @ ends + falling @ ends[:, ::-1]
    reach += ROUNDING * (rising @ np.abs(ends) + falling @ np.abs(ends[:, ::-1]))
    reach[rising @ (1.0 * infinite) + falling @ (1.0 * infinite[:, ::-1]) > 0] = np.inf
    return -reach[:, 0], reach[:, 1]


def interval_box(layout: Layout) -> Box:
    """The ranges that follow from the bounds of the variables alone. Domains are not imposed."""
    problem = layout.problem
    box = Box(np.full(layout.width, -np.inf), np.full(layout.width, np.inf))
    box.lower[: problem.size], box.upper[: problem.size] = problem.lower, problem.upper
    for layer in layout.layers:
        least, most = _image(layer.matrix, box.lower[layer.support], box.upper[layer.support])
        box.narrow(layer.arguments, least + layer.offsets, most + layer.offsets)
        for batch in layer.batches:
            box.narrow(
                batch.outputs, *batch.function.interval(box.lower[batch.inputs], box.upper[batch.inputs])
            )
    return box


class Propagator:
    """Narrows a box without LPs, forwards and backwards through terms and through the shorter rows."""

    def __init__(self, layout: Layout, system: tuple[Sparse, Floats, Floats], units: Floats, entries: int):
        matrix, lower, upper = system
        self._layout, self._units = layout, units
        self._integers = np.flatnonzero(layout.problem.integer)
        lengths = np.diff(matrix.indptr)
        order = np.argsort(lengths, kind="stable")
        chosen = np.sort(order[(np.cumsum(lengths[order]) <= entries) | (lengths[order] <= _SHORT_ROW)])
        self._has_objective = chosen[-1:].tolist() == [len(lengths) - 1]
        # Each side of a row is held as a row `<= limit` of its own; the objective's comes last.
        below = chosen[np.isfinite(lower[chosen])]
        above = chosen[np.isfinite(upper[chosen]) | (chosen == len(lengths) - 1)]
        rows = np.concatenate([below, above])
        counts = lengths[rows]
        places = np.arange(counts.sum()) + np.repeat(matrix.indptr[rows] - np.cumsum(counts) + counts, counts)
        owners = np.repeat(np.arange(len(rows)), counts)
        values = np.where(owners < len(below), -1.0, 1.0) * matrix.data[places]
        self._owners, self._values = owners[values != 0], values[values != 0]
        self.columns: Ints = matrix.indices[places][values != 0].astype(np.int64)
        self._limits = np.concatenate([-lower[below], upper[above]])
        # Bounds are held as (-lower, upper), so that every deduction lowers one entry.
        self._sizes = np.abs(self._values)
        self._sources = self.columns + layout.width * (self._values < 0)
        self._targets = self.columns + layout.width * (self._values > 0)

    def _through_rows(self, box: Box) -> None:
        reach, count = np.concatenate([-box.lower, box.upper]), len(self._limits)
        parts = self._sizes * reach[self._sources]
        infinite = np.isinf(parts)
        parts[infinite] = 0.0
        room = self._limits + np.bincount(self._owners, parts, count)
        room += ROUNDING * (np.abs(self._limits) + np.bincount(self._owners, np.abs(parts), count))
        deduced = (room[self._owners] - parts) / self._sizes
        deduced[np.bincount(self._owners, infinite, count)[self._owners] > infinite] = np.inf
        np.fmin.at(reach, self._targets, deduced)
        box.lower, box.upper = -reach[: len(box.lower)], reach[len(box.lower) :]

    def _through_terms(self, box: Box) -> None:
        for batch in self._layout.batches:
            lower, upper = box.lower[batch.inputs], box.upper[batch.inputs]
            box.narrow(batch.outputs, *batch.function.interval(lower, upper))
        for batch in reversed(self._layout.batches):
            lower, upper = box.lower[batch.columns], box.upper[batch.columns]
            box.narrow(batch.inputs, *batch.function.narrow(lower[:-1], upper[:-1], lower[-1], upper[-1]))

    def narrow(self, box: Box, cutoff: float, rounds: int) -> bool:
        """Narrow `box` to the points with an objective below `cutoff`. False if there are none."""
        if self._has_objective:
            self._limits[-1] = cutoff - self._layout.problem.objective.constant
        for _ in range(rounds):
            before = box.copy()
            self._through_rows(box)
            self._through_terms(box)
            if not self.settle(box, before):
                return False
            if rounds == 1 or not (box.upper - box.lower < 0.9 * (before.upper - before.lower)).any():
                break
        return True

    def settle(self, box: Box, before: Box) -> bool:
        """Round the integer bounds and mend crossings that are mere noise. False if the box is empty."""
        # Deductions of absurd size would only spoil the LP.
        for ends, old, sign in ((box.lower, before.lower, -1), (box.upper, before.upper, 1)):
            np.copyto(ends, old, where=sign * ends > 1e14 * self._units)
        if len(self._integers):
            box.lower[self._integers] = np.ceil(box.lower[self._integers] - 10 * INTEGRALITY)
            box.upper[self._integers] = np.floor(box.upper[self._integers] + 10 * INTEGRALITY)
        crossed = (box.lower > box.upper).nonzero()[0]
        if len(crossed):
            lower, upper = box.lower[crossed], box.upper[crossed]
            if not (lower - upper <= LP * (self._units[crossed] + np.minimum(abs(lower), abs(upper)))).all():
                return False
            box.lower[crossed] = np.clip(upper, before.lower[crossed], before.upper[crossed])
            box.upper[crossed] = np.clip(lower, before.lower[crossed], before.upper[crossed])
        return True
