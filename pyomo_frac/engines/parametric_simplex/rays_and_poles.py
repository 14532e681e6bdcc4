"""Turns the points of a sweep, and the limits that it finds at rays and poles, into results of the run."""

import math
from functools import cached_property
from typing import NoReturn

import numpy as np

from pyomo_frac.certificates.unbounded import Divergence
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.tolerances import LP, NOISE, POLE
from pyomo_frac.engines.parametric_simplex.level_intervals import LevelInterval
from pyomo_frac.engines.parametric_simplex.linear_plus_ratio import LinearPlusRatio
from pyomo_frac.engines.parametric_simplex.slices import Slices, Undecided
from pyomo_frac.heuristics.points import Points
from pyomo_frac.run.state import Run

# The shares of the way back from a limit at which points are tried.
_APPROACH_SHARES = 10.0 ** -np.arange(0, 15, 0.25)


class RaysAndPoles:
    """Paths run in the coordinates (y, s), where a straight line leads to a ray as it does to a pole."""

    def __init__(self, objective: LinearPlusRatio, slices: Slices, run: Run, inner_level: float) -> None:
        self._objective, self._slices, self._run = objective, slices, run
        self._inner_level, self._points = inner_level, Points(run)
        self._scales = evaluator_of(run.problem).scales
        #: The best value that is only known as a limit, and the start and the target of the path to it.
        self._limit: tuple[float, Floats, Floats] | None = None

    @property
    def best(self) -> float:
        """The best value or limit so far."""
        return min(self._run.value, math.inf if self._limit is None else self._limit[0])

    def _is_ray(self, vector: Floats) -> bool:
        share = 0.01 * LP if self._objective.is_projected else 0.0
        return bool(vector[-1] <= share * np.abs(vector[:-1] / self._scales).max())

    @cached_property
    def _interior_point(self) -> Floats:
        """A point of the problem that is no ray, away from its poles."""
        level = self._inner_level
        find = self._slices.largest_last_variable
        point = find(level, level) if self._objective.is_projected else self._slices.point_at(level)
        if point is None or self._is_ray(vector := self._objective.homogeneous(point)):
            raise Undecided("it found rays of the region but no point")
        return vector

    def offer(self, point: Floats, level: float) -> None:
        value = self._objective.scaled_value(level, point) / level if level > 0 else math.inf
        if not value < self._run.value:
            return
        vector = self._objective.homogeneous(point)
        if self._is_ray(vector):
            # A finite point may tie with the ray.
            tie = self._slices.largest_last_variable(level, level, self._slices.support(level, level)[1])
            if tie is None or self._is_ray(tie):
                return self._note(value, self._interior_point, vector)
            vector = tie
        self._points.offer(vector[:-1] / vector[-1])

    def offer_best_of(self, interval: LevelInterval) -> None:
        """Take the best point, or limit, on a stability interval."""
        arc, start = interval.above, interval.left.level
        step = arc.best_step
        if 0 < start + step < math.inf:
            return self.offer(interval.point(step), start + step)
        inner = interval.length / 2 if interval.length < math.inf else max(start, self._slices.unit)
        self.offer(interval.point(inner), start + inner)
        base = self._objective.homogeneous(interval.point(inner))
        target = self._objective.homogeneous((interval.right if step else interval.left).point, step > 0)
        if step > 0:
            target = target * (start + inner)
        if arc.at(step) == -math.inf:
            self._diverge(base, target)
        return self._note(arc.at(step), base, target)

    def _note(self, value: float, base: Floats, target: Floats) -> None:
        if value < self.best:
            self._limit = value, base, target

    def approach_limit(self) -> None:
        """If a limit beats every point, go as far towards it as the gap needs."""
        run = self._run
        if self._limit is None or not self._limit[0] < run.value - 10 * NOISE * (1 + abs(self._limit[0])):
            return
        value, base, target = self._limit
        is_ray = self._is_ray(target)
        target = np.append(target[:-1], 0.0 if is_ray else target[-1])
        for share in _APPROACH_SHARES:
            if run.value < math.inf and run.value - value <= 0.5 * run.tolerance:
                break
            vector = target + share * (base + share * self._interior_point if self._is_ray(base) else base)
            run.offer(vector[:-1] / vector[-1])
        if run.point is None or run.value - value > run.tolerance:
            return
        sizes = np.abs(target[:-1]) / self._scales
        ends = np.where(target[:-1] > 0, run.problem.upper, run.problem.lower)
        if is_ray and np.isfinite(ends[sizes.argmax()]):
            # What looks like a ray ends at a far bound.
            return
        run.attained = False
        if is_ray:
            run.note_ray(run.point, target[:-1])
        else:
            run.pole = run.restore(target[:-1] / target[-1])

    def follow_unbounded_slice(self, level: float) -> NoReturn:
        ray = self._slices.falling_ray(level)
        if ray is not None and level == math.inf:
            # The linear part outweighs the ratio only beyond some level.
            top, linear = (f.at(ray) - f.constant for f in (self._objective.top, self._objective.linear))
            level = max(self._inner_level, 2 * abs(top / linear) if linear else 0.0)
        if ray is None or (base := self._slices.point_at(level)) is None:
            raise Undecided("the LP solver gave no ray for an unbounded level")
        self._diverge(self._objective.homogeneous(base), self._objective.homogeneous(ray, is_ray=True))

    def _diverge(self, base: Floats, target: Floats) -> NoReturn:
        """End the run as unbounded, once the model's own objective confirms it on the way to `target`."""
        divergence = Divergence(self._run)
        for share in (1.0, 1e-2, 1e-4, 1e-6):
            start = base + share * self._interior_point
            x = start[:-1] / start[-1]
            self._run.offer(x)
            if self._is_ray(target):
                divergence.test_ray(x, target[:-1])
            else:
                # Beside a pole of 0/0, a variable that is only noise would pass for a divergence.
                pole = target[:-1] / target[-1]
                divergence.test_pole(x, np.where(np.abs(pole) > POLE * self._scales, pole, 0.0))
        raise Undecided("the objective seems unbounded, but that could not be confirmed")
