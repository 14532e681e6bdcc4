"""Finds the ratios in a Pyomo expression. Nothing here recurses, so any depth of nesting is safe."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import quicksum, value
from pyomo.core.expr import numeric_expr

#: A weight and the expression that it multiplies.
Summand = tuple[Any, Any]
# A shared sum is expanded at most this often, since exponentially many paths may lead to it.
_MOST_VISITS = 16
_EXTREMES = (numeric_expr.MaxExpression, numeric_expr.MinExpression)
_BRANCHING = (numeric_expr.SumExpression, *_EXTREMES)
_AFFINE = (numeric_expr.LinearExpression, numeric_expr.MonomialTermExpression)


@dataclass(frozen=True, eq=False, repr=False)
class Ratio:
    """`weight * numerator / denominator`. Each part is a number or a Pyomo expression."""

    numerator: Any
    denominator: Any
    weight: Any = 1

    def __repr__(self) -> str:
        return f"Ratio(numerator={self.numerator}, denominator={self.denominator}, weight={self.weight})"


class DeclaresRatios:
    """Marks a named expression in which `weight * (n / d)` is a ratio even if `d` is constant."""

    __slots__ = ()


def find_ratios(*expressions: Any) -> list[Ratio]:
    """The outermost ratios of expressions or objectives, in order, looking through max, min and abs.

    A ratio's weight is the product of the constant factors around it.
    """
    reader = _Reader(look_through=(*_EXTREMES, numeric_expr.AbsExpression))
    return [part for expr in expressions for part in reader.parts(expr) if isinstance(part, Ratio)]


def split_sum(expr: Any) -> tuple[list[Ratio], list[Summand]]:
    """The ratios that an expression or objective adds up, and its other summands."""
    parts = list(_Reader().parts(expr))
    ratios = [part for part in parts if isinstance(part, Ratio)]
    return ratios, [part for part in parts if not isinstance(part, Ratio)]


def as_summands(ratios: list[Ratio]) -> list[Summand]:
    return [(ratio.weight, ratio.numerator / ratio.denominator) for ratio in ratios]


def weighted_sum(summands: list[Summand]) -> Any:
    return quicksum(weight * summand for weight, summand in summands)


def is_invariable(expr: Any) -> bool:
    """Whether `expr` has no free variable. Pyomo's `is_fixed` also holds for `p * x` while `p` is 0."""
    return _Reader().is_constant(expr)


def invariability_test() -> Callable[[Any], bool]:
    """An `is_invariable` that remembers the nodes it has seen, which must therefore stay alive."""
    return _Reader().is_constant


def is_number(node: Any, number: float) -> bool:
    """Whether `node` is the plain number `number`, and not a Param that has this value for now."""
    return node.__class__ in native_types and node == number


def _times(left: Any, right: Any) -> Any:
    if is_number(left, 1):
        return right
    return left if is_number(right, 1) else left * right


def _is_named(node: Any) -> bool:
    return node.__class__ not in native_types and node.is_named_expression_type()


class _Reader:
    def __init__(self, look_through: tuple[type, ...] = ()) -> None:
        self._look_through = look_through
        # Keyed by id. Remembering the answers keeps the time linear when scalings are nested.
        self._constant: dict[int, bool] = {}

    def parts(self, root: Any) -> Iterator[Ratio | Summand]:
        stack = [(1, root, isinstance(root, DeclaresRatios))]
        visits: dict[int, int] = {}
        while stack:
            weight, node, declared = stack.pop()
            if isinstance(node, _BRANCHING):
                visits[id(node)] = visits.get(id(node), 0) + 1
            if not self._may_hold_ratio(node) or visits.get(id(node), 0) > _MOST_VISITS:
                yield weight, node
            elif declared and (ratio := self._declared_ratio(weight, node)):
                yield ratio
            elif isinstance(node, (numeric_expr.SumExpression, *self._look_through)) or _is_named(node):
                # The components wrap their offset in a sum of one summand, where nothing is declared.
                is_offset = isinstance(node, numeric_expr.SumExpression) and node.nargs() == 1
                stack.extend(
                    (weight, argument, declared and not is_offset) for argument in reversed(node.args)
                )
            elif scaling := self._scaling(weight, node):
                stack.append((*scaling, declared))
            else:
                yield self._quotient(weight, node) or (weight, node)

    @staticmethod
    def _may_hold_ratio(node: Any) -> bool:
        if node.__class__ in native_types or isinstance(node, _AFFINE):
            return False
        return node.is_expression_type() and node.is_potentially_variable()

    def _declared_ratio(self, weight: Any, node: Any) -> Ratio | None:
        if node.__class__ is not numeric_expr.ProductExpression:
            return None
        factor, quotient = node.args
        if quotient.__class__ is numeric_expr.AbsExpression and self._look_through:
            (quotient,) = quotient.args
        if quotient.__class__ is not numeric_expr.DivisionExpression or not self.is_constant(factor):
            return None
        return Ratio(quotient.arg(0), quotient.arg(1), _times(weight, factor))

    def _scaling(self, weight: Any, node: Any) -> Summand | None:
        """Move a constant factor of `node` into the weight."""
        if isinstance(node, numeric_expr.NegationExpression):
            return -weight, node.arg(0)
        if isinstance(node, numeric_expr.ProductExpression):
            for factor, other in (node.args, reversed(node.args)):
                if self.is_constant(factor):
                    return _times(weight, factor), other
        if isinstance(node, numeric_expr.DivisionExpression):
            numerator, denominator = node.args
            if self.is_constant(denominator) and not is_number(denominator, 0):
                return weight / denominator, numerator
        return None

    def _quotient(self, weight: Any, node: Any) -> Ratio | None:
        """Read a product of factors as a ratio, if one of them divides by a variable expression."""
        above: list[Any] = []
        below: list[Any] = []
        factors = [node]
        while factors:
            factor = factors.pop()
            if self.is_constant(factor):
                weight = _times(weight, factor)
            elif _is_named(factor) and self._may_hold_ratio(factor.arg(0)):
                factors.append(factor.arg(0))
            elif scaling := self._scaling(weight, factor):
                weight = scaling[0]
                factors.append(scaling[1])
            elif isinstance(factor, numeric_expr.ProductExpression):
                factors.extend(reversed(factor.args))
            elif isinstance(factor, numeric_expr.DivisionExpression):
                above.append(factor.arg(0))
                below.append(factor.arg(1))
            elif (power := self._reciprocal(factor)) is not None:
                below.append(power)
            else:
                above.append(factor)
        if not below:
            return None
        return Ratio(reduce(_times, above, 1), reduce(_times, below, 1), weight)

    def _reciprocal(self, node: Any) -> Any:
        """`d**p` for the power `d**-p`, or None."""
        if not isinstance(node, numeric_expr.PowExpression) or not self.is_constant(node.arg(1)):
            return None
        base, exponent = node.args
        current = value(exponent, exception=False)
        if current is None or not current < 0:
            return None
        return base if current == -1 else base ** (-exponent)

    def is_constant(self, root: Any) -> bool:
        """Whether `root` has no free variable. Stops at the first one, so long linear sums cost nothing."""
        if (known := self._constant.get(id(root))) is not None:
            return known
        path = [(None, iter((root,)))]
        while path:
            for node in path[-1][1]:
                if node.__class__ in native_types or not node.is_potentially_variable():
                    continue
                constant = self._constant.get(id(node)) if node.is_expression_type() else node.is_fixed()
                if constant is None:
                    path.append((node, map(node.arg, range(node.nargs()))))
                    break
                if not constant:
                    self._constant.update((id(ancestor), False) for ancestor, _ in path[1:])
                    return False
            else:
                self._constant[id(path.pop()[0])] = True
        return True
