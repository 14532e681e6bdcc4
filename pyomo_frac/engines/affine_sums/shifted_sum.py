"""A sum of affine ratios whose numerators are shifted to be positive, with their first ranges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.engines.affine_sums.shifts import Shifts, are_flat
from pyomo_frac.relaxation.dense.polytope import Polytope
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.relaxation.dense.simplex import Budgets
from pyomo_frac.subsolvers.lp.program import Resources

# Projection turns bounds into rows, which pays while only so many can bind at once.
_FEW_BINDING = 15


@dataclass(frozen=True)
class ShiftedSum:
    """The objective is at least, and up to rounding, `offset + scale * (weights @ (u / d) + linear @ z)`.

    Here u = tops @ z and d = bottoms @ z.
    """

    polytope: Polytope
    budgets: Budgets | None
    tops: Floats
    #: The size of the summands that each row of `tops` was made from. For the other forms it is one.
    top_sizes: Floats
    bottoms: Floats
    weights: Floats
    linear: Floats
    scale: float
    offset: float
    #: The lower and upper ends of sqrt(u) on the polytope.
    roots: Floats
    #: The ends of sqrt(u) / d at some vertices.
    positions: Floats
    #: The columns that those vertices use.
    used_columns: Ints

    @property
    def count(self) -> int:
        return len(self.weights)

    def levels(self, points: Floats) -> Floats:
        """The objective, without offset and scale, at the point in each row. Infinity at a pole."""
        bottoms = points @ self.bottoms.T
        levels = (points @ self.tops.T / bottoms) @ self.weights + points @ self.linear
        return np.where(bottoms.min(1) > 0, levels, np.inf)


def _projected_if_it_pays(
    polytope: Polytope, budgets: Budgets | None, bottoms: Floats
) -> tuple[Polytope, Budgets | None]:
    """Fixing the mean of the denominators takes out what they have in common."""
    binding = len(polytope.capped)
    if budgets is not None:
        if are_flat(budgets.at_vertices(bottoms, budgets.usual_load)).all():
            return polytope, budgets
        shares = budgets.usual_load[polytope.capped] * polytope.upper[polytope.capped]
        binding = int(np.count_nonzero(np.cumsum(np.sort(shares)) <= 1))
    if binding > _FEW_BINDING or (projected := polytope.projected(bottoms.mean(0))) is None:
        return polytope, budgets
    if budgets is None or not budgets.is_positive(projected.unit[None], budgets.usual_load):
        return projected, None
    return projected, replace(budgets, unit=projected.unit)


def shifted_sum(
    problem: Problem, ratios: Sequence[tuple[Affine, Affine]], rest: Affine, resources: Resources
) -> ShiftedSum | None:
    """The sum of `ratios` and `rest` over the problem's rows. None unless all ranges are finite."""
    if (polytope := Polytope.of(problem)) is None:
        return None
    forms, factors = polytope.forms(
        [*(form for pair in ratios for form in pair), rest.scaled(1, -rest.constant)]
    )
    tops, bottoms, linear = forms[:-1:2], forms[1::2].copy(), forms[-1]
    budgets = Budgets.of(polytope)
    if len(rest.columns) == 0:
        polytope, budgets = _projected_if_it_pays(polytope, budgets, bottoms)
    region = Region(polytope, resources)
    found = Shifts(tops, bottoms, region, budgets)
    if not (region.close_ranges(budgets) and found.find()):
        return None
    tops, weights = tops + found.shifts[:, None] * bottoms, factors[:-1:2] / factors[1::2]
    offset = rest.constant - float(weights @ found.shifts)
    offset -= ROUNDING * (abs(offset) + float(weights @ np.abs(found.shifts)))
    # A power of four, so that the roots scale without rounding too.
    root_sizes = power_of_two(np.sqrt(np.abs(tops).max(1)))
    sizes = root_sizes**2
    weights, linear_size = weights * sizes, factors[-1] * linear.any()
    scale = max(float(weights.max()), linear_size)
    roots = np.sqrt(found.ranges) / root_sizes * np.array([[1 - ROUNDING], [1 + ROUNDING]])
    return ShiftedSum(
        polytope,
        budgets,
        tops / sizes[:, None],
        (1 + np.abs(found.shifts)) / sizes,
        bottoms,
        weights / scale,
        linear * (linear_size / scale),
        scale,
        offset,
        roots,
        found.positions / root_sizes,
        region.used_columns,
    )
