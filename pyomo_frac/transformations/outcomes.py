"""The outcome space of a sum of ratios: a variable for each numerator and denominator, tied to the model."""

import math
from dataclasses import dataclass
from typing import Any

from pyomo.core import Constraint, RangeSet, Var, quicksum
from pyomo.core.expr import value

from pyomo_frac.reading.ratios import is_invariable
from pyomo_frac.transformations.pending_block import PendingBlock


def current_value(expression: Any) -> float | None:
    """The value at the model's point, or None where there is none."""
    try:
        result = value(expression, exception=False)
    except (ArithmeticError, ValueError):
        return None
    return float(result) if result is not None and not isinstance(result, complex) else None


def set_range(variable: Any, lower: float, upper: float, start: float | None) -> None:
    """Bound a variable, and start it at `start` or else somewhere inside its range."""
    variable.bounds = tuple(end if math.isfinite(end) else None for end in (lower, upper))
    # Zero is a poor start: local solvers stop at once on a denominator of 0.
    if not start or not lower <= start <= upper:
        starts = (0.5 * (lower + upper), lower + 1, upper - 1, 1.0)
        start = next(filter(math.isfinite, starts))
    variable.set_value(start, skip_validation=True)


@dataclass(frozen=True)
class Outcome:
    """One ratio in outcome space."""

    weight: Any
    #: 1 if the objective prefers a small quotient, -1 if it prefers a large one.
    direction: int
    #: The sign of the denominator, and the least of its absolute values.
    sign: int
    least: float
    numerator_range: tuple[float, float]
    denominator_range: tuple[float, float]


class OutcomeSpace:
    """Adds `numerator`, `denominator` and, if the objective has other variable summands, `offset`."""

    def __init__(self, pending: PendingBlock) -> None:
        self.ratios, offset = pending.split_objective()
        self._pending, block = pending, pending.block
        parts = [part for ratio in self.ratios for part in (ratio.numerator, ratio.denominator)]
        self.ranges = pending.ranges([*parts, offset])
        #: The names of the parts whose rows are nonlinear, and of those whose rows are not convex.
        self.nonlinear: list[str] = []
        self.nonconvex: list[str] = []
        block.ratios = RangeSet(0, len(self.ratios) - 1)
        block.numerator, block.denominator = Var(block.ratios), Var(block.ratios)
        block.numerator_row, block.denominator_row = Constraint(block.ratios), Constraint(block.ratios)
        self.outcomes = [self._add_ratio(k) for k in block.ratios]
        self.offset = offset
        if not is_invariable(offset):
            self.offset = block.offset = Var()
            set_range(block.offset, *self.ranges.range(offset), current_value(offset))
            name, sense = "the part that is not a ratio", int(pending.objective.sense)
            block.offset_row = Constraint(expr=self._tie(block.offset, offset, sense, name))

    def _add_ratio(self, k: int) -> Outcome:
        ratio, block, objective = self.ratios[k], self._pending.block, self._pending.objective
        weight = current_value(ratio.weight)
        if weight is None or not math.isfinite(weight):
            reason = f"ratio {k} of '{objective.name}' has the weight {weight}. Correct it."
            raise self._pending.refusal(reason)
        direction = 1 if int(objective.sense) * weight >= 0 else -1
        sign, least, most = self.ranges.signed_range(ratio.denominator, objective)
        top, bottom = self.ranges.range(ratio.numerator), (least, most) if sign > 0 else (-most, -least)
        numerator, denominator = block.numerator[k], block.denominator[k]
        set_range(numerator, *top, current_value(ratio.numerator))
        set_range(denominator, *bottom, current_value(ratio.denominator))
        block.numerator_row[k] = self._tie(numerator, ratio.numerator, direction * sign, f"numerator {k}")
        # The quotient falls as the denominator rises if the numerator is positive.
        push = -direction * self.ranges.sign(ratio.numerator)
        # An inequality away from zero would let in the points where the real denominator is zero.
        if least == 0 and push == sign:
            push = 0
        block.denominator_row[k] = self._tie(denominator, ratio.denominator, push, f"denominator {k}")
        return Outcome(ratio.weight, direction, sign, least, top, bottom)

    def _tie(self, variable: Any, expression: Any, push: int, name: str) -> Any:
        """The linking row. `push` is 1 if a small `variable` is better, -1 if a large one is, or else 0."""
        if self.ranges.is_affine(expression):
            return variable == expression
        self.nonlinear.append(name)
        if push and self.ranges.is_convex(expression, push):
            return expression <= variable if push > 0 else variable <= expression
        self.nonconvex.append(name)
        return variable == expression

    def set_objective(self, quotients: Any) -> None:
        """The objective with `quotients[k]` in place of each quotient."""
        terms = (outcome.weight * quotients[k] for k, outcome in enumerate(self.outcomes))
        self._pending.set_objective(quicksum(terms) + self.offset)
