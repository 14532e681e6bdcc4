"""Finds a feasible point where an LP point sits on a jump of `floor` with the wrong side's value."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.terms import Floor
from pyomo_frac.heuristics.points import Points
from pyomo_frac.relaxation.linear import Relaxation

# An LP value of `floor` counts as an integer within this distance.
_INTEGRAL_DISTANCE = 1e-4


def step_off_jumps(relaxation: Relaxation, z: Floats, true: Floats, points: Points) -> None:
    """Solve the LP again with each argument held well inside the step that the LP point chose."""
    floors = [(b, b.function) for b in relaxation.layout.batches if isinstance(b.function, Floor)]
    if not floors:
        return
    outputs = np.concatenate([batch.outputs for batch, _ in floors])
    levels = np.round(z)
    if (np.abs(z - levels)[outputs] > _INTEGRAL_DISTANCE).any() or (true == levels)[outputs].all():
        return
    box = relaxation.box
    # An equality needs the start of its step exactly, and elsewhere rounding may fall short of that.
    for inset in (0.0, 1.0):
        inner = box.copy()
        for batch, floor in floors:
            level = levels[batch.outputs]
            start, end = floor.narrow(box.lower[batch.inputs], box.upper[batch.inputs], level, level)
            start = start + floor.rounding
            inner.narrow(batch.inputs, start + inset * floor.margin(start), end - 2 * floor.margin(end), 0.0)
            inner.narrow(batch.outputs, level, level)
        if (inner.lower > inner.upper).any():
            return
        with relaxation.restricted_to(inner):
            point = relaxation.program.minimize(relaxation.cost, "beside jumps").point
        if point is None:
            return
        # A step may be reached only exactly on a bound.
        points.offer_inexact(point)
        points.offer(point)
        if (relaxation.evaluator.extend(point[: relaxation.problem.size]) == levels)[outputs].all():
            return
