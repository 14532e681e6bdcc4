"""Frank-Wolfe steps over the whole polytope, for searches that last long enough to need better points."""

from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.engines.affine_sums.shifted_sum import ShiftedSum
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.subsolvers.lp.program import Resources

# The steps start after this many LPs of the search, and then get a share of all further LPs. With more ratios
# there are more local optima and the search's own LPs cost more, so the share grows with their square.
_FIRST_LPS, _LP_SHARE_PER_SQUARED_RATIO, _LP_SHARES = 300, 5e-4, (0.04, 0.45)
_MOST_STEPS = 10
# A restart weighs each ratio by a random factor, whose logarithm has this standard deviation.
_RESTART_SPREAD = 0.25
_STEP_LENGTHS = np.concatenate([2.0 ** -np.arange(10, 3, -1), np.linspace(0.125, 1, 15)])


class Descent:
    def __init__(self, ratios: ShiftedSum, resources: Resources, seed: int) -> None:
        self._ratios, self._resources, self._spent = ratios, resources, 0
        self._first, self._dice = resources.solves, np.random.default_rng(seed)
        self._best: Floats | None = None

    @cached_property
    def _region(self) -> Region:
        return Region(self._ratios.polytope, self._resources)

    @property
    def is_due(self) -> bool:
        share = float(np.clip(_LP_SHARE_PER_SQUARED_RATIO * self._ratios.count**2, *_LP_SHARES))
        return self._spent < share * (self._resources.solves - self._first - _FIRST_LPS)

    def improve(self, point: Floats) -> Floats:
        """The best point so far, after descents from `point` and from vertices near the best one."""
        best = self._better(self._descend(point), self._best)
        while self.is_due:
            start = self._vertex(best, self._dice.lognormal(0.0, _RESTART_SPREAD, self._ratios.count))
            best = best if start is None else self._better(self._descend(start), best)
        self._best = best
        return best

    def _better(self, point: Floats, other: Floats | None) -> Floats:
        return (
            point if other is None else (point, other)[self._ratios.levels(np.array([point, other])).argmin()]
        )

    def _vertex(self, point: Floats, factors: Floats | float = 1.0) -> Floats | None:
        """The vertex that the gradient at a point leads to, with a factor on each ratio."""
        ratios, self._spent = self._ratios, self._spent + 1
        bottoms = ratios.bottoms @ point
        slopes = factors * ratios.weights / bottoms
        gradient = slopes @ ratios.tops - (slopes * (ratios.tops @ point) / bottoms) @ ratios.bottoms
        return self._region.vertex(gradient + ratios.linear)

    def _descend(self, point: Floats) -> Floats:
        level = self._ratios.levels(point[None])[0]
        for _ in range(_MOST_STEPS):
            if (vertex := self._vertex(point)) is None:
                break
            points = point + _STEP_LENGTHS[:, None] * (vertex - point)
            levels = self._ratios.levels(points)
            if not levels.min() < level:
                break
            point, level = points[levels.argmin()], levels.min()
        return point
