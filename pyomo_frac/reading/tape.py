"""Pyomo expressions as operations on arrays, which give their values and a bound on their rounding errors."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain, filterfalse, repeat
from operator import is_
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import numeric_expr, value

from pyomo_frac.core.arrays import Floats, Ints, sums
from pyomo_frac.core.tolerances import EPSILON
from pyomo_frac.reading.nodes import (
    BULK_NODES,
    BULK_PRODUCTS,
    BULK_SUMMANDS,
    KINDS,
    LEFT,
    RIGHT,
    Kind,
    classify,
    function_name,
    grouped,
    kinds_of,
    picked,
    split_monomials,
    split_products,
)
from pyomo_frac.reading.plain import is_rounding, plain_value
from pyomo_frac.reading.ratios import invariability_test

_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_UNARY: dict[str, Callable[..., Floats]] = {
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "sqrt", "cbrt")},
    **{name: getattr(np, name) for name in _INVERTIBLE},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _INVERTIBLE},
}
# The slot that always holds 1.
_ONE = 0
_LEAST_DENSE_ROW_LENGTH = 100
# Nodes are taken side by side down to so many levels, since that recurses.
_MOST_LEVELS = 10
_MONOMIAL, _NUMBER = numeric_expr.MonomialTermExpression, Kind.number


class _Sums(NamedTuple):
    """The sums of one depth. Each summand is a coefficient times two slots, of which one may hold 1."""

    outputs: list[int]
    counts: list[int]
    coefficients: list[float]
    firsts: list[int]
    seconds: list[int]

    def extend(self, *additions: Sequence[Any]) -> None:
        lists: tuple[list[Any], ...] = self
        for entries, added in zip(lists, additions, strict=True):
            entries.extend(added)

    def packed(self) -> "_Operation":
        inputs, factors = np.array([self.firsts, self.seconds], np.int64), np.array(self.coefficients, float)
        return _Operation(None, np.array(self.outputs), inputs, np.array(self.counts), factors)


class _Block(NamedTuple):
    """Long linear sums over the same variables."""

    ids: list[int]
    inputs: Ints
    outputs: list[int]
    rows: list[Floats]
    constants: list[float]


class _Operation(NamedTuple):
    #: None for sums, whose inputs are the two slots of each summand.
    function: Callable[..., Floats] | None
    outputs: Ints
    inputs: Ints
    counts: Ints
    coefficients: Floats


def _function_of(node: Any) -> Callable[..., Floats] | None:
    if (name := function_name(node)) is not None:
        return _UNARY.get(name)
    if isinstance(node, numeric_expr.MaxExpression | numeric_expr.MinExpression):
        return _largest if isinstance(node, numeric_expr.MaxExpression) else _smallest
    if isinstance(node, numeric_expr.PowExpression):
        return _power
    return np.divide if isinstance(node, numeric_expr.DivisionExpression) else None


def _largest(*arguments: Floats) -> Floats:
    return np.max(arguments, axis=0)


def _smallest(*arguments: Floats) -> Floats:
    return np.min(arguments, axis=0)


def _power(base: Floats, exponent: Floats) -> Floats:
    return np.where(np.isnan(base + exponent), np.nan, base**exponent)


class Tape:
    """Each node has a slot in an array. Params and fixed variables are read anew at each evaluation."""

    def __init__(self, expressions: Sequence[Any]) -> None:
        # Nodes are known by their ids, so those that Pyomo made on the fly must stay alive.
        self._expressions = list(expressions)
        self._slots: dict[int, int] = {}
        #: The nodes that were taken side by side. Once is enough, however many paths lead to one.
        self._tried: set[int] = set()
        self._depths = [0]
        self._leaves: list[Any] = []
        self._leaf_slots: list[int] = []
        #: The nodes that jump, by their slots. Their errors have no bound.
        self._jumps: dict[int, Any] = {}
        self._sums: defaultdict[int, _Sums] = defaultdict(lambda: _Sums([], [], [], [], []))
        self._calls: defaultdict[tuple[int, Any, int], list[list[int]]] = defaultdict(list)
        self._blocks: list[_Block] = []
        self._is_invariable = invariability_test()
        if len(self._expressions) >= BULK_NODES:
            self._compile_alike(self._expressions)
        self._roots = np.array([self._compile(root) for root in self._expressions], dtype=np.int64)
        steps = [(depth, group.packed()) for depth, group in self._sums.items()]
        for (depth, function, _), table in self._calls.items():
            slots = np.array(table).T
            steps.append((depth, _Operation(function, slots[0], slots[1:], slots[0], np.zeros(0))))
        self._operations = [operation for _, operation in sorted(steps, key=lambda step: step[0])]
        self._leaf_ids = list(map(id, self._leaves))
        del self._tried, self._sums, self._calls, self._slots, self._is_invariable

    def _is_jump(self, node: Any) -> bool:
        if isinstance(node, numeric_expr.Expr_ifExpression):
            return not self._is_invariable(node.args[0])
        return is_rounding(node)

    def _new_slot(self, node: Any, depth: int) -> int:
        slot = self._slots[id(node)] = len(self._depths)
        self._depths.append(depth)
        return slot

    def _leaf(self, node: Any) -> int:
        slot = self._slots.get(id(node))
        if slot is None:
            slot = self._new_slot(node, 0)
            self._leaves.append(node)
            self._leaf_slots.append(slot)
        return slot

    def _all_leaves(self, nodes: list[Any]) -> list[int]:
        slots: list[Any] = list(map(self._slots.get, map(id, nodes)))
        if None not in slots:
            return slots
        new = self._unrecorded(nodes)
        self._leaves += new
        self._leaf_slots += self._new_slots(new, 0)
        return list(map(self._slots.__getitem__, map(id, nodes)))

    def _unrecorded(self, nodes: list[Any]) -> list[Any]:
        """Each once, and in order."""
        distinct = dict(zip(map(id, nodes), nodes, strict=True))
        return list(map(distinct.__getitem__, filterfalse(self._slots.__contains__, distinct)))

    def _new_slots(self, nodes: list[Any], depth: int) -> range:
        slots = range(len(self._depths), len(self._depths) + len(nodes))
        self._slots.update(zip(map(id, nodes), slots, strict=True))
        self._depths += [depth] * len(nodes)
        return slots

    def _compile_alike(self, nodes: list[Any], level: int = 0) -> None:
        """Record the nodes of each class in one go. What is too long, too deep or special is left out."""
        if level >= _MOST_LEVELS:
            return
        for members, _ in grouped(self._unrecorded(nodes), type):
            kind = classify(members[0])
            if kind is Kind.number or kind is Kind.variable or kind is Kind.parameter:
                self._all_leaves(members)
                continue
            members = [node for node in members if id(node) not in self._tried]
            self._tried.update(map(id, members))
            if kind is Kind.linear or kind is Kind.sum:
                longest = _LEAST_DENSE_ROW_LENGTH if kind is Kind.linear else BULK_PRODUCTS
                self._record_alike([node for node in members if node.nargs() < longest], kind, level)
            elif kind is Kind.other or kind is Kind.division:
                for alike, _ in grouped(members, lambda node: (function_name(node), node.nargs())):
                    if (function := _function_of(alike[0])) is not None:
                        self._record_alike(alike, function, level)
            else:
                self._record_alike(members, kind, level)

    def _record_alike(self, nodes: list[Any], operation: Any, level: int) -> None:
        """A node is left out if one of its parts is."""
        arguments = [node.args for node in nodes]
        parts, counts = list(chain.from_iterable(arguments)), list(map(len, arguments))
        coefficients = np.full(len(parts), -1.0 if operation is Kind.negation else 1.0)
        if operation is Kind.linear:
            # A number times a variable needs no slot of its own.
            is_monomial = np.fromiter(map(is_, map(type, parts), repeat(_MONOMIAL)), bool, len(parts))
            monomials = picked(parts, is_monomial)
            if kinds_of(factors := list(map(LEFT, monomials))) == {_NUMBER}:
                coefficients[is_monomial] = factors
                parts = [RIGHT(part) if type(part) is _MONOMIAL else part for part in parts]
        self._compile_alike(parts, level + 1)
        inputs: list[Any] = list(map(self._slots.get, map(id, parts)))
        if None in inputs:
            ready = [node for node in nodes if all(id(part) in self._slots for part in node.args)]
            return self._record_alike(ready, operation, level) if len(ready) < len(nodes) else None
        if not inputs:
            return None
        depth = 1 + max(map(self._depths.__getitem__, set(inputs)))
        outputs = self._new_slots(nodes, depth)
        if not isinstance(operation, Kind):
            table = np.column_stack([outputs, np.reshape(inputs, (len(nodes), -1))])
            self._calls[depth, operation, counts[0]] += table.tolist()
        elif operation is Kind.product or operation is Kind.monomial:
            self._sums[depth].extend(outputs, [1] * len(nodes), [1.0] * len(nodes), inputs[::2], inputs[1::2])
        else:
            self._sums[depth].extend(outputs, counts, coefficients.tolist(), inputs, [_ONE] * len(inputs))
        return None

    def _compile(self, root: Any) -> int:
        slots = self._slots
        pending: list[tuple[Any, Any]] = [(root, None)]
        while pending:
            node, parts = pending.pop()
            if parts is not None:
                self._record(node, *parts)
            elif id(node) not in slots:
                kind = KINDS.get(type(node)) or classify(node)
                if kind is Kind.linear:
                    self._add_sum(node, node.args, ([], [], []))
                elif kind is Kind.other and self._is_jump(node):
                    self._jumps[self._new_slot(node, 0)] = node
                elif (parts := self._parts(node, kind)) is None:
                    self._leaf(node)
                else:
                    pending.append((node, parts))
                    if len(parts[1]) >= BULK_NODES:
                        self._compile_alike(list(parts[1]))
                    pending += [(part, None) for part in parts[1] if id(part) not in slots]
        return slots[id(root)]

    def _parts(self, node: Any, kind: Kind) -> tuple[Any, Sequence[Any], Any] | None:
        """The operation of a node, the nodes that it needs, and its bulk summands. None for a leaf."""
        if kind is Kind.number or kind is Kind.variable or kind is Kind.parameter:
            return None
        if kind is Kind.sum and len(node.args) >= BULK_PRODUCTS:
            coefficients, firsts, seconds, others = split_products(node.args)
            return kind, others, (coefficients.tolist(), self._all_leaves(firsts), self._all_leaves(seconds))
        if isinstance(node, numeric_expr.Expr_ifExpression):
            return Kind.named, [node.args[1 if plain_value(node.args[0], {}) else 2]], None
        operation = _function_of(node) if kind is Kind.other or kind is Kind.division else kind
        return None if operation is None else (operation, node.args, None)

    def _record(self, node: Any, operation: Any, parts: Sequence[Any], bulk: Any) -> None:
        inputs = [self._slots[id(part)] for part in parts]
        depth = 1 + max(map(self._depths.__getitem__, inputs), default=0)
        if not isinstance(operation, Kind):
            self._calls[depth, operation, len(inputs)].append([self._new_slot(node, depth), *inputs])
        elif operation is Kind.product or operation is Kind.monomial:
            self._add_sum(node, (), ([1.0], inputs[:1], inputs[1:]), depth)
        else:
            coefficients, firsts, seconds = bulk or ([], [], [])
            coefficients += [-1.0 if operation is Kind.negation else 1.0] * len(inputs)
            self._add_sum(node, (), (coefficients, firsts + inputs, seconds + [_ONE] * len(inputs)), depth)

    def _add_sum(self, node: Any, monomials: Any, bulk: tuple[list[Any], ...], depth: int = 1) -> None:
        coefficients, firsts, seconds = bulk
        if len(monomials) >= BULK_SUMMANDS and (parts := split_monomials(monomials)) is not None:
            if len(parts[0]) >= _LEAST_DENSE_ROW_LENGTH and all(type(other) is float for other in parts[2]):
                return self._add_dense_row(node, parts[0], parts[1], parts[2])
            coefficients, firsts, monomials = parts[0].tolist(), self._all_leaves(parts[1]), parts[2]
            seconds = [_ONE] * len(firsts)
        for summand in monomials:
            factor, member = summand.args if type(summand) is _MONOMIAL else (1.0, summand)
            is_number = KINDS.get(type(factor)) is _NUMBER or classify(factor) is _NUMBER
            coefficients.append(factor if is_number else 1.0)
            firsts.append(self._leaf(member))
            seconds.append(_ONE if is_number else self._leaf(factor))
        self._sums[depth].extend([self._new_slot(node, depth)], [len(firsts)], coefficients, firsts, seconds)
        return None

    def _add_dense_row(self, node: Any, row: Floats, members: list[Any], constants: list[float]) -> None:
        """Rows of a dense matrix repeat one list of variables, so they share its slots and one product."""
        ids = list(map(id, members))
        if not self._blocks or self._blocks[-1].ids != ids:
            self._blocks.append(_Block(ids, np.array(self._all_leaves(members)), [], [], []))
        block = self._blocks[-1]
        block.outputs.append(self._new_slot(node, 1))
        block.rows.append(row)
        block.constants.append(math.fsum(constants))

    def at(self, point: dict[int, float]) -> tuple[Floats, Floats]:
        """The values, NaN where undefined, and their errors. `point` has the variables by their ids."""
        values, errors = np.ones(len(self._depths)), np.zeros(len(self._depths))
        leaves = zip(map(point.get, self._leaf_ids), self._leaves, strict=True)
        values[self._leaf_slots] = [_current(leaf) if x is None else x for x, leaf in leaves]
        known: dict[int, Any] = {}
        for slot, node in self._jumps.items():
            values[slot], errors[slot] = plain_value(node, point, known), np.inf
        with np.errstate(all="ignore"):
            for block in self._blocks:
                rows, inputs, constants = np.array(block.rows), values[block.inputs], block.constants
                values[block.outputs] = rows @ inputs + constants
                # A summand that is zero adds no rounding.
                steps = 1 + np.count_nonzero(inputs)
                sizes = np.abs(rows) @ np.abs(inputs) + np.abs(constants)
                errors[block.outputs] = 0.5 * EPSILON * steps * sizes
            for operation in self._operations:
                step, slots = _add_up if operation.function is None else _call, operation.inputs
                results, errors[operation.outputs] = step(operation, values[slots], errors[slots])
                values[operation.outputs] = np.where(np.isinf(results), np.nan, results)
        return values[self._roots], np.nan_to_num(errors[self._roots], nan=np.inf, posinf=np.inf)


def _current(leaf: Any) -> float:
    found = leaf if type(leaf) is float else value(leaf, exception=False)
    return math.nan if found is None else found


def _add_up(operation: _Operation, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    counts, sizes = operation.counts, np.abs(operation.coefficients)
    owners = np.repeat(np.arange(len(counts)), counts)
    summands = operation.coefficients * values[0] * values[1]
    carried = sizes * (np.abs(values[0]) * errors[1] + (np.abs(values[1]) + errors[1]) * errors[0])
    roundings = counts[owners] - 1.0 + (sizes != 1) + (values[1] != 1)
    own = 0.5 * EPSILON * roundings * np.abs(summands)
    return sums(owners, summands, len(counts)), sums(owners, carried + own, len(counts))


def _call(operation: _Operation, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    function = operation.function
    assert function is not None
    results = function(*values)
    if function in (_largest, _smallest):
        return results, errors.max(0)
    total = EPSILON * np.abs(results)
    for place in np.flatnonzero(errors.any(1)):
        # Twice the step, so that the rounding of the moved argument cannot shorten it.
        for sign in (2, -2):
            moved = values.copy()
            moved[place] += sign * errors[place]
            total += 0.5 * np.abs(function(*moved) - results)
    return results, total
