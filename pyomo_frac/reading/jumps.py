"""`floor`, `ceil` and the truth of a comparison as terms that agree with Pyomo at ties.

Multiplying out an argument changes how it rounds: (x + 1)/6 is 1 at x = 5, but x/6 + 1/6 falls short of 1.
So wherever a constant, a corner of the bounds or an integer point meets a jump, Pyomo's own value decides.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.multiples import common_step
from pyomo_frac.core.problem import Affine, Origin
from pyomo_frac.core.sides import shortest_decimal
from pyomo_frac.core.terms import Floor
from pyomo_frac.core.tolerances import JUMP, ROUNDING
from pyomo_frac.reading.algebra import Algebra
from pyomo_frac.reading.form import Form
from pyomo_frac.reading.inputs import leaves_of
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.variables import Variables

#: The name of the function that is 1 where its argument is at least zero, and 0 elsewhere.
STEP = "step"
NAMES = frozenset(["floor", "ceil", STEP])
_LARGEST_DENOMINATOR = 10_000
# Ties are sought among integer points with this many coordinates in all, and this many go to Pyomo.
_COORDINATES_SCANNED, _COORDINATES_EVALUATED = 50_000, 1000
# Each integer point at which Pyomo rounds to the other side costs two terms.
_MOST_CORRECTIONS = 30


def add_jump(
    algebra: Algebra,
    variables: Variables,
    into: Form,
    weight: float,
    node: Any,
    argument: Form,
    origin: Origin,
) -> None:
    """Add `weight * node`, given the form of the node's argument."""
    # A constant's rounding error follows its summands, which may cancel, as in 0.7 + 3.9 - 4.6.
    at, constant_size = algebra.settle(argument), argument.constant_size
    if constant_size > abs(at.constant):
        at = Affine(at.columns, at.coefficients, shortest_decimal(at.constant, ROUNDING * constant_size))
    # The node is `sign * floor(sign * at) + offset`, and for a step that floor is held between -1 and 0.
    sign, offset = (-1.0 if node.getname() == "ceil" else 1.0), float(node.getname() == STEP)
    at, weight, limits = at.scaled(sign), sign * weight, (-1.0, 0.0) if offset else (-math.inf, math.inf)
    into.add_constant(weight * offset)

    @cache
    def free_variables_at_zero() -> dict[int, float]:
        """One that cancels out of the argument may have any value, but Pyomo needs some."""
        leaves = leaves_of(node).nodes.items()
        return {key: 0.0 for key, leaf in leaves if leaf.is_variable_type() and not leaf.fixed}

    def written_level(x: Floats) -> float:
        """Pyomo's value of that floor, with the variables of `at` at `x`. NaN if it has none."""
        point = free_variables_at_zero() | {
            id(variables.members[j]): x_j for j, x_j in zip(at.columns, x.tolist(), strict=True)
        }
        return sign * plain_value(node, point) - offset

    if len(at.columns) == 0:
        level = written_level(np.zeros(0))
        into.add_constant(weight * (np.clip(np.floor(at.constant), *limits) if math.isnan(level) else level))
        return
    lower, upper, integer = variables.ranges(at.columns)
    # At integer points, the argument and the jumps are all multiples of this spacing, unless it is 0.
    common = common_step(at.numbers, _LARGEST_DENOMINATOR) if integer.all() else None
    spacing = 1 / common.denominator if common else 0.0
    corrections = _corrections(at, spacing, lower, upper, limits, written_level) if spacing else None
    if corrections is None:
        factor = 1 / max(abs(at.constant), 1.0) if offset else 1.0
        at, constant_size = at.scaled(factor), factor * max(constant_size, abs(at.constant))
        algebra.add_term(
            into,
            weight,
            _continuous_floor(at, constant_size, lower, upper, limits, written_level),
            (at,),
            origin,
        )
        return
    # Half a spacing on, the values are the same and no rounding can cross a jump.
    at = at.scaled(1, spacing / 2)
    ends = at.coefficients * np.array([lower, upper])
    least, most = np.clip(np.floor(at.constant + np.sort(ends, axis=0).sum(1)), *limits).tolist()
    algebra.add_term(into, weight, Floor(least, most), (at,), origin)
    for distance, change in corrections:
        # The difference of these two steps is 1 where `distance` is 0, and 0 at every other integer.
        for side in (1, -1):
            step = distance.scaled(1, 0.5 * side)
            algebra.add_term(into, weight * change * side, Floor(-1.0, 0.0), (step,), origin)


def _continuous_floor(
    at: Affine,
    constant_size: float,
    lower: Floats,
    upper: Floats,
    limits: tuple[float, float],
    written: Callable[[Floats], float],
) -> Floor:
    """The floor of `at`, held between its values at the lowest and the highest corner of the bounds."""
    corners = np.where(at.coefficients > 0, [lower, upper], [upper, lower])
    summands = at.coefficients * corners
    size = np.abs(np.where(np.isfinite(summands), summands, 0.0)).max(0).sum() + constant_size
    rounding = min(ROUNDING * size, 0.01 * JUMP)
    levels, start = [], -math.inf
    for side, corner, parts in zip((-1, 1), corners, summands, strict=True):
        end, error = at.constant + parts.sum(), ROUNDING * (np.abs(parts).sum() + constant_size)
        outer, inner = np.clip(np.floor([end + side * error, end - side * error]), *limits).tolist()
        if not math.isfinite(end):
            outer = limits[side > 0]
        elif outer != inner and not math.isnan(level := written(corner)):
            outer = level
            start = end + error if side < 0 and level < inner else start
        levels.append(outer)
    return Floor(levels[0], levels[1], 2.0 ** math.frexp(rounding)[1] if rounding else 0.0, float(start))


def _corrections(
    at: Affine,
    spacing: float,
    lower: Floats,
    upper: Floats,
    limits: tuple[float, float],
    written: Callable[[Floats], float],
) -> list[tuple[Affine, float]] | None:
    """The integer points at which Pyomo's value is not the exact one, as for floor(n/49) at n = 49.

    Each is given as a form that is zero there alone, with the difference. None if they cannot all be listed.
    """
    if (lower > upper).any():
        return []
    scanned, evaluated = _COORDINATES_SCANNED // len(lower), _COORDINATES_EVALUATED // len(lower)
    first = np.where(np.isfinite(lower), lower, np.minimum(upper, 0.0))
    counts = np.minimum(upper - lower + 1, scanned)
    strides = np.minimum(np.cumprod(np.append(1.0, counts)), scanned + 1)
    points = first + np.arange(min(strides[-1], scanned))[:, None] // strides[:-1] % counts
    arguments = points @ at.coefficients + at.constant
    exact, below = (np.clip(np.floor(arguments + side * spacing / 2), *limits) for side in (1, -1))
    ties = np.flatnonzero(exact != below)
    changes = {tie: written(points[tie]) - exact[tie] for tie in ties[:evaluated].tolist()}
    wrong = [tie for tie, change in changes.items() if abs(change) > 0]
    is_complete = np.prod(upper - lower + 1) <= scanned and len(ties) <= evaluated
    if wrong and not (is_complete and len(wrong) <= _MOST_CORRECTIONS):
        return None
    return [(Affine(at.columns, strides[:-1], -float(strides[:-1] @ points[k])), changes[k]) for k in wrong]
