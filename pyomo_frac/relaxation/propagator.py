"""Bounds on the extended columns, and their propagation through rows and terms."""

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Sparse, image_range
from pyomo_frac.core.boxes import Box, RowPropagator
from pyomo_frac.core.layout import Layout
from pyomo_frac.core.problem import stack
from pyomo_frac.core.terms import Domain
from pyomo_frac.core.tolerances import INTEGRALITY, LP, ROUNDING

# Propagation pays on short rows. These are the numbers of entries that it may take on, shortest rows first.
ROOT_ENTRIES, NODE_ENTRIES = 60_000, 3000
# Rows of at most this many entries are always taken.
_SHORT_ROW_ENTRIES = 8
_MOST_EXTRA_ROUNDS = 100


def linear_system(layout: Layout) -> tuple[Sparse, Floats, Floats]:
    """The rows of the problem, one that defines each argument column, and a free one for the objective."""
    problem, count = layout.problem, len(layout.forms)
    forms, offsets = stack([*layout.forms, problem.objective], layout.width)
    ends = forms.indptr[1:-1]
    data = np.insert(forms.data, ends, -1.0)
    columns = np.insert(forms.indices, ends, problem.width + np.arange(count))
    starts = forms.indptr[1:] + np.minimum(np.arange(1, count + 2), count)
    rows, shape = problem.rows, (problem.rows.shape[0] + count + 1, layout.width)
    entries = np.append(rows.data, data), np.append(rows.indices, columns)
    matrix = sparse.csr_array((*entries, np.append(rows.indptr, rows.nnz + starts)), shape=shape)
    lower = np.concatenate([problem.row_lower, -offsets[:-1], [-np.inf]])
    return matrix, lower, np.concatenate([problem.row_upper, -offsets[:-1], [np.inf]])


def interval_box(layout: Layout, rounding: float = ROUNDING) -> Box:
    """The ranges that follow from the bounds of the variables alone. Domains are not imposed."""
    memo, key = layout.problem.memo, (interval_box, rounding)
    if key not in memo:
        memo[key] = _forward_ranges(layout, rounding)
    return memo[key].copy()


def _forward_ranges(layout: Layout, rounding: float) -> Box:
    problem = layout.problem
    box = Box(np.full(layout.width, -np.inf), np.full(layout.width, np.inf))
    box.lower[: problem.size], box.upper[: problem.size] = problem.lower, problem.upper
    for layer in layout.layers:
        least, most = image_range(layer.matrix, box.lower[layer.support], box.upper[layer.support], rounding)
        box.narrow(layer.arguments, least + layer.offsets, most + layer.offsets, rounding)
        for batch in layer.batches:
            ends = batch.function.interval(box.lower[batch.inputs], box.upper[batch.inputs])
            box.narrow(batch.outputs, *ends, rounding)
    return box


def _open_ends(box: Box) -> int:
    return int(np.count_nonzero(np.isinf(box.lower)) + np.count_nonzero(np.isinf(box.upper)))


class Propagator:
    """Narrows a box without LPs, forwards and backwards through terms and through the shorter rows."""

    def __init__(self, layout: Layout, system: tuple[Sparse, Floats, Floats], scales: Floats, entries: int):
        matrix, lower, upper = system
        self._layout, self._scales = layout, scales
        self._integers = np.flatnonzero(layout.problem.integer)
        positive = [batch.inputs[-1] for batch in layout.batches if batch.function.domain is Domain.positive]
        #: The columns that must be above zero for the terms to be defined.
        self._positive = np.concatenate([np.zeros(0, np.int64), *positive])
        lengths = np.diff(matrix.indptr)
        order = np.argsort(lengths, kind="stable")
        is_short = lengths[order] <= _SHORT_ROW_ENTRIES
        # Even where the short rows exceed the budget, one long row may be all that bounds the variables.
        counted = lengths[order] * ~(is_short & (lengths[order][is_short].sum() > entries))
        is_chosen = is_short | (np.cumsum(counted) <= entries)
        chosen = np.sort(order[is_chosen])
        self._has_objective = chosen[-1:].tolist() == [len(lengths) - 1]
        below = chosen[np.isfinite(lower[chosen])]
        above = chosen[np.isfinite(upper[chosen]) | (chosen == len(lengths) - 1)]
        self._rows = RowPropagator(matrix, lower, upper, below, above)
        #: The columns that the chosen rows can narrow.
        self.columns = self._rows.columns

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
            self._rows.limits[-1] = cutoff - self._layout.problem.objective.constant
        extra_rounds = _MOST_EXTRA_ROUNDS if rounds > 1 else 0
        while rounds > 0:
            before = box.copy()
            self._rows.narrow(box)
            self._through_terms(box)
            if not self.settle(box, before) or (box.upper[self._positive] <= 0).any():
                return False
            # A chain of definitions takes a round for each link, so a round that closes an open end is free.
            if extra_rounds and _open_ends(box) < _open_ends(before):
                extra_rounds -= 1
            elif rounds == 1 or not (box.upper - box.lower < 0.9 * (before.upper - before.lower)).any():
                break
            else:
                rounds -= 1
        return True

    def settle(self, box: Box, before: Box) -> bool:
        """Round the integer bounds and undo crossings that are only rounding. False if the box is empty."""
        # A deduced bound beyond 1e14 times the column's size would only spoil the LP.
        largest = 1e14 * np.maximum(self._scales, np.maximum(before.lower, -before.upper))
        for ends, old, sign in ((box.lower, before.lower, -1), (box.upper, before.upper, 1)):
            np.copyto(ends, old, where=sign * ends > largest)
        if len(self._integers):
            box.lower[self._integers] = np.ceil(box.lower[self._integers] - 10 * INTEGRALITY)
            box.upper[self._integers] = np.floor(box.upper[self._integers] + 10 * INTEGRALITY)
        crossed = (box.lower > box.upper).nonzero()[0]
        if len(crossed):
            lower, upper = box.lower[crossed], box.upper[crossed]
            if not (lower - upper <= LP * (self._scales[crossed] + np.minimum(abs(lower), abs(upper)))).all():
                return False
            box.lower[crossed] = np.clip(upper, before.lower[crossed], before.upper[crossed])
            box.upper[crossed] = np.clip(lower, before.lower[crossed], before.upper[crossed])
        return True
