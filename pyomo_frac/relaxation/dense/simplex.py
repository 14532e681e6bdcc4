"""A simplex around a polytope, cut out by a weighted mean of its packing rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.relaxation.dense.polytope import Polytope

# A sum that cancels to less than this share of its summands is not built upon.
_CANCELLED_SHARE = 1e-3


@dataclass(frozen=True)
class Simplex:
    """The points with `unit @ z = 1` of the cone `z >= 0`, `mean_row @ z[:-1] <= z[-1]`.

    The cone's edges are `e[j] + mean_row[j] * e[-1]` for each variable j, and the last axis `e[-1]`.
    """

    #: The polytope's rows `rows[r] @ z[:-1] <= z[-1]` that have no negative entry.
    rows: Floats
    #: `mean_row` is `weights @ rows`.
    weights: Floats
    mean_row: Floats
    unit: Floats
    #: With an equality, the last axis is no edge.
    is_equality: bool

    @staticmethod
    def around(polytope: Polytope) -> Simplex | None:
        """For a polytope that is not projected. The weights favour the rows that limit most."""
        rows, room, least = polytope.rows, -polytope.rows[:, -1], polytope.rows[:, :-1].min(1)
        is_packing = (least >= 0) & (room > _CANCELLED_SHARE)
        equalities = np.flatnonzero(is_packing & (polytope.limits.row_lower == 0) & (least > 0))
        chosen = equalities[:1] if len(equalities) else np.flatnonzero(is_packing)
        rows = rows[chosen, :-1] / room[chosen, None]
        weights = rows.sum(1) ** 2
        weights /= weights.sum()
        simplex = Simplex(rows, weights, weights @ rows, polytope.unit, len(equalities) > 0)
        return simplex if len(chosen) and (simplex.mean_row > 0).all() else None

    @property
    def centre(self) -> Floats:
        """The mean vertex, before any projection."""
        return np.append(1 / self.mean_row / (len(self.mean_row) + (not self.is_equality)), 1.0)

    def on_edges(self, forms: Floats) -> Floats:
        values = forms[:, :-1] + forms[:, -1:] * self.mean_row
        return values if self.is_equality else np.hstack([values, forms[:, -1:]])

    def at_vertices(self, forms: Floats) -> Floats:
        return self.on_edges(forms) / self.on_edges(self.unit[None])

    def is_positive(self, forms: Floats) -> bool:
        """Whether the forms are clearly positive on every edge."""
        return bool((self.on_edges(forms) > _CANCELLED_SHARE * self.on_edges(np.abs(forms))).all())

    def largest_columns(self) -> Floats:
        units = self.on_edges(self.unit[None])[0]
        last_column = np.append(self.mean_row, 1.0)[: len(units)] / units
        return np.append(1 / units[: len(self.mean_row)], last_column.max())

    def through(self, heights: Floats) -> Floats:
        """The forms that have these values at the vertices."""
        values = heights * self.on_edges(self.unit[None])
        constants = np.zeros((len(values), 1)) if self.is_equality else values[:, -1:]
        return np.hstack([values[:, : len(self.mean_row)] - constants * self.mean_row, constants])
