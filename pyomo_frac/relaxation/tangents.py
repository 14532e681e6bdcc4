"""The pool of tangents on the convex sides of the terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask, Sparse
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.layout import Batch, Layout
from pyomo_frac.core.terms import Absolute, Curve, LocallyCut, Norm, Perspective, RootRatio, Univariate
from pyomo_frac.core.tolerances import LP, NOISE
from pyomo_frac.relaxation.enforced_sides import EnforcedSides
from pyomo_frac.relaxation.envelopes import usable_rows
from pyomo_frac.subsolvers.lp.program import LinearProgram

# A tangent leaves the pool after it was slack in this many LPs in a row.
_MOST_IDLE_LPS = 25
# A grid has at most this many tangents for each term, and for all together.
_GRID_PER_TERM, _GRID_ROWS = 10, 300


class Proposal(NamedTuple):
    """Tangents of some terms of one batch, one in each row. A row's last column is its term."""

    columns: Ints
    coefficients: Floats
    limits: Floats
    #: For each tangent: a column, and the ends of the range of that column on which it holds.
    guards: Floats
    violations: Floats


class Tangents:
    """The LP rows from `first` on: tangents, each with its age and the range in which it holds."""

    def __init__(
        self, layout: Layout, enforced_sides: EnforcedSides, program: LinearProgram, box: Box
    ) -> None:
        self._program, self.first = program, program.added
        #: A batch, a side, and the columns of its terms that are enforced on that side.
        self._enforced: list[tuple[Batch, int, Ints]] = []
        for batch in layout.batches:
            for side in (1, -1) if isinstance(batch.function, LocallyCut) else (batch.function.curvature,):
                if side and (chosen := enforced_sides.on(side)[batch.outputs]).any():
                    self._enforced.append((batch, int(side), batch.columns[:, chosen]))
        #: The terms with no other rows on their convex side; those whose tangents hold only locally; norms.
        self.essential, self.local, self._norms = np.zeros((3, layout.width), dtype=bool)
        #: All but the curves, each of whose tangents takes as long as several LPs.
        self.quick = np.ones(layout.width, dtype=bool)
        for batch, _, columns in self._enforced:
            self.essential[columns[-1]] = not isinstance(batch.function, RootRatio)
            self.local[batch.outputs] = isinstance(batch.function, LocallyCut)
            self.quick[batch.outputs] = not isinstance(batch.function, Curve)
            self._norms[batch.outputs] = isinstance(batch.function, Norm)
        self._ages: Floats = np.zeros(0)
        self._guards: Floats = np.zeros((3, 0))
        for batch, side, columns in self._enforced:
            for at in batch.function.first_tangents(box.lower[columns[:-1]], box.upper[columns[:-1]]):
                self.add(self._tangents(batch, side, columns, at, box))
        # These keep the LP bounded, so they stay. A piecewise linear function needs no others.
        self._ages[:] = -np.inf
        self._enforced = [entry for entry in self._enforced if not isinstance(entry[0].function, Absolute)]

    def __bool__(self) -> bool:
        return bool(self._enforced)

    @cached_property
    def are_essential(self) -> bool:
        return bool(self.essential.any())

    @cached_property
    def are_curved(self) -> bool:
        """Whether some essential ones belong to a function that is not piecewise linear."""
        return any(self.essential[batch.outputs].any() for batch, _, _ in self._enforced)

    def _tangents(
        self, batch: Batch, side: int, columns: Ints, at: Floats, box: Box, z: Floats | None = None
    ) -> list[Proposal]:
        """The usable tangents `at` some arguments, if there are any. With `z`, only those that cut it off."""
        cuts = batch.function.tangents(at, box.lower[columns[:-1]], box.upper[columns[:-1]], side)
        if cuts is None:
            return []
        table, coefficients, scales = columns.T, cuts.coefficients[0].T, self._program.scales[columns.T]
        limits, usable = usable_rows(coefficients, cuts.limits[0], scales)
        violations = np.zeros(len(table))
        if z is not None:
            violations = (coefficients * z[table]).sum(1) - limits
            usable &= violations > 2 * LP * (np.abs(coefficients) * scales).max(1)
        if not usable.any():
            return []
        first = table[usable, 0]
        guards = np.array([first, box.lower[first], box.upper[first]])
        if not isinstance(batch.function, LocallyCut):
            guards[1], guards[2] = -np.inf, np.inf
        return [Proposal(table[usable], coefficients[usable], limits[usable], guards, violations[usable])]

    def add(self, proposals: list[Proposal], wanted: Mask | None = None) -> bool:
        """Add the proposed rows, or those of the `wanted` terms. False if there are none."""
        parts = []
        for table, coefficients, limits, guards, _ in proposals:
            kept = slice(None) if wanted is None else wanted[table[:, -1]]
            present = coefficients[kept] != 0
            entries = present.sum(1), table[kept][present], coefficients[kept][present]
            parts.append((*entries, limits[kept], guards[:, kept]))
        if not any(len(part[0]) for part in parts):
            return False
        lengths, columns, values, limits, guards = map(np.hstack, zip(*parts, strict=True))
        self._program.add_rows(np.concatenate([[0], np.cumsum(lengths)]), columns, values, limits)
        self._guards = np.hstack([self._guards, guards])
        self._ages = np.concatenate([self._ages, np.zeros(len(limits))])
        return True

    def _made_at(self, at: Floats, box: Box, wanted: Mask | None, z: Floats | None) -> list[Proposal]:
        proposals = []
        for batch, side, columns in self._enforced:
            if wanted is not None:
                columns = columns[:, wanted[columns[-1]]]
            if columns.size:
                proposals += self._tangents(batch, side, columns, at[columns[:-1]], box, z)
        return proposals

    def add_at(self, z: Floats, box: Box) -> None:
        """Add a tangent of every term at `z`, whether it cuts anything off or not."""
        self.add(self._made_at(z, box, self.essential, None))

    def add_grid(self, box: Box) -> None:
        """Spread tangents over the ranges, so that a MILP solver sees each term nearly as it is."""
        smooth = [e for e in self._enforced if isinstance(e[0].function, Univariate | Perspective)]
        count = min(_GRID_PER_TERM, _GRID_ROWS // max(sum(columns.shape[1] for *_, columns in smooth), 1))
        for batch, side, columns in smooth:
            lower, upper = box.lower[columns[:-1]], box.upper[columns[:-1]]
            for share in (np.arange(count) + 0.5) / max(count, 1):
                at = upper.copy()
                evenly = lower[0] + (upper[0] - lower[0]) * share ** (1 + batch.function.restricts)
                geometrically = lower[0] * (upper[0] / lower[0]) ** share
                at[0] = np.where(lower[0] > 1e-4 * upper[0], geometrically, evenly)
                self.add(self._tangents(batch, side, columns, at, box))

    def propose(self, z: Floats, box: Box, wanted: Mask | None = None) -> list[Proposal]:
        """The tangents at `z` that cut it off."""
        return self._made_at(z, box, wanted, z)

    def separate(self, z: Floats, box: Box, wanted: Mask | None = None) -> bool:
        """Cut off `z`. False if no tangent does."""
        return self.add(self.propose(z, box, wanted))

    def separate_near(self, z: Floats, box: Box, best: Floats) -> None:
        """Cut off `z` by tangents near the incumbent, with which norms converge far sooner."""
        if self._norms.any():
            self.add(self._made_at(0.98 * best + 0.02 * z, box, self._norms, z))

    def add_global(self, rows: Sparse, limits: Floats) -> None:
        """Append tangents that hold everywhere, and that were made elsewhere."""
        if len(limits):
            limits = limits + 0.1 * NOISE * np.abs(limits)
            self.add_foreign(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data, limits)
            self._ages[-len(limits) :] = 0.0

    def add_foreign(self, starts: Ints, columns: Ints, values: Floats, limits: Floats) -> None:
        """Append rows of the caller's own, which are never deleted."""
        self._program.add_rows(starts, columns, values, limits)
        self._ages = np.concatenate([self._ages, np.full(len(limits), np.nan)])
        self._guards = np.hstack([self._guards, np.tile([[0.0], [-np.inf], [np.inf]], len(limits))])

    @property
    def foreign_rows(self) -> Ints:
        """Where the caller's rows now are among the added rows of the LP."""
        return self.first + np.flatnonzero(np.isnan(self._ages))

    @contextmanager
    def temporarily(self) -> Iterator[None]:
        """Delete afterwards the rows that are added meanwhile."""
        count = len(self._ages)
        yield
        self._program.delete_rows(self.first + np.arange(count, len(self._ages)))
        self._ages, self._guards = self._ages[:count], self._guards[:, :count]

    def age(self, z: Floats) -> None:
        if len(self._ages) == 0:
            return
        slack = self._program.slacks(z)[self.first :] > 100 * LP
        self._ages = np.where(slack, self._ages + 1, np.minimum(self._ages, 0.0))

    def prune(self, box: Box) -> None:
        """Delete the rows that do not hold on `box`, and long-idle ones once there are many."""
        if len(self._ages) == 0:
            return
        columns = self._guards[0].astype(np.int64)
        gone = (box.lower[columns] < self._guards[1]) | (box.upper[columns] > self._guards[2])
        idle = self._ages > _MOST_IDLE_LPS
        if idle.sum() > 20 + 0.2 * len(idle):
            gone |= idle
        if gone.any():
            self._program.delete_rows(self.first + gone.nonzero()[0])
            self._ages, self._guards = self._ages[~gone], self._guards[:, ~gone]
