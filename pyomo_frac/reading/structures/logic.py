"""Boolean variables as binary ones, and logical constraints as rows that count true arguments."""

import math
from collections import ChainMap
from functools import partial
from typing import Any, NamedTuple

from pyomo.core import BooleanVar, ConstraintList, LogicalConstraint, quicksum
from pyomo.core.expr import logical_expr

from pyomo_frac.errors import ModelError
from pyomo_frac.reading.graph import Results, folded, is_leaf
from pyomo_frac.reading.model import blocks_in, members_of
from pyomo_frac.reading.origin import name_of, shortened
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.ratios import is_invariable
from pyomo_frac.reading.structures.additions import Additions, between


class _Count(NamedTuple):
    """The statement that between `least` and `most` of the literals are 1. Each operator is one of these."""

    literals: list[Any]
    least: float
    most: float = math.inf


_COUNTS: dict[type, Any] = {
    logical_expr.NotExpression: lambda a: _Count([1 - a], 1),
    logical_expr.AndExpression: lambda *parts: _Count(list(parts), len(parts)),
    logical_expr.OrExpression: lambda *parts: _Count(list(parts), 1),
    logical_expr.ImplicationExpression: lambda a, b: _Count([1 - a, b], 1),
    logical_expr.EquivalenceExpression: lambda a, b: _Count([1 - a, b], 1, 1),
    logical_expr.XorExpression: lambda a, b: _Count([a, b], 1, 1),
    logical_expr.ExactlyExpression: lambda n, *parts: _Count(list(parts), math.ceil(n), math.floor(n)),
    logical_expr.AtLeastExpression: lambda n, *parts: _Count(list(parts), math.ceil(n)),
    logical_expr.AtMostExpression: lambda n, *parts: _Count(list(parts), 0, math.floor(n)),
}
_WITH_NUMBER = (logical_expr.ExactlyExpression, logical_expr.AtLeastExpression, logical_expr.AtMostExpression)


def _fixed_truth(flag: Any) -> int:
    if flag.value is None:
        raise ModelError(f"Boolean variable '{flag.name}' is fixed at None. Fix it at True or False.")
    return int(flag.value)


def link_fixed_booleans(additions: Additions) -> None:
    """A row holds the binary of each fixed Boolean variable, so that it is solved for and loaded too."""
    for block, _ in blocks_in(additions.model.model()):
        additions.clock.check()
        for flag in members_of(block, BooleanVar):
            if flag.fixed and (binary := flag.get_associated_binary()) is not None:
                truth = _fixed_truth(flag)
                if not (binary.fixed and binary.value == truth):
                    additions.add_row(binary == truth, flag)


def _is_met(expression: Any, booleans: list[Any], point: dict[int, float]) -> bool:
    truths = {id(flag): plain_value(flag.get_associated_binary(), point) > 0.5 for flag in booleans}
    return plain_value(expression, ChainMap(truths, point)) == 1


class _Statement:
    """The rows of one logical constraint. Those that only define a literal hold outside its disjunct too."""

    def __init__(self, additions: Additions, constraint: Any) -> None:
        self._additions, self._constraint = additions, constraint
        self._literals: Results = {}
        #: The free Boolean variables that it has met.
        self.booleans: list[Any] = []

    def _refusal(self, node: Any) -> ModelError:
        return ModelError(
            f"{name_of(self._constraint)} has {shortened(node)}, which is not supported there. Use Boolean "
            "variables, the logical operators and counts with a fixed number, or write a Disjunction."
        )

    def _leaf(self, node: Any) -> Any:
        if isinstance(node, BooleanVar._ComponentDataClass):
            if node.fixed:
                return _fixed_truth(node)
            if node.model() is not self._constraint.model():
                name = name_of(self._constraint)
                raise ModelError(f"{name} has a Boolean variable of another model. Move it here.")
            if node.get_associated_binary() is None:
                node.associate_binary_var(self._additions.binary())
            self.booleans.append(node)
            return node.get_associated_binary()
        if is_invariable(node) and math.isfinite(number := plain_value(node, {})):
            return float(number)
        if is_leaf(node) and hasattr(node, "is_binary") and node.is_binary():
            return node
        raise self._refusal(node)

    def _count(self, node: Any, parts: list[Any]) -> _Count:
        numbers = parts[:1] if isinstance(node, _WITH_NUMBER) else []
        if not all(isinstance(number, int | float) for number in numbers):
            raise self._refusal(node)
        literals = [int(bool(p)) if isinstance(p, float) else p for p in parts[len(numbers) :]]
        return _COUNTS[type(node)](*numbers, *literals)

    def _at_least(self, literals: list[Any], least: float) -> Any:
        """An expression that is 1 if so many of the literals are, and 0 otherwise."""
        if len(literals) == least == 1:
            return literals[0]
        holds, count, total = self._additions.binary(), len(literals), quicksum(literals)
        # For "all" and "any", a row for each literal gives the convex hull.
        rows = [holds <= part for part in literals] if least == count else [least * holds <= total]
        if least == 1:
            rows += [part <= holds for part in literals]
        else:
            rows.append(total <= least - 1 + (count - least + 1) * holds)
        for row in rows:
            self._additions.add_row(row, self._constraint)
        return holds

    def _combined(self, node: Any, parts: list[Any]) -> Any:
        if not parts:
            return self._leaf(node)
        if node.is_named_expression_type():
            return parts[0]
        literals, least, most = self._count(node, parts)
        holds = self._at_least(literals, least) if least > 0 else 1
        return holds if most == math.inf else holds - self._at_least(literals, most + 1)

    def _literal(self, node: Any) -> Any:
        def parts_of(part: Any) -> Any:
            is_operator = type(part) in _COUNTS or (not is_leaf(part) and part.is_named_expression_type())
            return part.args if is_operator else ()

        return folded(node, self._combined, self._literals, parts_of)

    def add_rows(self) -> None:
        block, root = self._additions.block_for(self._constraint), self._constraint.expr
        block.rows = ConstraintList()
        for node in root.args if type(root) is logical_expr.AndExpression else [root]:
            if type(node) in _COUNTS:
                literals, least, most = self._count(node, list(map(self._literal, node.args)))
            else:
                literals, least, most = _Count([self._literal(node)], 1)
            block.rows.add(between(least, quicksum(literals), most))


def rewrite_logic(additions: Additions) -> None:
    for constraint in additions.active(LogicalConstraint):
        statement = _Statement(additions, constraint)
        statement.add_rows()
        additions.add_test(constraint, partial(_is_met, constraint.expr, statement.booleans))
        constraint.deactivate()
