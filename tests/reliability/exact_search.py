"""Finds the best value of an `ExactModel`, for models whose shape says where it must be.

Each value is that of an exactly feasible point, so a search that misses the optimum accuses no solver.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
from exact_model import rational

#: A limit is stood in for by a point this far along a ray, or this near to a pole.
FAR, NEAR = 10**40, Fraction(1, 10**40)
_GOLDEN = (math.sqrt(5) - 1) / 2


def _inverse(matrix):
    """By Gauss-Jordan elimination, or None for a singular matrix."""
    size = len(matrix)
    rows = [[*row, *(int(i == j) for j in range(size))] for i, row in enumerate(matrix)]
    for j in range(size):
        pivot = next((i for i in range(j, size) if rows[i][j]), None)
        if pivot is None:
            return None
        rows[j], rows[pivot] = rows[pivot], rows[j]
        rows[j] = [a and rational(Fraction(a) / rows[j][j]) for a in rows[j]]
        for i in range(size):
            if i != j and rows[i][j]:
                rows[i] = [a - rows[i][j] * b if b else a for a, b in zip(rows[i], rows[j], strict=True)]
    return [row[size:] for row in rows]


def _dot(left, right):
    return sum(a * b for a, b in zip(left, right, strict=True) if a and b)


def _levels(model, cage):
    """Where each variable can be when no row determines it."""
    levels = []
    for j, (lower, upper) in enumerate(model.bounds):
        if j in model.defined:
            levels.append([0])
        elif model.integer[j]:
            levels.append(range(lower, upper + 1))
        else:
            levels.append([end for end in (max(lower, -cage), min(upper, cage)) if abs(end) < math.inf])
    return levels


def _basic_points(model, cage, more_planes=()):
    """The basic solutions of the linear rows, feasible or not, for each value of the integers."""
    planes = list(more_planes)
    for row in model.rows:
        if row.linear:
            slopes, constant = model.coefficients(row.body)
            planes += [(slopes, side - constant) for side in {row.lower, row.upper} - {None}]
    levels = _levels(model, cage)
    continuous = [j for j, whole in enumerate(model.integer) if not whole and j not in model.defined]
    for count in range(min(len(planes), len(continuous)) + 1):
        for active, basis in itertools.product(
            itertools.combinations(planes, count), itertools.combinations(continuous, count)
        ):
            inverse = _inverse([[slopes[j] for j in basis] for slopes, _ in active])
            if inverse is None:
                continue
            for point in itertools.product(*([0] if j in basis else each for j, each in enumerate(levels))):
                rest, point = [side - _dot(slopes, point) for slopes, side in active], list(point)
                for j, row in zip(basis, inverse, strict=True):
                    point[j] = _dot(row, rest)
                yield tuple(point)


def best_vertex(model, cage=math.inf):
    """The optimum of an integer model, or of one that is linear or one affine ratio once integers are set."""
    return min(map(model.value, set(_basic_points(model, cage))), default=math.inf)


def best_vertex_or_ray(model):
    return best_vertex(model, FAR)


def best_of(points):
    """The search for a model whose best point is known to be one of these."""
    return lambda model: min(map(model.value, points))


def _line_minimum(function, lower, upper):
    """One point a decade and a few evenly spaced ones, then golden sections around the best."""
    width = min(float(upper - lower), 1e18)
    steps = [*(10.0**k for k in range(-14, 18) if 10.0**k < width), *np.linspace(0, width, 9)[1:-1]]
    grid = sorted({lower, lower + NEAR, *(rational(lower + step) for step in steps), min(upper, FAR)})
    values = [function(x) for x in grid]
    best = values.index(min(values))
    left, right = float(grid[max(best - 1, 0)]), float(grid[min(best + 1, len(grid) - 1)])
    inner = left + _GOLDEN * (right - left)
    value = function(inner)
    for _ in range(36):
        # `left` is the end further from `inner`, so the two may be in either order.
        probe = right + _GOLDEN * (left - right)
        if (found := function(probe)) < value:
            right, inner, value = inner, probe, found
        else:
            left, right = right, probe
    return min(value, values[best])


def best_on_edges(model):
    """The optimum of a model that is monotone in every variable but its first."""
    return min(
        _line_minimum(lambda x, rest=rest: model.value([x, *rest]), *model.bounds[0])
        for rest in itertools.product(*_levels(model, FAR)[1:])
    )


def diverges(model):
    """Whether a feasible point far out, or next to a pole, has a value that only divergence explains.

    This is for affine ratios with moderate coefficients on a polyhedron.
    """
    margins = [
        (slopes, side - constant)
        for slopes, constant in map(model.coefficients, model.linear_denominators)
        for side in (NEAR, -NEAR)
    ]
    corners = []
    for point in set(_basic_points(model, FAR, margins)):
        if (value := model.value(point)) < -1e25:
            return True
        if value < math.inf:
            corners.append(point)
    # Ratios that diverge against each other may do best between two corners: midway, or where one
    # variable is of ordinary size and another is far out.
    shares = [Fraction(1, k) for k in (2, 5, 30, 1000, 10**30)]
    shares += [NEAR * Fraction(2) ** k for k in range(-3, 9)]
    return any(
        model.value([a + share * (b - a) for a, b in zip(first, second, strict=True)]) < -1e25
        for share in shares
        for first, second in itertools.permutations(corners, 2)
    )
