"""Passes over a Pyomo expression that visit each shared node once. Pyomo's own follow every path to it."""

from collections.abc import Callable, Sequence
from typing import Any

from pyomo_frac.reading.nodes import KINDS, Kind, classify

#: By the id of a node: its result, and the node itself to keep that id in use.
Results = dict[int, tuple[Any, Any]]


def is_leaf(node: Any) -> bool:
    return (KINDS.get(type(node)) or classify(node)) in (Kind.number, Kind.parameter, Kind.variable)


def folded(
    root: Any,
    combine: Callable[[Any, list[Any]], Any],
    known: Results | None = None,
    parts_of: Callable[[Any], Sequence[Any]] = lambda node: () if is_leaf(node) else node.args,
) -> Any:
    """`combine(node, results of its parts)`, from the leaves up. The parts are usually its arguments."""
    known = {} if known is None else known
    pending: list[tuple[Any, Any]] = [(root, None)]
    while pending:
        node, parts = pending.pop()
        if parts is not None:
            known[id(node)] = combine(node, [known[id(part)][0] for part in parts]), node
        elif id(node) not in known:
            parts = parts_of(node)
            pending.append((node, parts))
            pending += [(part, None) for part in reversed(parts)]
    return known[id(root)][0]


def rebuilt(
    expression: Any, replace: Callable[[Any, list[Any]], Any], stops_at: Callable[[Any], bool] = is_leaf
) -> Any:
    """A new expression that shares what is unchanged.

    `replace(node, arguments)` returns another node, or None, and may change the list of arguments.
    """

    def combine(node: Any, arguments: list[Any]) -> Any:
        if not arguments:
            return node
        if (result := replace(node, arguments)) is not None:
            return result
        if all(new is old for new, old in zip(arguments, node.args, strict=True)):
            return node
        if node.is_named_expression_type():
            return arguments[0]
        return node.create_node_with_local_data(tuple(arguments))

    return folded(expression, combine, parts_of=lambda node: () if stops_at(node) else node.args)
