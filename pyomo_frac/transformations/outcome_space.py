"""frac.outcome_space: a sum of ratios written in its numerators and denominators.

This is problem (4.2) of Ashtiani and Ferreira, "Global optimization algorithms for a class of fractional
programming problems".
"""

import math

from pyomo.core import Constraint, TransformationFactory, Var

from pyomo_frac.errors import OptionError
from pyomo_frac.transformations.base import Reformulation
from pyomo_frac.transformations.outcomes import Outcome, OutcomeSpace, set_range
from pyomo_frac.transformations.pending_block import PendingBlock


@TransformationFactory.register("frac.outcome_space", doc="Give each numerator and denominator a variable.")
class OutcomeSpaceReformulation(Reformulation):
    """`form="ratio"` divides the new variables; `form="product"` adds a variable for each quotient."""

    name = "frac.outcome_space"

    def _rewrite(self, pending: PendingBlock, form: str = "ratio") -> None:
        if form not in ("ratio", "product"):
            raise OptionError(f"{self.name} takes form='ratio' or form='product', not {form!r}.")
        space, block = OutcomeSpace(pending), pending.block
        if form == "ratio":
            space.set_objective([block.numerator[k] / block.denominator[k] for k in block.ratios])
            return
        block.ratio, block.ratio_row = Var(block.ratios), Constraint(block.ratios)
        for k, (ratio, outcome) in enumerate(zip(space.ratios, space.outcomes, strict=True)):
            if outcome.least == 0 and outcome.numerator_range[0] <= 0 <= outcome.numerator_range[1]:
                raise pending.refusal(
                    f"ratio {k} of '{pending.objective.name}' may become 0/0, where a product would "
                    "allow any value. Use form='ratio', or keep the denominator away from zero."
                )
            lower, upper = _quotient_range(outcome)
            level = outcome.least or 1
            exact = space.ranges.ratio_range(ratio.numerator, ratio.denominator, outcome.sign, level)
            numerator, denominator = block.numerator[k], block.denominator[k]
            ends = sorted((max(lower, exact[0]), min(upper, exact[1])))
            set_range(block.ratio[k], ends[0], ends[1], numerator.value / denominator.value)
            block.ratio_row[k] = block.ratio[k] * denominator == numerator
        space.set_objective(block.ratio)


def _quotient_range(outcome: Outcome) -> tuple[float, float]:
    """The range of the quotient over the outcome box."""
    lower, upper = sorted(outcome.sign * end for end in outcome.numerator_range)
    least, most = sorted(map(abs, outcome.denominator_range))
    inverse = 1 / least if least else math.inf
    return lower * inverse if lower < 0 else lower / most, upper * inverse if upper > 0 else upper / most
