"""The variables and constraints of a model after the change of variables y = scale * x."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

from pyomo.core import Binary, Constraint, NonNegativeReals, Var, quicksum
from pyomo.core.expr import is_constant, value

from pyomo_frac.core.tolerances import INTEGRALITY
from pyomo_frac.reading.ratios import Ratio, is_invariable, is_number, split_sum, weighted_sum
from pyomo_frac.transformations.pending_block import PendingBlock
from pyomo_frac.transformations.perspective import Perspective, is_linear

if TYPE_CHECKING:
    from pyomo_frac.transformations.model_ranges import ModelRanges


def ratio_rows(model: Any) -> dict[int, tuple[Ratio, Any]]:
    """The constraints on one affine ratio plus a constant, by id, with these two parts."""
    found = {}
    for constraint in model.component_data_objects(Constraint, active=True):
        ratios, rest = split_sum(constraint.body)
        if len(ratios) == 1 and all(is_invariable(summand) for _, summand in rest):
            (ratio,) = ratios
            if is_linear(ratio.numerator) and is_linear(ratio.denominator):
                found[id(constraint)] = ratio, weighted_sum(rest)
    return found


def _less(body: Any, amount: Any, unit: Any) -> Any:
    """`body - amount * unit`, without a term that would print as `0*scale`."""
    return body if is_constant(amount) and value(amount) == 0 else body - amount * unit


class ScaledModel:
    """Fills the pending block. The record gets what is needed to map values and multipliers back."""

    def __init__(self, pending: PendingBlock, ranges: ModelRanges) -> None:
        self._pending, self._ranges = pending, ranges
        self.scale = pending.block.scale = Var(domain=NonNegativeReals)
        self.lift = Perspective(self.scale, pending.add_variable)
        #: Each (source, row, factor) adds `factor` times the multiplier of `row` to that of `source`.
        self._multipliers = pending.record["multipliers"] = []
        #: Each (source, expression) may fall to zero, where no original point corresponds.
        self.vanishing = pending.record["vanishing"] = []

    def add_constraints(self, ratios: dict[int, tuple[Ratio, Any]]) -> set[int]:
        """Scale every constraint. Returns the ids of those of `ratios` that became linear rows."""
        cleared = set()
        # Multiplying lets in points with a zero denominator. In a convex region these are limits of others.
        nonconvex = set(map(id, self._ranges.nonconvex_constraints())) - ratios.keys()
        strict = self._ranges.has_integers or bool(nonconvex)
        for constraint in self._pending.model.component_data_objects(Constraint, active=True):
            self._pending.replaced.append(constraint)
            parts = ratios.get(id(constraint))
            if parts and self._clear_denominator(constraint, *parts, strict):
                cleared.add(id(constraint))
            else:
                self._add_sides(constraint, self.lift(constraint.body), self.scale)
        return cleared

    def _clear_denominator(self, constraint: Any, ratio: Ratio, constant: Any, strict: bool) -> bool:
        lower, upper = self._ranges.plain_range(ratio.denominator)
        sign, least = (1, lower) if lower >= 0 else (-1, -upper)
        implied, clear_of_zero = least >= 0, least > 0
        if not implied or (least == 0 and strict):
            sign, least, _ = self._ranges.signed_range(ratio.denominator, constraint)
        if least == 0 and strict:
            return False
        unit = sign * self.lift(ratio.denominator)
        top = sign * ratio.weight * self.lift(ratio.numerator)
        self._add_sides(constraint, _less(top, -constant, unit), unit)
        if not implied:
            self._pending.add_row(constraint, "_sign", unit >= 0)
        if not clear_of_zero:
            size = self._ranges.largest_coefficient(ratio.denominator) or 1
            self.vanishing.append((constraint, unit / size))
        return True

    def _add_sides(self, constraint: Any, body: Any, unit: Any) -> None:
        """Rows that hold `body` between the sides of `constraint`, each counted in multiples of `unit`."""
        lower, upper = constraint.lower, constraint.upper
        rows = {"": _less(body, upper, unit) == 0} if constraint.equality else {}
        if constraint.has_lb() and not constraint.equality:
            rows["_lower" if constraint.has_ub() else ""] = _less(body, lower, unit) >= 0
        if constraint.has_ub() and not constraint.equality:
            rows["_upper" if constraint.has_lb() else ""] = _less(body, upper, unit) <= 0
        for suffix, relation in rows.items():
            self._multipliers.append((constraint, self._pending.add_row(constraint, suffix, relation), unit))

    def add_domains(self, scale_lower: float, scale_upper: float) -> None:
        """Bounds and integrality of the variables met so far, given the range of the scale."""
        self._pending.record["variables"] = list(self.lift.pairs.values())
        for variable, scaled in self.lift.pairs.values():
            self._multipliers.append((variable, scaled, self.scale))
            self._add_bounds(variable, scaled)
            if not variable.is_continuous():
                self._add_integrality(variable, scaled, scale_lower, scale_upper)

    def _add_bounds(self, variable: Any, scaled: Any) -> None:
        sides = ((1, "lower", variable.has_lb()), (-1, "upper", variable.has_ub()))
        for side, name, present in sides:
            bound = getattr(variable, name)
            if present and is_constant(bound) and side * value(bound) >= 0:
                setattr(scaled, name, 0)
            if present and not is_number(bound, 0):
                excess = scaled - bound * self.scale
                row = self._pending.add_row(variable, f"_{name}", excess >= 0 if side > 0 else excess <= 0)
                self._multipliers.append((variable, row, self.scale))

    def _add_integrality(self, variable: Any, scaled: Any, least: float, most: float) -> None:
        """Write an integer in binary digits, each of whose products with the scale takes four exact rows."""
        pending, scale = self._pending, self.scale
        lower, upper = variable.bounds
        if lower is None or upper is None:
            lower, upper = self._ranges.variable_range(variable)
        if not math.isfinite(upper - lower):
            raise pending.refusal(f"the integer variable '{variable.name}' is unbounded. Give it bounds.")
        if most == math.inf:
            raise pending.refusal(
                f"variable '{variable.name}' is integer, and the denominator may approach zero. "
                "Add a constraint that keeps it away."
            )
        lower, upper = math.ceil(lower - INTEGRALITY), math.floor(upper + INTEGRALITY)
        digits: list[tuple[Any, Any, tuple[int, ...]]] = [(variable, scaled, ())]
        if (lower, upper) != (0, 1):
            places = range((upper - lower).bit_length())
            add = partial(pending.add_variable, variable)
            bits = [add("_bit", k, domain=Binary) for k in places]
            products = [add("_scaled_bit", k, domain=NonNegativeReals) for k in places]
            pending.add_row(variable, "_bits", variable == lower + quicksum(2**k * bits[k] for k in places))
            total = lower * scale + quicksum(2**k * products[k] for k in places)
            pending.add_row(variable, "_scaled_bits", scaled == total)
            digits = [(bits[k], products[k], (k,)) for k in places]
        for bit, product, place in digits:
            rows = [product <= most * bit, product >= least * bit]
            rows += [scale - product <= most * (1 - bit), scale - product >= least * (1 - bit)]
            for position, relation in enumerate(rows):
                pending.add_row(variable, "_bit_product" if place else "_product", relation, *place, position)
