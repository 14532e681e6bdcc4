"""Cells that cover every block, and are split where a support function needs them finer."""

from functools import partial

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.boxes import Box
from pyomo_frac.engines.outcome_search.block_sums import BlockTable, ranks_in
from pyomo_frac.engines.outcome_search.cells import Cells
from pyomo_frac.run.state import Run

MOST_STORED_NUMBERS = 3e7
#: The Python around a round of splits, in arithmetic steps.
WORK_PER_ROUND = 150_000
_PARTS_PER_SPLIT = 4
# A round splits as many cells of each block as keep its arrays within about this many columns, and 2 to 16.
_COLUMNS_PER_ROUND = 4000
# A range whose ends differ by more than this factor is split evenly in its logarithm.
_WIDE_FACTOR = 30


class Covering:
    """The cells are in the order of their blocks, and those of block k begin at `starts[k]`."""

    def __init__(self, table: BlockTable, box: Box, run: Run, with_ranges: bool = False) -> None:
        self._table, self._run = table, run
        self._enclose = partial(table.cell_maker().cells, with_ranges=with_ranges)
        self._ends = [table.by_slot(ends)[..., None] for ends in (box.lower, box.upper)]
        self._splits_per_block = int(np.clip(_COLUMNS_PER_ROUND // table.inner.width, 2, 16))
        self._keep(self._enclose(self._ends[0], self._ends[1], np.ones((table.blocks, 1), dtype=bool)))

    def _keep(self, cells: Cells) -> None:
        self.cells, self.starts = cells, np.searchsorted(cells.block, np.arange(self._table.blocks + 1))
        #: Whether the rows of some block leave it no cell.
        self.is_empty = not np.diff(self.starts).all()

    def refine(self, is_coarse: Mask, order: Floats) -> bool:
        """Split the coarse cells of each block that come first in `order`. False if none was split."""
        cells, places = self.cells, np.flatnonzero(is_coarse)
        self._run.clock.check()
        if not len(places) or sum(array.size for array in cells) > MOST_STORED_NUMBERS:
            return False
        places = places[np.argsort(order[places], kind="stable")]
        ranks = ranks_in(cells.block[places])
        places, ranks = places[ranks < self._splits_per_block], ranks[ranks < self._splits_per_block]
        block, boxes = cells.block[places], (ranks.max() + 1) * _PARTS_PER_SPLIT
        lower, upper = (np.repeat(0.5 * (self._ends[0] + self._ends[1]), boxes, axis=2) for _ in range(2))
        is_wanted = np.zeros((self._table.blocks, boxes), dtype=bool)
        at = block[:, None], ranks[:, None] * _PARTS_PER_SPLIT + np.arange(_PARTS_PER_SPLIT)
        lower[:, at[0], at[1]], upper[:, at[0], at[1]], is_wanted[at] = self._parts(places)
        new = self._enclose(lower, upper, is_wanted)
        self._run.resources.array_work += WORK_PER_ROUND + 10 * boxes * self._table.inner.width
        merged = Cells(*(np.concatenate(pair, axis=-1) for pair in zip(cells, new, strict=True)))
        kept = np.delete(np.arange(len(merged.block)), places)
        self._keep(merged.take(kept[np.argsort(merged.block[kept], kind="stable")]))
        return True

    def _parts(self, places: Ints) -> tuple[Floats, Floats, Mask]:
        """The ends of the parts that cover each cell, and which parts are not mere repeats."""
        cells, each = self.cells, np.arange(len(places))
        lower, upper, block = cells.lower[:, places], cells.upper[:, places], cells.block[places]
        is_integer = self._table.by_slot(self._table.inner.integer)[:, block]
        spans = (self._ends[1] - self._ends[0])[:, block, 0]
        spans = np.where(self._ends[0][:, block, 0] > 0, np.minimum(spans, upper), spans)
        slot = np.where(upper > lower, (upper - lower) / spans * (1 + 3 * is_integer), 0.0).argmax(0)
        start, end, is_integer = (array[slot, each, None] for array in (lower, upper, is_integer))
        shares, end = np.linspace(0, 1, _PARTS_PER_SPLIT + 1), end + is_integer
        is_wide = (start > 0) & (end > _WIDE_FACTOR * start)
        marks = np.where(is_wide, start * (end / start) ** shares, start + (end - start) * shares)
        marks = np.clip(np.where(is_integer, np.round(marks), marks), start, end)
        marks[:, :1], marks[:, -1:] = start, end
        lower, upper = (np.repeat(ends[..., None], _PARTS_PER_SPLIT, axis=2) for ends in (lower, upper))
        lower[slot, each], upper[slot, each] = marks[:, :-1], marks[:, 1:] - is_integer
        is_new = marks[:, 1:] > marks[:, :-1]
        is_new[:, 0] |= ~is_new.any(1)
        return np.minimum(lower, upper), upper, is_new
