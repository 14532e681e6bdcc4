"""What a reading took from a model that can change while the model's expressions stay the same objects."""

from collections.abc import Callable
from typing import Any

from pyomo.core.expr import value

from pyomo_frac.reading.nodes import KINDS, Kind, classify

_GONE = object()


def _value(node: Any) -> Any:
    return value(node) if node.is_fixed() else _GONE


class _Definition:
    """The expression behind a name. It is compared by identity, since `==` would build another one."""

    def __init__(self, named: Any) -> None:
        self._expression = named.args[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Definition) and other._expression is self._expression


def _state(variable: Any) -> Any:
    return variable.fixed and (variable.value,), variable.bounds, variable.is_integer()


class Inputs:
    def __init__(self) -> None:
        #: By the id of a node and the function that reads its state: the node, and the state that was used.
        self._seen: dict[tuple[int, Callable[[Any], Any]], tuple[Any, Any]] = {}

    def _note(self, node: Any, state_of: Callable[[Any], Any]) -> Any:
        key = id(node), state_of
        if key not in self._seen:
            self._seen[key] = node, state_of(node)
        return self._seen[key][1]

    def number(self, node: Any) -> float:
        """The value of a Param, or of an expression that has no free variable."""
        return float(self._note(node, _value))

    def note_sides(self, relation: Any) -> None:
        """Note the sides of a constraint that count as numbers, although they are no plain ones."""
        parts = relation.args
        for side in parts[::2] if len(parts) == 3 else parts:
            kind = KINDS.get(type(side)) or classify(side)
            if kind is Kind.parameter or (len(parts) == 3 and kind is not Kind.number):
                self._note(side, _value)

    def note_definition(self, named: Any) -> None:
        self._note(named, _Definition)

    def note_variable(self, variable: Any) -> None:
        """Note a variable whose fixed value or bounds shaped the reading."""
        self._note(variable, _state)

    def note(self, node: Any) -> None:
        """Note a variable or a named expression."""
        self._note(node, _Definition if node.is_named_expression_type() else _state)

    def changed(self) -> set[int]:
        """The ids of the nodes whose state is no longer the one that was used. They are forgotten."""
        found = []
        for key, (node, before) in self._seen.items():
            try:
                if key[1](node) != before:
                    found.append(key)
            except (ValueError, TypeError, ArithmeticError):
                found.append(key)
        for key in found:
            del self._seen[key]
        return {identity for identity, _ in found}


def nodes_of(expression: Any) -> frozenset[int]:
    """The ids of all the nodes of an expression, among which are its inputs."""
    seen, pending = set(), [expression]
    while pending:
        node = pending.pop()
        kind = KINDS.get(type(node)) or classify(node)
        if kind is not Kind.number and id(node) not in seen:
            seen.add(id(node))
            if kind is not Kind.parameter and kind is not Kind.variable:
                pending += node.args
    return frozenset(seen)
