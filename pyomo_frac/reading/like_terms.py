"""Reads the summands of a long sum side by side, so that each step serves all nodes of one class.

It makes the same terms as the walker would. A summand with any part that is not plain, such as a nested
product, a widely shared node or a bad number, is handed back for the walker to read or to refuse.
"""

from collections import Counter
from itertools import chain, compress, repeat
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats, Ints, Mask, sums
from pyomo_frac.core.problem import Affine
from pyomo_frac.core.terms import Function, Maximum
from pyomo_frac.reading.algebra import Algebra
from pyomo_frac.reading.form import Form, Pair
from pyomo_frac.reading.functions import PLAIN_FUNCTIONS
from pyomo_frac.reading.inputs import Inputs
from pyomo_frac.reading.nodes import (
    KINDS,
    LEFT,
    RIGHT,
    Kind,
    cancelled_size,
    classify,
    function_name,
    grouped,
    kinds_of,
    picked,
)
from pyomo_frac.reading.origin import Source
from pyomo_frac.reading.variables import Variables

# The walker remembers the form of a shared node. Here it is read again each time, so that must be seldom.
_MOST_VISITS, _MOST_LEVELS = 4, 10
_ARGUMENTS, _OWNER = attrgetter("args"), itemgetter(0)
_CONSTANTS = (Kind.number, Kind.parameter)


class _Sums:
    """Several sums under construction. Each entry has an owner, which is the number of its sum."""

    def __init__(self, count: int, takes_pairs: bool = False) -> None:
        self.count, self.takes_pairs = count, takes_pairs
        self.entries: list[tuple[Ints, Ints, Floats]] = [(np.zeros(0, np.int64),) * 2 + (np.zeros(0),)]
        self.constants, self.constant_sizes = np.zeros(count), np.zeros(count)
        #: Products and quotients, each with its owner.
        self.products: list[tuple[int, Pair]] = []
        self.quotients: list[tuple[int, Pair]] = []
        self.is_plain = np.ones(count, dtype=bool)

    def add_constants(self, owners: Ints, numbers: Floats) -> None:
        self.constants += sums(owners, numbers, self.count)
        self.constant_sizes += sums(owners, np.abs(numbers), self.count)

    def finished(self) -> tuple[Ints, Ints, Floats]:
        """The entries of the plain sums."""
        owners, columns, coefficients = map(np.concatenate, zip(*self.entries, strict=True))
        self.is_plain &= np.isfinite(self.constants + sums(owners, coefficients, self.count))
        kept = self.is_plain[owners]
        return owners[kept], columns[kept], coefficients[kept]

    def affines(self) -> list[Affine]:
        owners, columns, coefficients = self.finished()
        steps = np.diff(owners)
        if not ((steps > 0) | ((steps == 0) & (np.diff(columns) > 0))).all():
            order = np.lexsort((columns, owners))
            owners, columns = owners[order], columns[order]
            is_first = np.append(True, (np.diff(owners) != 0) | (np.diff(columns) != 0))
            coefficients = sums(np.cumsum(is_first) - 1, coefficients[order])
            owners, columns = owners[is_first], columns[is_first]
        kept = coefficients != 0
        ends = np.searchsorted(owners[kept], np.arange(self.count + 1)).tolist()
        spans = list(map(slice, ends, ends[1:]))
        parts = (map(array[kept].__getitem__, spans) for array in (columns, coefficients))
        return list(map(Affine, *parts, self.constants.tolist()))


class LikeTerms:
    def __init__(self, variables: Variables, algebra: Algebra, inputs: Inputs, clock: Clock) -> None:
        self._variables, self._algebra, self._inputs, self._clock = variables, algebra, inputs, clock
        self._visits: Counter[int] = Counter()
        self._owner: Any = None

    def add(self, form: Form, summands: list[Any], factor: float, owner: Any) -> list[Any]:
        """Add the plain summands of the component `owner` to a form, and return the others."""
        self._owner, count = owner, len(summands)
        into = _Sums(count, takes_pairs=True)
        self._add(into, summands, np.arange(count), np.full(count, factor), 0)
        form.blocks.append(into.finished()[1:])
        form.constant += float(into.constants[into.is_plain].sum())
        form.constant_size += float(into.constant_sizes[into.is_plain].sum())
        is_plain = into.is_plain.tolist()
        form.products += [pair for place, pair in sorted(into.products, key=_OWNER) if is_plain[place]]
        form.quotients += [pair for place, pair in sorted(into.quotients, key=_OWNER) if is_plain[place]]
        if not len(form.blocks[-1][0]):
            form.blocks.pop()
        return picked(summands, ~into.is_plain)

    def _add(self, into: _Sums, nodes: list[Any], owners: Ints, factors: Floats, level: int) -> None:
        """Add each node, times its factor, to the sum of its owner."""
        self._clock.check()
        for members, places in grouped(nodes, type):
            kind = KINDS.get(type(members[0])) or classify(members[0])
            mine, weights = owners[places], factors[places]
            if kind in _CONSTANTS:
                into.add_constants(mine, weights * self._numbers(members))
                if kind is Kind.parameter:
                    into.constant_sizes += sums(
                        mine, abs(weights) * list(map(cancelled_size, members)), into.count
                    )
            elif kind is Kind.variable:
                self._add_variables(into, members, mine, weights)
            elif kind is Kind.monomial:
                weights = weights * self._numbers(list(map(LEFT, members)))
                self._add_variables(into, list(map(RIGHT, members)), mine, weights)
            elif level >= _MOST_LEVELS:
                into.is_plain[mine] = False
            else:
                self._visits.update(ids := list(map(id, members)))
                is_rare = np.fromiter(map(self._visits.__getitem__, ids), int, len(ids)) <= _MOST_VISITS
                into.is_plain[mine[~is_rare]] = False
                if members := picked(members, is_rare):
                    self._add_compound(into, kind, members, mine[is_rare], weights[is_rare], level + 1)

    def _numbers(self, nodes: list[Any]) -> Floats:
        is_plain = kinds_of(nodes) <= {Kind.number}
        return np.fromiter(nodes if is_plain else map(self._inputs.number, nodes), float, len(nodes))

    def _add_variables(self, into: _Sums, members: list[Any], owners: Ints, factors: Floats) -> None:
        columns = self._variables.columns_of(members)
        if (is_fixed := columns < 0).any():
            levels = [variable.value for variable in picked(members, is_fixed)]
            into.add_constants(owners[is_fixed], factors[is_fixed] * levels)
            owners, columns, factors = owners[~is_fixed], columns[~is_fixed], factors[~is_fixed]
        into.entries.append((owners, columns, factors))

    def _add_compound(
        self, into: _Sums, kind: Kind, nodes: list[Any], owners: Ints, factors: Floats, level: int
    ) -> None:
        if kind is Kind.product or kind is Kind.division:
            self._add_pairs(into, nodes, owners, factors, level, kind is Kind.product)
        elif kind is not Kind.other:
            for node in nodes if kind is Kind.named else ():
                self._inputs.note(node)
            parts = list(map(_ARGUMENTS, nodes))
            counts, signed = list(map(len, parts)), -factors if kind is Kind.negation else factors
            self._add(
                into, list(chain.from_iterable(parts)), owners.repeat(counts), signed.repeat(counts), level
            )
        elif isinstance(nodes[0], numeric_expr.PowExpression):
            is_square = np.array([type(power) in (int, float) and power == 2 for power in map(RIGHT, nodes)])
            into.is_plain[owners[~is_square]] = False
            nodes = picked(nodes, is_square)
            bases = list(map(LEFT, nodes))
            self._add_factors(into, nodes, (bases, bases), owners[is_square], factors[is_square], level, True)
        elif isinstance(nodes[0], numeric_expr.MaxExpression | numeric_expr.MinExpression):
            sign = 1.0 if isinstance(nodes[0], numeric_expr.MaxExpression) else -1.0
            for members, places in grouped(nodes, lambda node: len(node.args)):
                function = Maximum() if len(members[0].args) > 1 else None
                self._add_terms(into, function, members, owners[places], sign * factors[places], level, sign)
        else:
            for members, places in grouped(nodes, function_name):
                known = PLAIN_FUNCTIONS.get(function_name(members[0]) or "")
                self._add_terms(into, known, members, owners[places], factors[places], level)

    def _forms(self, nodes: list[Any], level: int, sign: float = 1.0) -> tuple[list[Affine], Mask, Mask]:
        """The affine form of each node, whether that is plain, and whether it has a column."""
        ids = list(map(id, nodes))
        distinct = dict(zip(ids, nodes, strict=True))
        inner = _Sums(count := len(distinct))
        self._add(inner, list(distinct.values()), np.arange(count), np.full(count, sign), level)
        forms = inner.affines()
        varies = np.array([len(form.columns) > 0 for form in forms], dtype=bool)
        if count == len(nodes):
            return forms, inner.is_plain, varies
        places = list(map(dict(zip(distinct, range(count), strict=True)).__getitem__, ids))
        return list(map(forms.__getitem__, places)), inner.is_plain[places], varies[places]

    def _add_terms(
        self,
        into: _Sums,
        function: Function | None,
        nodes: list[Any],
        owners: Ints,
        factors: Floats,
        level: int,
        sign: float = 1.0,
    ) -> None:
        """Add a function of each node's arguments, which are multiplied by `sign` first."""
        if function is None:
            into.is_plain[owners] = False
            return
        parts = list(map(_ARGUMENTS, nodes))
        found = [self._forms(list(column), level, sign) for column in zip(*parts, strict=True)]
        forms, are_plain, vary = zip(*found, strict=True)
        kept = np.all(are_plain, axis=0) & np.any(vary, axis=0)
        into.is_plain[owners[~kept]] = False
        origins = map(Source, repeat(self._owner), nodes, parts)
        chosen = compress(zip(zip(*forms, strict=True), origins, strict=True), kept.tolist())
        into.entries.append((owners[kept], self._algebra.columns_of(function, chosen), factors[kept]))

    def _add_pairs(
        self, into: _Sums, nodes: list[Any], owners: Ints, factors: Floats, level: int, is_product: bool
    ) -> None:
        for members, places in grouped(nodes, lambda node: (type(LEFT(node)), type(RIGHT(node)))):
            lefts, rights = list(map(LEFT, members)), list(map(RIGHT, members))
            mine, weights = owners[places], factors[places]
            if is_product and classify(lefts[0]) in _CONSTANTS:
                self._add(into, rights, mine, weights * self._numbers(lefts), level)
            elif classify(rights[0]) in _CONSTANTS:
                numbers = self._numbers(rights)
                into.is_plain[mine[~np.isfinite(numbers if is_product else numbers + 1 / numbers)]] = False
                self._add(into, lefts, mine, weights * numbers if is_product else weights / numbers, level)
            else:
                self._add_factors(into, members, (lefts, rights), mine, weights, level, is_product)

    def _add_factors(
        self,
        into: _Sums,
        nodes: list[Any],
        sides: tuple[list[Any], list[Any]],
        owners: Ints,
        factors: Floats,
        level: int,
        is_product: bool,
    ) -> None:
        """Add the products or the quotients of two lists of nodes. Only the outermost sum can hold these."""
        if not (into.takes_pairs and nodes):
            into.is_plain[owners] = False
            return
        first = self._forms(sides[0], level)
        second = first if sides[1] is sides[0] else self._forms(sides[1], level)
        kept = first[1] & second[1] & second[2] & np.isfinite(factors)
        if is_product:
            kept &= first[2] & (factors != 0)
        into.is_plain[owners[~kept]] = False
        rights = second[0]
        if is_product and second is not first:
            # A square is known by having one object as both factors.
            rights = [
                left if left.key == right.key else right for left, right in zip(first[0], rights, strict=True)
            ]
        origins = map(Source, repeat(self._owner), nodes, zip(*sides, strict=True))
        pairs = zip(owners.tolist(), map(Pair, factors.tolist(), first[0], rights, origins), strict=True)
        (into.products if is_product else into.quotients).extend(compress(pairs, kept.tolist()))
