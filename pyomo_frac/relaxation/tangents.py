"""The pool of tangents on the convex sides of the terms."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask, Sparse
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.layout import Batch, Layout
from pyomo_frac.core.terms import Absolute, Curve, Cuts, LocallyCut, Norm, Perspective, RootRatio, Univariate
from pyomo_frac.core.tolerances import LP, NOISE
from pyomo_frac.relaxation.enforced_sides import EnforcedSides
from pyomo_frac.relaxation.envelopes import usable_rows
from pyomo_frac.subsolvers.lp.program import LinearProgram

# A tangent leaves the pool after it was slack in this many LPs in a row.
_PATIENCE = 25
# A grid has at most this many tangents for each term, and for all together.
_GRID, _GRID_ROWS = 10, 300


class Proposal(NamedTuple):
    """Tangents of some terms of one batch, one a line. The last column of a line is its term."""

    columns: Ints
    coefficients: Floats
    limits: Floats
    guards: Floats
    violations: Floats


class Tangents:
    """The LP rows from `first` on: tangents, each with its age and the range in which it holds."""

    def __init__(
        self, layout: Layout, enforced_sides: EnforcedSides, program: LinearProgram, box: Box
    ) -> None:
        self._program, self.first = program, program.added
        self._enforced = [
            (batch, side, terms)
            for batch in layout.batches
            for side in (
                (1, -1) if isinstance(batch.function, LocallyCut) else (int(batch.function.curvature),)
            )
            if side and len(terms := np.flatnonzero(enforced_sides.on(side)[batch.outputs]))
        ]
        #: The terms whose convex part has no rows but these; those with local tangents; and the norms.
        self.essential, self.local, self._wide = np.zeros((3, layout.width), dtype=bool)
        #: All but the curves, each of whose tangents takes as long as several LPs.
        self.quick = np.ones(layout.width, dtype=bool)
        for batch, _, terms in self._enforced:
            self.essential[batch.outputs[terms]] = not isinstance(batch.function, RootRatio)
            self.local[batch.outputs] = isinstance(batch.function, LocallyCut)
            self.quick[batch.outputs] = not isinstance(batch.function, Curve)
            self._wide[batch.outputs] = isinstance(batch.function, Norm)
        self._ages: Floats = np.zeros(0)
        #: The column, lower end and upper end of the range of each row.
        self._guards: Floats = np.zeros((3, 0))
        for batch, side, terms in self._enforced:
            columns = batch.columns[:, terms]
            lower, upper = box.lower[columns[:-1]], box.upper[columns[:-1]]
            for arguments in batch.function.first_tangents(lower, upper):
                cuts = batch.function.tangents(arguments, lower, upper, side)
                self.add(self._proposals([(batch, columns, cuts)], box, None))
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
        """Whether some essential ones belong to a function that is more than a kink."""
        return any(self.essential[batch.outputs].any() for batch, _, _ in self._enforced)

    def _proposals(
        self, made: Iterable[tuple[Batch, Ints, Cuts | None]], box: Box, z: Floats | None
    ) -> list[Proposal]:
        """The usable rows, and with `z` only those that cut it off."""
        proposals, scales = [], self._program.scales
        for batch, columns, cuts in made:
            if cuts is None:
                continue
            table = columns.T
            coefficients, limits, usable = usable_rows(cuts.coefficients[0].T, cuts.limits[0], scales[table])
            violations = np.zeros(len(table))
            if z is not None:
                violations = (coefficients * z[table]).sum(1) - limits
                usable &= violations > 2 * LP * (np.abs(coefficients) * scales[table]).max(1)
            if usable.any():
                first = table[usable, 0]
                guards = np.array([first, box.lower[first], box.upper[first]])
                if not isinstance(batch.function, LocallyCut):
                    guards[1], guards[2] = -np.inf, np.inf
                proposals.append(
                    Proposal(table[usable], coefficients[usable], limits[usable], guards, violations[usable])
                )
        return proposals

    def add(self, proposals: list[Proposal], wanted: Mask | None = None) -> bool:
        """Add the proposed rows, or those of the `wanted` terms. False if there are none."""
        parts = []
        for table, coefficients, limits, guards, _ in proposals:
            kept = slice(None) if wanted is None else wanted[table[:, -1]]
            present = coefficients[kept] != 0
            parts.append(
                (
                    present.sum(1),
                    table[kept][present],
                    coefficients[kept][present],
                    limits[kept],
                    guards[:, kept],
                )
            )
        if not any(len(part[0]) for part in parts):
            return False
        lengths, columns, values, limits, guards = map(np.hstack, zip(*parts, strict=True))
        self._program.add_rows(np.concatenate([[0], np.cumsum(lengths)]), columns, values, limits)
        self._guards = np.hstack([self._guards, guards])
        self._ages = np.concatenate([self._ages, np.zeros(len(limits))])
        return True

    def _made_at(self, z: Floats, box: Box, wanted: Mask | None) -> Iterator[tuple[Batch, Ints, Cuts | None]]:
        for batch, side, terms in self._enforced:
            columns = batch.columns[:, terms]
            if wanted is not None:
                columns = columns[:, wanted[columns[-1]]]
            if columns.size:
                inputs = columns[:-1]
                yield (
                    batch,
                    columns,
                    batch.function.tangents(z[inputs], box.lower[inputs], box.upper[inputs], side),
                )

    def add_at(self, z: Floats, box: Box) -> None:
        """Lay a tangent on every term at a point that is worth being exact at."""
        self.add(self._proposals(self._made_at(z, box, self.essential), box, None))

    def add_grid(self, box: Box) -> None:
        """Spread tangents over the ranges, so that a MILP solver sees each term nearly as it is."""
        smooth = [e for e in self._enforced if isinstance(e[0].function, Univariate | Perspective)]
        count = min(_GRID, _GRID_ROWS // max(sum(len(terms) for *_, terms in smooth), 1))
        for batch, side, terms in smooth:
            columns = batch.columns[:, terms]
            lower, upper = box.lower[columns[:-1]], box.upper[columns[:-1]]
            for share in (np.arange(count) + 0.5) / max(count, 1):
                at = upper.copy()
                evenly = lower[0] + (upper[0] - lower[0]) * share ** (1 + batch.function.restricts)
                at[0] = np.where(
                    lower[0] > 1e-4 * upper[0], lower[0] * (upper[0] / lower[0]) ** share, evenly
                )
                self.add(
                    self._proposals(
                        [(batch, columns, batch.function.tangents(at, lower, upper, side))], box, None
                    )
                )

    def propose(
        self, z: Floats, box: Box, wanted: Mask | None = None, at: Floats | None = None
    ) -> list[Proposal]:
        """The tangents that cut off `z`, made `at` a point that is by default `z` itself."""
        return self._proposals(self._made_at(z if at is None else at, box, wanted), box, z)

    def separate(self, z: Floats, box: Box, wanted: Mask | None = None) -> bool:
        """Cut off `z`. False if no tangent does."""
        return self.add(self.propose(z, box, wanted))

    def separate_near(self, z: Floats, box: Box, best: Floats) -> None:
        """Cuts near the incumbent settle a many-dimensional term far sooner than those at LP vertices."""
        if self._wide.any():
            self.add(self.propose(z, box, self._wide, at=0.98 * best + 0.02 * z))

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
        idle = self._ages > _PATIENCE
        if idle.sum() > 20 + 0.2 * len(idle):
            gone |= idle
        if gone.any():
            self._program.delete_rows(self.first + gone.nonzero()[0])
            self._ages, self._guards = self._ages[~gone], self._guards[:, ~gone]
