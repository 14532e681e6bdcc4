"""A sum of affine ratios whose numerators are shifted to be positive, with their first ranges."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.engines.affine_sums.shifts import shifts_of
from pyomo_frac.presolve.structure import affine_ratios
from pyomo_frac.relaxation.dense.polytope import Polytope
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.relaxation.dense.simplex import Simplex
from pyomo_frac.relaxation.enclosing_simplex import is_flat
from pyomo_frac.subsolvers.lp.program import Resources

# Projection turns bounds into rows, which pays only if at most this many can bind at once.
_MOST_BINDING = 15


@dataclass(frozen=True)
class ShiftedSum:
    """The objective is at least, and up to rounding, `offset + scale * (weights @ (u / d) + linear @ z)`.

    Here u = tops @ z and d = bottoms @ z.
    """

    polytope: Polytope
    simplex: Simplex | None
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


def _projected(
    polytope: Polytope, simplex: Simplex | None, bottoms: Floats
) -> tuple[Polytope, Simplex | None]:
    """The projective form where it pays. Fixing the denominators' mean divides out what they share."""
    binding = len(polytope.capped)
    if simplex is not None:
        if all(map(is_flat, simplex.at_vertices(bottoms))):
            return polytope, simplex
        shares = simplex.mean_row[polytope.capped] * polytope.upper[polytope.capped]
        binding = int(np.count_nonzero(np.cumsum(np.sort(shares)) <= 1))
    if binding > _MOST_BINDING or (projected := polytope.projected(bottoms.mean(0))) is None:
        return polytope, simplex
    if simplex is None or not simplex.is_positive(projected.unit[None]):
        return projected, None
    return projected, replace(simplex, unit=projected.unit)


def shifted_sum(problem: Problem, resources: Resources) -> ShiftedSum | None:
    """The objective of a problem that is a sum of affine ratios. None unless all ranges are finite."""
    if (polytope := Polytope.of(problem)) is None:
        return None
    ratios = affine_ratios(problem).structure
    rest, count = ratios.linear, len(ratios.tops)
    forms, factors = polytope.forms([*ratios.tops, *ratios.bottoms, rest.scaled(1, -rest.constant)])
    tops, bottoms, linear, simplex = forms[:count], forms[count:-1], forms[-1], Simplex.around(polytope)
    if len(rest.columns) == 0:
        polytope, simplex = _projected(polytope, simplex, bottoms)
    region = Region(polytope, resources)
    if not region.close_ranges(simplex) or (found := shifts_of(tops, bottoms, region, simplex)) is None:
        return None
    shifts, ranges, positions = found[0], found[1:3], found[3:]
    tops, weights = tops + shifts[:, None] * bottoms, factors[:count] / factors[count:-1]
    offset = rest.constant - float(weights @ shifts)
    offset -= ROUNDING * (abs(offset) + float(weights @ np.abs(shifts)))
    # A power of four, so that the roots scale without rounding too.
    root_sizes = power_of_two(np.sqrt(np.abs(tops).max(1)))
    sizes = root_sizes**2
    weights, linear_size = weights * sizes, factors[-1] * linear.any()
    scale = max(float(weights.max()), linear_size)
    return ShiftedSum(
        polytope,
        simplex,
        tops=tops / sizes[:, None],
        top_sizes=(1 + np.abs(shifts)) / sizes,
        bottoms=bottoms,
        weights=weights / scale,
        linear=linear * (linear_size / scale),
        scale=scale,
        offset=offset,
        roots=np.sqrt(ranges) / root_sizes * np.array([[1 - ROUNDING], [1 + ROUNDING]]),
        positions=positions / root_sizes,
        used_columns=np.flatnonzero(np.any(region.vertices, axis=0)),
    )
