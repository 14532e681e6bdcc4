"""Rewrites a sum of products as the squares and products that relax best."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.problem import Affine, stack
from pyomo_frac.reading.factoring import as_squares
from pyomo_frac.reading.form import Pair

_LARGEST_EIGENPROBLEM = 2000
# Up to this many products of affine forms are kept as written: their factors span a small outcome space.
_MOST_PRODUCTS_KEPT = 8
#: Gives the largest absolute value that each of some columns can have.
Magnitudes = Callable[[Ints], Floats]


class Quadratic(NamedTuple):
    """`sum(pairs) + rest`. A pair whose two factors are one object is a square."""

    pairs: list[Pair]
    rest: Affine

    @property
    def is_sum_of_squares(self) -> bool:
        return all(pair.left is pair.right and pair.weight > 0 for pair in self.pairs)


def decompose(products: list[Pair], magnitudes: Magnitudes) -> Quadratic:
    """Convex and concave sums come out as squares of one sign, however they were written."""
    pairs, others = _bilinear_pairs(products)
    squares = [pair for pair in others if pair.left is pair.right]
    one_sign = len({pair.weight > 0 for pair in squares}) <= 1
    if len(squares) == len(others) and one_sign:
        return Quadratic(pairs + others, Affine.of_constant(0.0))
    rests = []
    for group in _connected(others):
        part = _diagonalize(group, magnitudes)
        pairs += part.pairs
        rests.append((1.0, part.rest))
    return Quadratic(pairs, Affine.total(rests))


def _lone_column(factor: Affine) -> int | None:
    return int(factor.columns[0]) if len(factor.columns) == 1 and factor.constant == 0 else None


def _bilinear_pairs(products: list[Pair]) -> tuple[list[Pair], list[Pair]]:
    """Gather the products of each column that occurs only as a bare factor, never times itself."""
    if all(pair.left is pair.right for pair in products):
        return [], products
    uses: Counter[int] = Counter()
    barred: set[int] = set()
    for pair in products:
        left, right = _lone_column(pair.left), _lone_column(pair.right)
        for column, factor in ((left, pair.left), (right, pair.right)):
            if column is None or left == right:
                barred.update(factor.columns.tolist())
            else:
                uses[column] += 1
    groups: defaultdict[int, list[Pair]] = defaultdict(list)
    others = []
    for pair in products:
        options = [
            (uses[column], -column, Pair(pair.weight * lone.coefficients[0], lone, other, pair.origin))
            for lone, other in ((pair.left, pair.right), (pair.right, pair.left))
            if (column := _lone_column(lone)) is not None and column not in barred
        ]
        if options:
            _, key, turned = max(options, key=lambda option: option[:2])
            groups[-key].append(turned)
        else:
            others.append(pair)
    gathered = []
    for column, group in groups.items():
        weight, factor = group[0].weight, group[0].right
        if len(group) > 1:
            weight, factor = 1.0, Affine.total([(pair.weight, pair.right) for pair in group])
        gathered.append(Pair(weight, Affine.of_column(column), factor, group[0].origin))
    return gathered, others


def _connected(products: list[Pair]) -> list[list[Pair]]:
    """Groups of products that share no column."""
    if len(products) == 1:
        return [products]
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    supports = [np.concatenate([pair.left.columns, pair.right.columns]) for pair in products]
    _, columns = np.unique(np.concatenate(supports), return_inverse=True)
    owners = np.repeat(np.arange(len(products)), [len(support) for support in supports])
    size = len(products) + columns.max() + 1
    links = sparse.coo_array((np.ones(len(owners)), (owners, len(products) + columns)), shape=(size, size))
    groups: defaultdict[int, list[Pair]] = defaultdict(list)
    for label, pair in zip(connected_components(links, directed=False)[1], products, strict=False):
        groups[label].append(pair)
    return list(groups.values())


def _diagonalize(products: list[Pair], magnitudes: Magnitudes) -> Quadratic:
    as_written = Quadratic(products, Affine.of_constant(0.0))
    first = products[0]
    if len(products) == 1 and (first.left is first.right or first.left.key[0] != first.right.key[0]):
        return as_written
    factors = [factor for pair in products for factor in (pair.left, pair.right)]
    columns: Ints = np.unique(np.concatenate([factor.columns for factor in factors]))
    if min(len(columns), len(factors)) > _LARGEST_EIGENPROBLEM:
        return as_written
    packed = [Affine(np.searchsorted(columns, f.columns), f.coefficients, f.constant) for f in factors]
    weighted = [factor.scaled(pair.weight) for factor, pair in zip(packed[::2], products, strict=True)]
    left, left_constants = stack(weighted, len(columns))
    right, right_constants = stack(packed[1::2], len(columns))
    if not (np.isfinite(left.data).all() and np.isfinite(right.data).all()):
        return as_written
    if (found := as_squares(left, right, magnitudes(columns))) is None:
        return as_written
    weights, rows = found
    # A variable times a sum counts as the monomials that it stands for.
    count = sum(len(p.right.columns) if _lone_column(p.left) is not None else 1 for p in products)
    meant = len(products) <= _MOST_PRODUCTS_KEPT and any(_lone_column(factor) is None for factor in factors)
    if len(set(weights > 0)) == 2 and (meant or count <= len(weights)):
        return as_written
    squares = []
    for weight, row in zip(weights, rows, strict=True):
        size = row[np.abs(row).argmax()]
        base = Affine.of_entries(columns, row / size)
        squares.append(Pair(weight * size**2, base, base, first.origin))
    slope = left.T @ right_constants + right.T @ left_constants
    return Quadratic(squares, Affine.of_entries(columns, slope, float(left_constants @ right_constants)))
