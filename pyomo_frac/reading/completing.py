"""Completes the squares of a quadratic, keeping the constant accurate even if most of it cancels."""

from dataclasses import replace

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.least_squares import refined_solution
from pyomo_frac.core.precision import precise
from pyomo_frac.core.problem import Affine
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.reading.form import Pair
from pyomo_frac.reading.quadratic import Quadratic

#: A constant has cancelled if less than this share of it is left.
CANCELLED_SHARE = 1e-3
_MOST_MATRIX_ENTRIES = 4_000_000


def completed(products: list[Pair], linear: Affine, quadratic: Quadratic) -> Quadratic | None:
    """`sum(products) + linear`, with its slope moved as far as possible into the squares of `quadratic`."""
    pairs, rest = quadratic.pairs, quadratic.rest + linear
    if not pairs or any(pair.left is not pair.right for pair in pairs):
        return None
    columns = np.unique(np.concatenate([pair.left.columns for pair in pairs]))
    is_inside = np.isin(rest.columns, columns)
    if not is_inside.any():
        return Quadratic(pairs, rest)
    if len(columns) * len(pairs) > _MOST_MATRIX_ENTRIES:
        return None
    weights, shifts = np.array([(pair.weight, pair.left.constant) for pair in pairs]).T
    matrix, slope = np.array([_over(pair.left, columns) for pair in pairs]), _over(rest, columns)
    if not np.isfinite(matrix.sum() + slope.sum() + weights.sum() + shifts.sum()):
        return None
    steps, left_over = _absorbed(matrix, weights, slope)
    constant = rest.constant - weights @ (steps * (2 * shifts + steps))
    shifts = shifts + steps
    if abs(constant) < CANCELLED_SHARE * abs(rest.constant):
        # Expand the quadratic as written around its centre, where the value and the slope are small.
        centre = _solved(matrix, -shifts)
        value, gradient = _precise_expansion(products, linear, columns, centre)
        steps, remainder = _absorbed(matrix, weights, gradient)
        left_over = np.where(left_over != 0, remainder, 0.0)
        constant, shifts = value - weights @ steps**2 - left_over @ centre, steps - matrix @ centre
    bases = [replace(p.left, constant=b) for p, b in zip(pairs, shifts.tolist(), strict=True)]
    squares = [pair._replace(left=base, right=base) for pair, base in zip(pairs, bases, strict=True)]
    outside = Affine(rest.columns[~is_inside], rest.coefficients[~is_inside], float(constant))
    return Quadratic(squares, outside + Affine.of_entries(columns, left_over))


def _over(form: Affine, columns: Ints) -> Floats:
    """The coefficients of `columns` in a form."""
    dense, is_inside = np.zeros(len(columns)), np.isin(form.columns, columns)
    dense[np.searchsorted(columns, form.columns[is_inside])] = form.coefficients[is_inside]
    return dense


def _solved(matrix: Floats, target: Floats) -> Floats:
    """A least-squares solution, after scaling each row to a largest entry of 1."""
    rows = np.abs(matrix).max(1)
    return refined_solution(matrix / rows[:, None], target / rows)


def _absorbed(matrix: Floats, weights: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """The shifts of the squares that absorb a linear term, and the part of that term that is left."""
    gradients = 2 * matrix.T * weights
    steps = _solved(gradients, slope)
    left_over = slope - gradients @ steps
    is_rounding = np.abs(left_over) <= 4 * ROUNDING * (np.abs(gradients) @ np.abs(steps) + np.abs(slope))
    return steps, np.where(is_rounding, 0.0, left_over)


def _precise_expansion(
    products: list[Pair], linear: Affine, columns: Ints, centre: Floats
) -> tuple[float, Floats]:
    """The value and the gradient as written, with `columns` at `centre` and all others at zero."""
    context, point = precise(), dict(zip(columns.tolist(), centre.tolist(), strict=True))
    gradient = dict.fromkeys(point, context.zero)

    def entries(form: Affine) -> list[tuple[int, float]]:
        return [(column, coefficient) for column, coefficient in form.items() if column in point]

    value = context.zero
    for weight, left, right, _ in [*products, (1.0, linear, Affine.of_constant(1.0), None)]:
        levels = [context.fdot((a, point[c]) for c, a in entries(f)) + f.constant for f in (left, right)]
        value += levels[0] * levels[1] * weight
        for form, other in zip((left, right), levels[::-1], strict=True):
            for column, coefficient in entries(form):
                gradient[column] += other * coefficient * weight
    return float(value), np.array([float(slope) for slope in gradient.values()])
