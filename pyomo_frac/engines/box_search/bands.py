"""For each function, its range over many boxes, and two parallel planes that enclose it on each.

Arguments come as (arity, terms, boxes) arrays. Results are exact but for rounding, which the caller covers,
and may be NaN where a range is infinite.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_frac.core import terms
from pyomo_frac.core.arrays import Floats

# Added to a width, so that a range of one point gets the slope zero.
_TINY_WIDTH = 1e-300


class Band(NamedTuple):
    """`least <= value <= most`, and `low <= value - sum(slopes * arguments) <= high`."""

    least: Floats
    most: Floats
    slopes: Floats
    low: Floats
    high: Floats
    #: How much each argument matters for each unit of its width, where the slopes do not tell.
    effects: Floats | None = None


Rule = Callable[[Any, Floats, Floats], Band]


def _product(function: terms.Product, lower: Floats, upper: Floats) -> Band:
    if lower.min() >= 0:
        least, most = lower[0] * lower[1], upper[0] * upper[1]
    else:
        a, b, c, d = lower[0] * lower[1], lower[0] * upper[1], upper[0] * lower[1], upper[0] * upper[1]
        least, most = np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))
    middle = 0.5 * (lower + upper)
    radius = upper - middle
    centre, error = middle[0] * middle[1], radius[0] * radius[1]
    return Band(least, most, middle[::-1], -centre - error, error - centre)


def _ratio(function: terms.Ratio, lower: Floats, upper: Floats) -> Band:
    """With n at its middle m, the remainder is (n - m)(1/d - s) + m (1/d + d/(l u) - s), for d in [l, u]."""
    if not function.positive:
        return _by_slopes(function, lower, upper)
    near, far = 1 / lower[1], 1 / upper[1]
    least, most = np.fmin(lower[0] * near, lower[0] * far), np.fmax(upper[0] * near, upper[0] * far)
    slopes, middle, both = np.empty_like(lower), 0.5 * (lower[0] + upper[0]), near * far
    mean = np.multiply(0.5, near + far, out=slopes[0])
    np.multiply(-middle, both, out=slopes[1])
    error = (upper[0] - middle) * (near - mean)
    at_ends, inside = middle * mean, middle * (2 * np.sqrt(both) - mean)
    return Band(least, most, slopes, np.minimum(at_ends, inside) - error, np.maximum(at_ends, inside) + error)


def _log_ratio(function: terms.LogRatio, lower: Floats, upper: Floats) -> Band:
    tops, bottoms = np.array([np.maximum(lower[0], 0.0), upper[0]]), np.array([lower[1], upper[1]])
    corners, slopes = np.log1p(tops[:, None] / bottoms), np.empty_like(lower)
    rises = corners[1] - corners[0]
    slope = np.divide(rises[0] + rises[1], 2 * (tops[1] - tops[0]) + _TINY_WIDTH, out=slopes[0])
    # Convex in d, so the largest remainder is at an end of d, and there at a stationary n.
    peaks = np.minimum(np.maximum(1 / slope - bottoms, tops[0]), tops[1])
    above = np.log1p(peaks / bottoms) - slope * peaks
    fall = np.divide(above[1] - above[0], bottoms[1] - bottoms[0] + _TINY_WIDTH, out=slopes[1])
    above -= fall * bottoms
    # Concave in n, so the least remainder is at an end of n, and there at the root of d (d + n) = -n / fall.
    troughs = np.sqrt(tops * (0.25 * tops + 1 / np.maximum(-fall, _TINY_WIDTH))) - 0.5 * tops
    troughs = np.minimum(np.maximum(troughs, bottoms[0]), bottoms[1])
    below = np.log1p(tops / troughs) - slope * tops - fall * troughs
    return Band(corners[0, 1], corners[1, 0], slopes, np.minimum(*below), np.maximum(*above))


def _square(function: terms.Power, lower: Floats, upper: Floats) -> Band:
    left, right, slopes = lower[0], upper[0], lower + upper
    nearest, farthest = np.maximum(np.maximum(left, -right), 0.0), np.maximum(-left, right)
    return Band(nearest * nearest, farthest * farthest, slopes, -0.25 * slopes[0] * slopes[0], -left * right)


def _between_chord_and_tangent(touching: Callable[[Any, Floats], Floats]) -> Rule:
    """For a convex or concave function whose derivative has the inverse `touching`."""

    def rule(function: terms.Univariate, lower: Floats, upper: Floats) -> Band:
        left, right, start, end = lower[0], upper[0], function.value(lower), function.value(upper)
        slope = (end - start) / (right - left + _TINY_WIDTH)
        at = np.fmin(np.fmax(touching(function, slope), left), right)
        ends, tangent = (start - slope * left, end - slope * right), function.value(at[None]) - slope * at
        least, most = np.minimum(start, end), np.maximum(start, end)
        if isinstance(function, terms.Exp):
            most += _TINY_WIDTH  # The exponential may have underflowed to zero.
        elif not function.restricts:
            least = least * ((left > 0) | (right < 0))
        if function.curvature > 0:
            return Band(least, most, slope[None], tangent, np.maximum(*ends))
        return Band(least, most, slope[None], np.minimum(*ends), tangent)

    return rule


def _root_of_slope(function: terms.Power, slope: Floats) -> Floats:
    size = np.abs(slope / function.exponent) ** (1 / (function.exponent - 1))
    return size if function.restricts else np.copysign(size, slope)


def _maximum(function: terms.Maximum, lower: Floats, upper: Floats) -> Band:
    """The plane is the argument with the highest middle."""
    chosen = (lower + upper).argmax(0)[None]
    slopes, others = np.zeros_like(lower), upper.copy()
    np.put_along_axis(slopes, chosen, 1.0, 0)
    np.put_along_axis(others, chosen, -np.inf, 0)
    high = np.maximum(others.max(0) - np.take_along_axis(lower, chosen, 0)[0], 0.0)
    least = lower.max(0)
    return Band(least, upper.max(0), slopes, np.zeros_like(high), high, 1.0 * (upper >= least))


def _by_slopes(function: terms.Function, lower: Floats, upper: Floats) -> Band:
    """The mean-value form, which needs only what every function has."""
    shape, lower, upper = lower.shape, lower.reshape(len(lower), -1), upper.reshape(len(upper), -1)
    least, most = function.interval(lower, upper)
    gentlest, steepest = function.slopes(lower, upper)
    slopes, middle = 0.5 * (gentlest + steepest), 0.5 * (lower + upper)
    centre = function.value(middle) - (slopes * middle).sum(0)
    error = ((steepest - slopes) * (upper - middle)).sum(0)
    least, most, low, high = np.reshape([least, most, centre - error, centre + error], (4, *shape[1:]))
    return Band(least, most, slopes.reshape(shape), low, high, np.maximum(-gentlest, steepest).reshape(shape))


_RULES: dict[type[terms.Function], Rule] = {
    terms.Product: _product,
    terms.Ratio: _ratio,
    terms.LogRatio: _log_ratio,
    terms.Maximum: _maximum,
    terms.Exp: _between_chord_and_tangent(lambda function, slope: np.log(slope)),
    terms.Log: _between_chord_and_tangent(lambda function, slope: 1 / slope),
    terms.Absolute: _between_chord_and_tangent(lambda function, slope: np.zeros_like(slope)),
    terms.Power: _between_chord_and_tangent(_root_of_slope),
}


def rule_for(function: terms.Function) -> Rule:
    return _square if function == terms.Power(2.0) else _RULES.get(type(function), _by_slopes)
