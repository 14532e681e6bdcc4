"""Names components and prints expressions for messages, at a cost that does not grow with their size."""

from typing import Any

from pyomo.core import Constraint, Objective
from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_frac.core.problem import Origin
from pyomo_frac.reading.model import STRUCTURES

_MOST_CHARACTERS, _MOST_SUMMANDS, _MOST_LEVELS = 160, 6, 7


def name_of(component: Any) -> str:
    kind = {Constraint: "constraint ", Objective: "objective "}.get(component.ctype, "")
    if component.ctype.__name__ in STRUCTURES:
        kind = f"{component.ctype.__name__} "
    return f"{kind}'{component.name}'"


def _is_small(expression: Any, budget: int = 80) -> bool:
    pending = [expression]
    while pending and budget >= len(pending):
        node = pending.pop()
        budget -= 1
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            pending.extend(node.args)
    return not pending


def _outline(node: Any, depth: int) -> str:
    if _is_small(node):
        return str(node)
    if depth == 0:
        return "..."
    parts = [_outline(node.args[0], depth - 1)]
    for argument in node.args[1:_MOST_SUMMANDS]:
        is_full = sum(map(len, parts)) > _MOST_CHARACTERS
        parts.append("..." if is_full else _outline(argument, min(depth - 1, 2)))
    if len(node.args) > _MOST_SUMMANDS:
        parts.append("...")
    if isinstance(node, SumExpression):
        return " + ".join(parts)
    if not node.is_numeric_type():
        return "..."
    symbol = {"div": "/", "prod": "*", "pow": "**"}.get(node.getname())
    return symbol.join(f"({part})" for part in parts) if symbol else f"{node.getname()}({', '.join(parts)})"


def shortened(expression: Any) -> str:
    text = _outline(expression, _MOST_LEVELS)
    return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 4] + " ..."


class Source(Origin):
    """An origin that points into the Pyomo model and prints only when asked."""

    def __init__(self, owner: Any, node: Any, arguments: tuple[Any, ...] = ()) -> None:
        self._owner, self._node, self._arguments = owner, node, arguments

    @property
    def component(self) -> str:
        return name_of(self._owner)

    def text(self, argument: int | None = None) -> str:
        known = argument is not None and argument < len(self._arguments)
        return shortened(self._arguments[argument or 0] if known else self._node)
