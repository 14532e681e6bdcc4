"""A sum under construction: an affine part, and products and quotients that are not terms yet."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.problem import Affine, Origin


class Pair(NamedTuple):
    """`weight * left * right`, or `weight * left / right`."""

    weight: float
    left: Affine
    right: Affine
    origin: Origin


def _scaled(pairs: list[Pair], factor: float) -> list[Pair]:
    """Equal pairs are merged, or a shared subexpression would be listed once for each path to it."""
    totals: dict[tuple[int, int], Pair] = {}
    for weight, left, right, origin in pairs:
        earlier = totals.get((id(left), id(right)))
        total = factor * weight + (earlier.weight if earlier else 0.0)
        totals[id(left), id(right)] = Pair(total, left, right, origin)
    return list(totals.values())


class Form:
    __slots__ = ("blocks", "constant", "constant_size", "entries", "products", "quotients", "settled")

    def __init__(self, constant: float = 0.0) -> None:
        self.constant = constant
        #: The summed magnitudes of all that was added to the constant, on which its rounding error depends.
        self.constant_size = abs(constant)
        self.entries: dict[int, float] = {}
        #: Long runs of entries, kept as arrays.
        self.blocks: list[tuple[Ints, Floats]] = []
        self.products: list[Pair] = []
        self.quotients: list[Pair] = []
        #: The whole form over variables and terms, once it has been asked for.
        self.settled: Affine | None = None

    @property
    def is_affine(self) -> bool:
        return not (self.products or self.quotients)

    def add_constant(self, number: float) -> None:
        self.constant += number
        self.constant_size += abs(number)

    def add_affine(self, affine: Affine, factor: float = 1.0) -> None:
        self.add_constant(factor * affine.constant)
        if len(affine.columns):
            self.blocks.append((affine.columns, factor * affine.coefficients))

    def add(self, other: Form, factor: float) -> None:
        self.add_affine(other.linear_part(), factor)
        self.constant_size += abs(factor) * (other.constant_size - abs(other.constant))
        # A quotient of weight zero stays, since it still rules out its pole.
        self.products += [pair for pair in _scaled(other.products, factor) if pair.weight]
        self.quotients += _scaled(other.quotients, factor)

    def linear_part(self) -> Affine:
        if not self.blocks:
            columns = sorted(column for column, coefficient in self.entries.items() if coefficient)
            if not columns:
                return Affine.of_constant(self.constant)
            coefficients = [self.entries[column] for column in columns]
            return Affine(np.array(columns), np.array(coefficients, dtype=float), float(self.constant))
        if self.entries:
            self.blocks.append((np.array(list(self.entries)), np.array(list(self.entries.values()), float)))
            self.entries = {}
        if len(self.blocks) == 1:
            return Affine.of_entries(*self.blocks[0], self.constant)
        indices, values = zip(*self.blocks, strict=True)
        result = Affine.of_entries(np.concatenate(indices), np.concatenate(values), self.constant)
        self.blocks = [(result.columns, result.coefficients)]
        return result
