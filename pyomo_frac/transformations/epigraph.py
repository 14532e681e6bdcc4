"""frac.epigraph: the largest or smallest of several ratios as a bound variable and a row for each."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, RangeSet, TransformationFactory, UnitInterval, Var, quicksum
from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression, MinExpression

from pyomo_frac.components import MaxOfRatios, MinOfRatios
from pyomo_frac.errors import ModelError
from pyomo_frac.reading.ratios import Ratio, Summand, as_summands, split_sum, weighted_sum
from pyomo_frac.transformations.base import Reformulation
from pyomo_frac.transformations.outcomes import current_value
from pyomo_frac.transformations.pending_block import PendingBlock, add_uniquely


@TransformationFactory.register("frac.epigraph", doc="Replace a worst ratio by a variable and rows.")
class Epigraph(Reformulation):
    """The rewritten model has no max or min, and no abs where a pair of rows can replace it."""

    name = "frac.epigraph"

    def _rewrite(self, pending: PendingBlock) -> None:
        objective, sense = pending.objective, int(pending.objective.sense)
        ratios, rest = split_sum(objective.expr)
        if not any(isinstance(node, MaxExpression | MinExpression) for _, node in rest):
            # With a single ratio these components leave the max or min out.
            if not isinstance(objective.parent_component(), MaxOfRatios | MinOfRatios):
                raise pending.refusal(
                    f"objective '{objective.name}' is not the largest or smallest of several expressions. "
                    "Write it with MaxOfRatios or MinOfRatios."
                )
            pending.set_objective(_add_bound(pending, objective.expr, sense))
            return
        summands = as_summands(ratios)
        for weight, node in rest:
            if isinstance(node, MaxExpression | MinExpression):
                node = _add_bound(pending, node, sense * _sign(weight))
            summands.append((weight, node))
        pending.set_objective(weighted_sum(summands))


def _sign(weight: Any) -> int:
    return -1 if (current_value(weight) or 0) < 0 else 1


def _add_bound(pending: PendingBlock, node: Any, side: int) -> Any:
    """A variable that stays above `node` if `side` is 1, and below it if `side` is -1."""
    bound = add_uniquely(pending.block, "bound", Var(initialize=current_value(node)))
    if isinstance(node, MinExpression if side > 0 else MaxExpression):
        node = _add_choice(pending, node.args)
    entries = list(_entries(node, side))
    signs = _denominator_signs(pending, [ratios[0] for ratios, _ in entries if len(ratios) == 1])
    rows = add_uniquely(pending.block, f"{bound.local_name}_row", Constraint(RangeSet(0, len(entries) - 1)))
    for position, (ratios, rest) in enumerate(entries):
        room = bound - weighted_sum(rest)
        sign = signs[id(ratios[0].denominator)] if len(ratios) == 1 else 0
        if sign:
            used, room = ratios[0].weight * ratios[0].numerator, room * ratios[0].denominator
        else:
            used = weighted_sum(as_summands(ratios))
        rows[position] = used <= room if side * (sign or 1) > 0 else room <= used
    return bound


def _add_choice(pending: PendingBlock, options: Any) -> Any:
    """A weighted mean of `options`. The best weights pick the best option, so they need not be binary."""
    shares = Var(RangeSet(0, len(options) - 1), domain=UnitInterval, initialize=1 / len(options))
    add_uniquely(pending.block, "choice", shares)
    add_uniquely(pending.block, f"{shares.local_name}_row", Constraint(expr=quicksum(shares.values()) == 1))
    return quicksum(share * option for share, option in zip(shares.values(), options, strict=True))


def _entries(root: Any, side: int) -> Iterator[tuple[list[Ratio], list[Summand]]]:
    """Sums that are all on one side of a bound exactly when `root` is."""
    pending = [root]
    while pending:
        ratios, rest = split_sum(pending.pop())
        for position, (weight, node) in enumerate(rest):
            if isinstance(node, MaxExpression | AbsExpression if side * _sign(weight) > 0 else MinExpression):
                others = weighted_sum(rest[:position] + rest[position + 1 :] + as_summands(ratios))
                options = (node.arg(0), -node.arg(0)) if isinstance(node, AbsExpression) else node.args
                pending.extend(weight * option + others for option in reversed(options))
                break
        else:
            yield ratios, rest


def _denominator_signs(pending: PendingBlock, ratios: list[Ratio]) -> dict[int, int]:
    """The sign of each denominator, by id. It is 0 where multiplying by it might let in new points."""
    denominators = {id(ratio.denominator): ratio.denominator for ratio in ratios}
    signs = dict.fromkeys(denominators, 0)
    try:
        ranges = pending.ranges(list(denominators.values()))
    except ModelError:
        # Quotients are exact whatever the rest of the model holds, such as an external function.
        return signs
    for key, denominator in denominators.items():
        lower, upper = ranges.plain_range(denominator)
        if lower > 0 or upper < 0:
            signs[key] = 1 if lower > 0 else -1
        else:
            sign, least, _ = ranges.signed_range(denominator, pending.objective)
            signs[key] = sign if least > 0 else 0
    return signs
