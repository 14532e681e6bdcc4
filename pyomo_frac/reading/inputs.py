"""Tells whether an expression that was read before still means the same.

Expression trees are immutable, so only their leaves and named expressions can change. The reading notes the
state of each one that it uses. `leaves_of` lists them again from the user's own expression, and a part is
reused only if every one of them was noted and is unchanged. A leaf that went unnoted costs a second reading,
never a stale answer.
"""

from typing import Any, NamedTuple

from pyomo.core.expr import numeric_expr, value
from pyomo.core.expr.numvalue import is_potentially_variable

from pyomo_frac.reading.nodes import BULK_SUMMANDS, KINDS, Kind, classify, function_name, split_monomials


class Leaves(NamedTuple):
    #: The variables, Params, named expressions and external function calls of an expression, by their ids.
    nodes: dict[int, Any]
    #: Whether it only adds up multiples of variables. Any other reading may depend on their bounds.
    is_linear: bool


def _is_linear_node(node: Any, kind: Kind) -> bool:
    if kind is Kind.product:
        return not all(map(is_potentially_variable, node.args))
    if kind is Kind.division:
        return not is_potentially_variable(node.args[1])
    return kind is not Kind.other


def leaves_of(*expressions: Any) -> Leaves:
    leaves, seen, is_linear, pending = {}, set(), True, list(expressions)
    while pending:
        node = pending.pop()
        kind = KINDS.get(type(node)) or classify(node)
        if kind is Kind.number or id(node) in seen:
            continue
        seen.add(id(node))
        if not node.is_expression_type():
            if not node.is_constant():
                leaves[id(node)] = node
            continue
        if kind is Kind.named or (
            isinstance(node, numeric_expr.ExternalFunctionExpression) and not function_name(node)
        ):
            leaves[id(node)] = node
        is_linear = is_linear and _is_linear_node(node, kind)
        arguments = node.args
        if kind is Kind.linear and len(arguments) >= BULK_SUMMANDS and (parts := split_monomials(arguments)):
            _, variables, arguments = parts
            leaves.update(zip(map(id, variables), variables, strict=True))
        pending += arguments
    return Leaves(leaves, is_linear)


class _Definition:
    """The expression behind a name. It is compared by identity, since `==` would build another one."""

    def __init__(self, named: Any) -> None:
        self._expression = named.args[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Definition) and other._expression is self._expression


def _state(leaf: Any) -> Any:
    """All that can change about a leaf. It equals no other state if that cannot be told."""
    try:
        if leaf.is_named_expression_type():
            return _Definition(leaf)
        if leaf.is_expression_type():
            # An external function may answer differently at each call.
            return object()
        if leaf.is_variable_type():
            return leaf.fixed and (leaf.value,), leaf.bounds, id(leaf.domain)
        return value(leaf, exception=False)
    except (ValueError, TypeError, ArithmeticError, AttributeError):
        return object()


class Inputs:
    """The leaves that a reading used, each with its state at the time. Free variables are in `Variables`."""

    def __init__(self) -> None:
        self._noted: dict[int, tuple[Any, Any]] = {}

    def note(self, leaf: Any) -> None:
        if id(leaf) not in self._noted:
            self._noted[id(leaf)] = leaf, _state(leaf)

    def number(self, node: Any) -> float:
        """The value of a Param, or of an expression that has no free variable."""
        self.note_all(node)
        return float(value(node))

    def note_all(self, node: Any) -> None:
        """Note the leaves of an expression, or a leaf itself."""
        if (KINDS.get(type(node)) or classify(node)) is not Kind.number:
            for leaf in leaves_of(node).nodes.values() if node.is_expression_type() else (node,):
                self.note(leaf)

    def forget_changed(self) -> set[int]:
        """Forget the leaves whose state has changed, and return their ids."""
        changed = {key for key, (leaf, before) in self._noted.items() if _state(leaf) != before}
        for key in changed:
            del self._noted[key]
        return changed

    @property
    def noted(self) -> set[int]:
        return set(self._noted)
