"""frac.adjiman: a convex or linear relaxation of a sum of ratios over a box in outcome space.

The rows are (4.5) of Ashtiani and Ferreira, "Global optimization algorithms for a class of fractional
programming problems", who take them from Adjiman et al.

For 0 < z, each of (y - yL)(1/z - 1/zU) >= 0 and (y - yU)(1/z - 1/zL) >= 0 bounds y/z from below.
Its term yL/z or yU/z is concave if that end is negative, and is then replaced by its secant.
"""

import math
from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint, Param, Reals, TransformationFactory, Var
from pyomo.core.expr import sqrt, value

from pyomo_frac.errors import OptionError
from pyomo_frac.transformations.base import Reformulation
from pyomo_frac.transformations.outcomes import Outcome, OutcomeSpace
from pyomo_frac.transformations.pending_block import PendingBlock


@TransformationFactory.register("frac.adjiman", doc="Relax a sum of ratios over a box in outcome space.")
class Adjiman(Reformulation):
    """Its optimum is a bound over the box, which mutable Params hold. `linear=True` gives an LP."""

    name = "frac.adjiman"

    def _rewrite(self, pending: PendingBlock, linear: bool = False) -> None:
        if linear not in (True, False):
            raise OptionError(f"{self.name} takes linear=True or linear=False, not {linear!r}.")
        space, block = OutcomeSpace(pending), pending.block
        _require_relaxable(pending, space, linear)
        _add_box(block, "numerator", [outcome.numerator_range for outcome in space.outcomes])
        _add_box(block, "denominator", [outcome.denominator_range for outcome in space.outcomes])
        block.ratio, block.ratio_row = Var(block.ratios), Constraint(AnyIndex)
        for k, outcome in enumerate(space.outcomes):
            block.ratio[k] = block.numerator[k].value / block.denominator[k].value
            for position, estimate in enumerate(_underestimates(block, k, outcome, linear)):
                block.ratio_row[k, position] = estimate <= outcome.direction * block.ratio[k]
        space.set_objective(block.ratio)


def _require_relaxable(pending: PendingBlock, space: OutcomeSpace, linear: bool) -> None:
    for k, outcome in enumerate(space.outcomes):
        box = outcome.numerator_range + outcome.denominator_range
        if outcome.least == 0 or not all(map(math.isfinite, box)):
            raise pending.refusal(
                f"the numerator of ratio {k} ranges over [{box[0]:.6g}, {box[1]:.6g}] and its denominator "
                f"over [{box[2]:.6g}, {box[3]:.6g}]. Add bounds that make both finite and keep the "
                "denominator away from zero."
            )
    ranges = space.ranges
    parts = space.nonlinear if linear else space.nonconvex
    constraints = ranges.nonlinear_constraints() if linear else ranges.nonconvex_constraints()
    culprits = [f"{part} of '{pending.objective.name}'" for part in parts]
    culprits += [f"constraint '{constraint.name}'" for constraint in constraints]
    if culprits and linear:
        raise pending.refusal(f"{culprits[0]} is nonlinear, so the result would be no LP. Use linear=False.")
    if culprits:
        raise pending.refusal(
            f"{culprits[0]} does not have the curvature that a convex relaxation needs. "
            "Use frac.outcome_space with a global solver, or solve with fracopt."
        )


def _add_box(block: Any, part: str, ranges: list[tuple[float, float]]) -> None:
    for name, ends in zip(("lower", "upper"), zip(*ranges, strict=True), strict=True):
        param = Param(block.ratios, initialize=dict(enumerate(ends)), mutable=True, within=Reals)
        block.add_component(f"{part}_{name}", param)
        for k, variable in block.component(part).items():
            setattr(variable, name, param[k])


def _oriented(block: Any, part: str, k: int, sign: int) -> tuple[Any, Any, Any]:
    """`sign` times a numerator or denominator, with its lower and upper bound."""
    variable, lower, upper = (block.component(part + suffix)[k] for suffix in ("", "_lower", "_upper"))
    return (variable, lower, upper) if sign > 0 else (-variable, -upper, -lower)


def _underestimates(block: Any, k: int, outcome: Outcome, linear: bool) -> list[Any]:
    """Convex underestimators of y/z, with the signs chosen so that z > 0 and y/z is minimized."""
    y, y_lower, y_upper = _oriented(block, "numerator", k, outcome.sign * outcome.direction)
    z, z_lower, z_upper = _oriented(block, "denominator", k, outcome.sign)
    above = (z_lower + z_upper - z) / (z_lower * z_upper)
    touching = (z_lower, sqrt(z_lower * z_upper), z_upper)
    belows = [(2 - z / point) / point for point in touching] if linear else [1 / z]

    def reciprocal_times(end: Any, below: Any) -> Any:
        if not linear and value(y_lower) >= 0:
            return end / z
        # Splitting the Param into its two signs keeps the row valid and convex as the box moves.
        return (end + abs(end)) / 2 * below + (end - abs(end)) / 2 * above

    return [
        reciprocal_times(y_end, below) + (y - y_end) / z_end
        for y_end, z_end in ((y_lower, z_upper), (y_upper, z_lower))
        for below in belows
    ]
