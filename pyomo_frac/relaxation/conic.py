"""Solves a relaxation with its convex terms as cones, in place of many rounds of tangents.

The multipliers of each cone give one tangent. With those rows in the LP, the conic solver's multipliers are
duals of the LP, and the safe bound checks them like any others.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Bounds, Floats, Mask
from pyomo_frac.core.problem import Affine
from pyomo_frac.relaxation.cones import cones_of
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.subsolvers.conic import Cones, Kind, minimize_over_cones
from pyomo_frac.subsolvers.lp.program import Solution, row_factors_of
from pyomo_frac.subsolvers.protocol import Outcome

# Tangents whose multipliers are below this share of the largest are left out.
_NEGLIGIBLE_SHARE = 1e-13


class _Sides(NamedTuple):
    """Some sides of the LP's rows as a cone, with the factor that each row was multiplied by."""

    cones: Cones
    chosen: Mask
    factors: Floats


class ConicSolver:
    def __init__(self, relaxation: Relaxation, with_ranges: bool) -> None:
        """Without `with_ranges`, the solver gets only the variables' own bounds, which is faster."""
        self._relaxation, self._with_ranges = relaxation, with_ranges
        self._cones = []
        for batch in relaxation.layout.batches:
            is_enforced = relaxation.enforced_sides.on(batch.function.curvature)[batch.outputs]
            columns = batch.columns[:, is_enforced]
            if is_enforced.any() and (cones := cones_of(batch.function, columns, relaxation.scales)):
                self._cones.append(cones)

    def minimize(self, cost: Floats) -> Solution:
        scales = self._relaxation.scales
        size = float(np.abs(cost * scales).max()) or 1.0
        sides, blocks = self._blocks()
        if (found := self._solve(cost * scales / size, blocks)) is None:
            return Solution(Outcome.unclear)
        return self._proved(cost, found[0] * scales, sides, [size * duals for duals in found[1]])

    def minimize_ratio(
        self, top: Affine, bottom: Affine, side: int, margin: float, bounds: Bounds | None = None
    ) -> tuple[float, Solution]:
        """The least level of `top / bottom`, and the solution of `top - level * bottom` at that level.

        This is the change of variables of Charnes and Cooper. The scaled denominator is held at or above its
        size (side 1), at or below it (-1), or at it (0). The level is put so low that the bound reaches
        about `margin`, a positive number, and so proves the level even if the denominator can be tiny.
        """
        scales = self._relaxation.scales
        cost, normal = (np.append(f.dense(len(scales)) * scales, f.constant) for f in (top, bottom))
        top_size, bottom_size = float(np.abs(cost).sum()) or 1.0, float(np.abs(normal).sum())
        cost[-1] -= margin
        sides, blocks = self._blocks(bounds)
        for place, block in enumerate(blocks):
            rows = sparse.hstack([block.rows, sparse.csr_array(block.offsets[:, None])])
            blocks[place] = block._replace(rows=rows, offsets=0 * block.offsets)
        sign, last = side or 1, sparse.eye_array(1, len(cost), k=len(scales))
        row = sparse.csr_array(sign * normal[None] / bottom_size)
        held = Cones(Kind.nonnegative if side else Kind.zero, row, -sign * np.ones(1))
        found = self._solve(cost / top_size, [*blocks, Cones(Kind.nonnegative, last, np.zeros(1)), held])
        if found is None or not found[0][-1] > 0:
            return math.nan, Solution(Outcome.unclear)
        level = sign * float(found[1][-1][0]) * top_size / bottom_size
        subproblem = Affine.total([(1.0, top), (-level, bottom)])
        point, duals = found[0][:-1] / found[0][-1] * scales, [top_size * z for z in found[1][:-2]]
        solution = self._proved(subproblem.dense(len(scales)), point, sides, duals)
        return level, solution.plus(subproblem.constant)

    def _solve(self, cost: Floats, blocks: list[Cones]) -> tuple[Floats, list[Floats]] | None:
        resources = self._relaxation.program.resources
        resources.clock.check()
        resources.solves += 1
        return minimize_over_cones(cost, blocks, resources.clock)

    def _blocks(self, bounds: Bounds | None = None) -> tuple[list[_Sides], list[Cones]]:
        """The rows, the terms and the bounds as cones over the scaled columns."""
        relaxation, problem = self._relaxation, self._relaxation.problem
        lp, scaling = relaxation.program.unscaled(relaxation.cost), sparse.diags_array(relaxation.scales)
        rows = sparse.csr_array(lp.rows @ scaling)
        factors, is_equal = row_factors_of(rows.indptr, rows.data), lp.row_lower == lp.row_upper
        sides = []
        for kind, sign, ends, chosen in (
            (Kind.zero, 1, lp.row_lower, is_equal),
            (Kind.nonnegative, 1, lp.row_lower, ~is_equal & np.isfinite(lp.row_lower)),
            (Kind.nonnegative, -1, lp.row_upper, ~is_equal & np.isfinite(lp.row_upper)),
        ):
            signed = sign * factors[chosen]
            cones = Cones(kind, sparse.diags_array(signed) @ rows[chosen], -signed * ends[chosen])
            sides.append(_Sides(cones, chosen, signed))
        blocks = [entry.cones for entry in sides] + [c._replace(rows=c.rows @ scaling) for c in self._cones]
        identity = sparse.eye_array(len(lp.cost), format="csr")
        lower, upper = (lp.lower, lp.upper) if self._with_ranges else bounds or (problem.lower, problem.upper)
        for sign, ends in ((1, lower), (-1, upper)):
            columns = np.flatnonzero(np.isfinite(ends))
            offsets = -sign * (ends[columns] / relaxation.scales[columns])
            blocks.append(Cones(Kind.nonnegative, sign * identity[columns], offsets))
        return sides, blocks

    def _proved(self, cost: Floats, point: Floats, sides: list[_Sides], duals: list[Floats]) -> Solution:
        """Add the tangents that the multipliers of the cones give, and check the bound on the LP."""
        relaxation, row_duals = self._relaxation, [np.zeros(len(sides[0].chosen))]
        for entry, multipliers in zip(sides, duals, strict=False):
            row_duals[0][entry.chosen] += entry.factors * multipliers
        for cones, multipliers in zip(self._cones, duals[len(sides) :], strict=False):
            z = cones.inside_dual(multipliers)
            z = np.where(np.abs(z).max(1, keepdims=True) > _NEGLIGIBLE_SHARE * np.abs(z).max(), z, 0.0)
            pieces = sparse.csr_array((z.ravel(), np.arange(z.size), np.arange(0, z.size + 1, z.shape[1])))
            rows = sparse.csr_array(-(pieces @ cones.rows))
            rows.eliminate_zeros()
            kept = np.diff(rows.indptr) > 0
            relaxation.tangents.add_global(rows[kept], (pieces @ cones.offsets)[kept])
            row_duals.append(-np.ones(kept.sum()))
        solution = relaxation.program.bounded_by(cost, np.concatenate(row_duals))
        solution.point, solution.value = point, float(cost @ point)
        return solution
