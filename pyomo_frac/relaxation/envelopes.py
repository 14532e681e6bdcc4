"""The rows that bound the nonconvex sides of the terms, and follow the box."""

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.layout import Batch, Layout
from pyomo_frac.core.terms import Cuts, RootRatio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.relaxation.enforced_sides import EnforcedSides
from pyomo_frac.subsolvers.lp.program import LinearProgram

# A row whose limit exceeds its largest scaled entry by this factor is of no use to an LP solver.
_MOST_LIMIT_FACTOR = 1e14


def usable_rows(coefficients: Floats, limits: Floats, scales: Floats) -> tuple[Floats, Mask]:
    """The limits of some rows, rounded outward, and which of the rows are usable."""
    usable = np.abs(limits) < _MOST_LIMIT_FACTOR * (np.abs(coefficients) * scales).max(1)
    usable &= np.isfinite(coefficients).all(1)
    return limits + 0.1 * NOISE * np.abs(limits), usable


class Envelopes:
    """A fixed set of LP rows whose numbers are rewritten for each box."""

    def __init__(
        self, layout: Layout, enforced_sides: EnforcedSides, program: LinearProgram, box: Box
    ) -> None:
        self._program = program
        self._root_ratios = {b: b.function for b in layout.batches if isinstance(b.function, RootRatio)}
        usual = [ratio.position(program.scales[batch.inputs]) for batch, ratio in self._root_ratios.items()]
        #: For each root ratio, the range of sqrt(u)/d over which its tangents are spread.
        self.tangent_ranges: Floats = np.hstack([np.zeros(0), *usual]) * [[0.0], [3.0]]
        ends = np.cumsum([0] + [len(batch.outputs) for batch in self._root_ratios])
        self._places = {batch: slice(*ends[k : k + 2]) for k, batch in enumerate(self._root_ratios)}
        #: Each batch with rows, the kept (row, term) pairs of its envelope, and their columns.
        self._parts: list[tuple[Batch, tuple[Ints, ...], Ints]] = []
        for batch in layout.batches:
            sides = self._envelope(batch, box).sides
            kept = np.array([enforced_sides.on(side)[batch.outputs] for side in sides]).nonzero()
            if len(kept[0]):
                self._parts.append((batch, kept, batch.columns.T[kept[1]]))
        self._rows = np.arange(sum(len(columns) for *_, columns in self._parts)) + program.added
        if self._parts:
            tables = [columns for *_, columns in self._parts]
            lengths = np.concatenate([np.full(len(table), table.shape[1]) for table in tables])
            columns = np.concatenate([table.ravel() for table in tables])
            program.add_rows(np.concatenate([[0], np.cumsum(lengths)]), columns, *self._numbers(box))

    def focus_on(self, points: Floats) -> None:
        """Move the root ratios' tangents to where these points, one in each column, lie."""
        if self._root_ratios:
            positions = np.vstack([f.position(points[b.inputs]) for b, f in self._root_ratios.items()])
            least, most = np.fmin.reduce(positions, axis=1), np.fmax.reduce(positions, axis=1)
            margin = 0.05 * (most - least) + (1e-6 if points.shape[1] > 1 else 0.02) * most
            ranges = np.array([np.maximum(least - margin, 0.0), most + margin])
            self.tangent_ranges = np.where(np.isfinite(ranges).all(0), ranges, self.tangent_ranges)

    def _envelope(self, batch: Batch, box: Box) -> Cuts:
        lower, upper = box.lower[batch.columns], box.upper[batch.columns]
        if isinstance(batch.function, RootRatio):
            ranges = self.tangent_ranges[:, self._places[batch]]
            return batch.function.spread_tangents(lower[:-1], upper[:-1], ranges)
        return batch.function.envelope(lower[:-1], upper[:-1], lower[-1], upper[-1])

    def _numbers(self, box: Box) -> tuple[Floats, Floats]:
        values, sides = [], []
        for batch, (rows, terms), columns in self._parts:
            cuts = self._envelope(batch, box)
            coefficients, scales = cuts.coefficients[rows, :, terms], self._program.scales[columns]
            limits, usable = usable_rows(coefficients, cuts.limits[rows, terms], scales)
            if not usable.all():
                coefficients[~usable], limits[~usable] = 1 / scales[~usable], np.inf
            values.append(coefficients.ravel())
            sides.append(limits)
        return np.concatenate(values), np.concatenate(sides)

    def follow(self, box: Box) -> None:
        if self._parts:
            self._program.update_rows(self._rows, *self._numbers(box))
