"""Frank-Wolfe steps over the whole polytope, for searches that last long enough to need better points."""

from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.engines.affine_sums.shifted_sum import ShiftedSum
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.subsolvers.lp.program import Resources

# The steps start after this many LPs of the search, and then get this share of all further LPs.
_FIRST_LPS, _LP_SHARE = 300, 0.04
_MOST_STEPS = 8
_STEP_LENGTHS = np.concatenate([2.0 ** -np.arange(10, 3, -1), np.linspace(0.125, 1, 15)])


class Descent:
    def __init__(self, ratios: ShiftedSum, resources: Resources) -> None:
        self._ratios, self._resources, self._spent = ratios, resources, 0
        self._first = resources.solves

    @cached_property
    def _region(self) -> Region:
        return Region(self._ratios.polytope, self._resources)

    @property
    def is_due(self) -> bool:
        return self._spent < _LP_SHARE * (self._resources.solves - self._first - _FIRST_LPS)

    def improve(self, point: Floats) -> Floats:
        ratios, level = self._ratios, self._ratios.levels(point[None])[0]
        for _ in range(_MOST_STEPS):
            self._spent += 1
            bottoms = ratios.bottoms @ point
            slopes = ratios.weights / bottoms
            gradient = slopes @ ratios.tops - (slopes * (ratios.tops @ point) / bottoms) @ ratios.bottoms
            if (vertex := self._region.vertex(gradient + ratios.linear)) is None:
                break
            points = point + _STEP_LENGTHS[:, None] * (vertex - point)
            levels = ratios.levels(points)
            if not levels.min() < level:
                break
            point, level = points[levels.argmin()], levels.min()
        return point
