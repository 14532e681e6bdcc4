"""Simplices around a polytope, each cut out by a weighted mean of its budget rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.relaxation.dense.polytope import Polytope

# A sum that cancels to less than this share of its summands is not built upon.
_CANCELLED = 1e-3


@dataclass(frozen=True)
class Budgets:
    """Rows `loads[r] @ z[:-1] <= z[-1]` without a negative entry.

    A mean `load` of these rows cuts out a cone. Its edges are `e[j] + load[j] * e[-1]` for each variable j,
    and the anchor's axis. Its points with `unit @ z = 1` are a simplex.
    """

    loads: Floats
    unit: Floats
    #: With an equality the anchor's axis is no edge.
    is_equality: bool

    @staticmethod
    def of(polytope: Polytope) -> Budgets | None:
        """The budgets of a polytope that is not projected."""
        rows, room, least = polytope.rows, -polytope.rows[:, -1], polytope.rows[:, :-1].min(1)
        is_budget = (least >= 0) & (room > _CANCELLED)
        equalities = np.flatnonzero(is_budget & (polytope.limits.row_lower == 0) & (least > 0))
        chosen = equalities[:1] if len(equalities) else np.flatnonzero(is_budget)
        budgets = Budgets(rows[chosen, :-1] / room[chosen, None], polytope.unit, len(equalities) > 0)
        return budgets if len(chosen) and (budgets.usual_load > 0).all() else None

    @cached_property
    def usual_shares(self) -> Floats:
        """Weights for the rows that favour those which limit most."""
        totals = self.loads.sum(1) ** 2
        return totals / totals.sum()

    @cached_property
    def usual_load(self) -> Floats:
        return self.usual_shares @ self.loads

    @property
    def centre(self) -> Floats:
        """The mean vertex of the usual simplex, before any projection."""
        return np.append(1 / self.usual_load / (len(self.usual_load) + (not self.is_equality)), 1.0)

    def on_edges(self, forms: Floats, load: Floats) -> Floats:
        values = forms[:, :-1] + forms[:, -1:] * load
        return values if self.is_equality else np.hstack([values, forms[:, -1:]])

    def at_vertices(self, forms: Floats, load: Floats) -> Floats:
        return self.on_edges(forms, load) / self.on_edges(self.unit[None], load)

    def is_positive(self, forms: Floats, load: Floats) -> bool:
        """Whether the forms are clearly positive on every edge."""
        return bool((self.on_edges(forms, load) > _CANCELLED * self.on_edges(np.abs(forms), load)).all())

    def largest_columns(self) -> Floats:
        """The largest value of each column on the usual simplex."""
        units = self.on_edges(self.unit[None], self.usual_load)[0]
        anchors = np.append(self.usual_load, 1.0)[: len(units)] / units
        return np.append(1 / units[: len(self.usual_load)], anchors.max())

    def through(self, heights: Floats, load: Floats) -> Floats:
        """The forms that have these values at the vertices."""
        values = heights * self.on_edges(self.unit[None], load)
        on_anchor = np.zeros((len(values), 1)) if self.is_equality else values[:, -1:]
        return np.hstack([values[:, : len(load)] - on_anchor * load, on_anchor])
