"""frac.charnes_cooper: removes a denominator by the change of variables y = x / denominator.

Charnes and Cooper gave it for affine ratios; for convex over concave it gives the perspective form.
"""

from __future__ import annotations

import math
from numbers import Integral
from typing import TYPE_CHECKING, Any

from pyomo.core import Constraint, TransformationFactory, quicksum

from pyomo_frac.errors import OptionError
from pyomo_frac.reading.ratios import Ratio, is_invariable
from pyomo_frac.transformations.base import Reformulation
from pyomo_frac.transformations.outcomes import current_value
from pyomo_frac.transformations.pending_block import PendingBlock
from pyomo_frac.transformations.perspective import is_linear
from pyomo_frac.transformations.scaled_model import ScaledModel, ratio_rows
from pyomo_frac.transformations.unscaling import unscale, within_bounds

if TYPE_CHECKING:
    from pyomo_frac.transformations.model_ranges import ModelRanges


@TransformationFactory.register("frac.charnes_cooper", doc="Remove the denominator of a ratio.")
class CharnesCooper(Reformulation):
    """One ratio becomes an LP, a MILP or a convex program.

    `ratio=k` removes the denominator of ratio k, counted from 0, whether or not the result is convex.
    """

    name = "frac.charnes_cooper"
    maps_duals = replaces_variables = True

    def _rewrite(self, pending: PendingBlock, ratio: int | None = None) -> None:
        others, offset = pending.split_objective()
        chosen = others.pop(self._position(pending, ratio, len(others), offset))
        alone = not others and is_invariable(offset)
        in_rows = ratio_rows(pending.model)
        top = chosen.weight * chosen.numerator
        denominators = [entry.denominator for entry in (chosen, *(found for found, _ in in_rows.values()))]
        parts = [part for other in others for part in (other.weight * other.numerator, other.denominator)]
        ranges = pending.ranges([top, *denominators, *parts, offset])
        sign, least, most = ranges.signed_range(chosen.denominator, pending.objective)
        least = least or ranges.least_step(chosen.denominator, sign)
        level = _level(least, most)

        scaled = ScaledModel(pending, ranges)
        lift, block = scaled.lift, pending.block
        side = _convex_side(ranges, top, chosen, sign, int(pending.objective.sense)) if alone else None
        size = sign * lift(chosen.denominator)
        block.normalization = Constraint(expr=size == level if not side else side * size >= side * level)
        cleared = scaled.add_constraints(in_rows)
        if ratio is None:
            nonconvex = [row for row in ranges.nonconvex_constraints() if id(row) not in cleared]
            _require_convex(pending, side, nonconvex)
        summands = [lift(top) * (sign if level == 1 else sign / level)]
        summands += [other.weight * (lift(other.numerator) / lift(other.denominator)) for other in others]
        summands.append(offset if is_invariable(offset) else lift(offset) / scaled.scale)
        pending.set_objective(quicksum(summands))

        scale_range = level / most, level / least if least else math.inf
        scaled.add_domains(*scale_range)
        if most == math.inf:
            scaled.vanishing.insert(0, (scaled.scale, scaled.scale))
        rows = block.component_data_objects(Constraint)
        if not all(map(is_linear, (*summands, *(row.body for row in rows)))):
            _prepare_for_local_solvers(scaled, *scale_range)

    def _position(self, pending: PendingBlock, ratio: Any, count: int, offset: Any) -> int:
        if ratio is None and (count > 1 or not is_invariable(offset)):
            raise pending.refusal(
                f"objective '{pending.objective.name}' is a sum, and only one denominator can be removed. "
                "Choose it with ratio=k, counted from 0, or use frac.outcome_space."
            )
        if ratio is None:
            return 0
        if isinstance(ratio, bool) or not isinstance(ratio, Integral) or not 0 <= int(ratio) < count:
            choices = f"a ratio from 0 to {count - 1} for this model"
            raise OptionError(f"{self.name} takes {choices}, not {ratio!r}.")
        return int(ratio)

    def _restore(self, model: Any, block: Any, duals: bool) -> None:
        unscale(model, block, duals)


def _level(least: float, most: float) -> float:
    """What the scaled denominator is held at: 1, unless that puts the scale near a solver's tolerances."""
    if least > 1e2:
        return 10 ** math.floor(math.log10(least))
    return 10 ** math.ceil(math.log10(most)) if most < 1e-2 else 1


def _convex_side(ranges: ModelRanges, top: Any, ratio: Ratio, sign: int, sense: int) -> int | None:
    """How to hold the scaled denominator so that the result is exact and convex, or None if nothing does.

    0 is at the level, 1 at or above it, and -1 at or below it.
    """
    minimized = sense * sign
    if not ranges.is_convex(top, minimized):
        return None
    if ranges.is_affine(ratio.denominator):
        return 0
    # A positive minimum pulls the scale down onto the level, and a negative one pushes it up.
    if ranges.is_convex(ratio.denominator, -sign) and ranges.sign(top) == minimized:
        return 1
    if ranges.is_convex(ratio.denominator, sign) and ranges.can_be_negative(top, minimized):
        return -1
    return None


def _require_convex(pending: PendingBlock, side: int | None, nonconvex: list[Any]) -> None:
    remedy = "Solve it with fracopt, or pass ratio=0 for a form that is exact but needs a global solver."
    if side is None:
        raise pending.refusal(
            f"objective '{pending.objective.name}' has no convex perspective form. That takes a nonnegative "
            "convex numerator over a concave denominator when minimizing, or a concave numerator that can be "
            f"positive over a convex denominator when maximizing. {remedy}"
        )
    if nonconvex:
        raise pending.refusal(f"constraint '{nonconvex[0].name}' is not provably convex. {remedy}")


def _prepare_for_local_solvers(scaled: ScaledModel, least: float, most: float) -> None:
    """Keep the scale away from zero where possible, and start from the model's point."""
    # These bounds are slack. An active one would take a share of the multipliers.
    scaled.scale.bounds = least / 2, 2 * most if most < math.inf else None
    scaled.scale.value = start = min(max(1.0, least), most)
    for variable, image in scaled.lift.pairs.values():
        lower, upper = variable.bounds
        point = current_value(variable)
        if point is None:
            point = 1.0 if lower is None or upper is None else (lower + upper) / 2
        image.set_value(start * within_bounds(variable, point), skip_validation=True)
