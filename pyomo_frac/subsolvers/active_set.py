"""Small dense convex QPs that start next to their optimum, where calling a solver costs more than solving."""

import math

import numpy as np

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import LP, NOISE, ROUNDING

_MOST_CHANGES, _LARGEST_SYSTEM = 300, 300
# A multiplier of the wrong sign below this is rounding.
_NEGLIGIBLE = 1e-11


def minimize_quadratic(
    curvature: Floats, slopes: Floats, rows: Floats, lower: Floats, upper: Floats, clock: Clock
) -> Floats | None:
    """Minimize `slopes @ x + x @ curvature @ x / 2` by a primal active-set method from x = 0, or give up.

    `lower` and `upper` limit x and then `rows @ x`. The data must be scaled to about 1. Nothing is proved.
    """
    size, x = len(slopes), np.zeros(len(slopes))
    if not math.isfinite(curvature.sum() + slopes.sum()):
        return None
    # The small diagonal lets flat directions run to a bound, and copes with dependent rows.
    curvature = curvature + NOISE * np.eye(size)
    # 1 for a quantity that is held at its lower end, and -1 at its upper end.
    sides = np.where(lower >= -LP, 1, -1 * (upper <= LP))
    for _ in range(_MOST_CHANGES):
        clock.check()
        ends = np.where(sides > 0, lower, upper)
        x = np.where(sides[:size], ends[:size], x)
        free, held, levels = np.flatnonzero(sides[:size] == 0), np.flatnonzero(sides[size:]), rows @ x
        if (count := len(free)) + len(held) > _LARGEST_SYSTEM:
            return None
        system = -ROUNDING * np.eye(count + len(held))
        system[:count, :count], system[count:, :count] = curvature[free][:, free], rows[held][:, free]
        system[:count, count:] = system[count:, :count].T
        targets = np.append(-(slopes + curvature @ x)[free], (ends[size:] - levels)[held])
        try:
            solution = np.linalg.solve(system, targets)
        except np.linalg.LinAlgError:
            return None
        step, duals = np.zeros(size), np.zeros(len(rows))
        step[free], duals[held] = solution[:count], -solution[count:]
        moves = np.append(step, rows @ step)
        room = (np.where(moves > 0, upper, lower) - np.append(x, levels)) / moves
        room[(sides != 0) | (np.abs(moves) <= NOISE)] = np.inf
        if room[first := room.argmin()] < 1:
            x, sides[first] = x + max(room[first], 0.0) * step, -np.sign(moves[first])
            continue
        x = x + step
        wrong = np.where(lower < upper, -sides * np.append(slopes + curvature @ x - duals @ rows, duals), 0.0)
        if wrong.max() <= _NEGLIGIBLE:
            return x
        sides[wrong.argmax()] = 0
    return None
