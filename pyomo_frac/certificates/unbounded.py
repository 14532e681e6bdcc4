"""Ends a run as unbounded once a feasible path is proved on which the objective falls without limit."""

import math
from typing import NoReturn

import numpy as np

from pyomo_frac.certificates.candidates import Candidates
from pyomo_frac.certificates.paths import MOST_COLUMNS_TO_EXPAND, Paths, limit_of
from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.run.state import Run

_RAY_STEPS = 10.0 ** np.arange(0, 13)
_POLE_DISTANCES = 10.0 ** -np.arange(0, 11)
_ALONG_A_RAY = "the objective improves without limit along a ray"


class Divergence:
    """Works in the variables of `run.problem`."""

    def __init__(self, run: Run) -> None:
        self._run, self._problem = run, run.problem
        self._candidates, self._paths = Candidates(run.problem, run.resources), Paths(run.problem, run.clock)
        self._tried: set[bytes] = set()

    def _is_worth_a_proof(self, points: Floats) -> bool:
        """Whether a path is new and, since a proof is slow on a large problem, its samples keep falling."""
        problem, key = self._problem, points[:, :2].tobytes()
        if key in self._tried:
            return False
        self._tried.add(key)
        if problem.width <= MOST_COLUMNS_TO_EXPAND:
            return True
        values = evaluator_of(problem).objective(np.clip(points.T, problem.lower, problem.upper).T)
        gains = -np.diff(values[np.isfinite(values)])
        return len(gains) < 2 or gains[-1] >= 0.5 * gains[-2] > 0

    def test_ray(self, x: Floats, ray: Floats | None) -> None:
        """Try the path from the feasible `x` along `ray`."""
        ray = self._candidates.cleaned(ray)
        if ray is None or not self._is_worth_a_proof(self._candidates.along(x, ray, _RAY_STEPS)):
            return
        if limit_of(self._paths.along_ray(x, ray)) == -math.inf:
            if self._is_finite_in_the_model(far := self._candidates.along(x, ray, _RAY_STEPS[-3:]), True):
                self._end_at_pole(far)
            self._run.note_ray(x, ray)
            raise Stop(Status.unbounded, _ALONG_A_RAY)

    def test_pole(self, x: Floats, pole: Floats | None) -> None:
        """Try the path from the feasible `x` to `pole`."""
        if pole is None:
            return
        pole = self._candidates.without_noise(pole)
        forms = self._candidates.zeros_at(pole)
        if not (forms and self._is_worth_a_proof(pole[:, None] + (x - pole)[:, None] * _POLE_DISTANCES)):
            return
        choices = [forms] if len(forms) == 1 else [forms, *([form] for form in forms)]
        if not any(limit_of(self._paths.towards_pole(x, pole, chosen)) == -math.inf for chosen in choices):
            return
        points = pole[:, None] + (x - pole)[:, None] * _POLE_DISTANCES[-3:]
        if self._is_finite_in_the_model(points, False):
            self._end_at_pole(points)
        earlier, later = map(self._run.restore, points.T[-2:])
        step = later - earlier
        self._run.direction = np.where(np.abs(later) > 5 * np.abs(earlier), step, 0.0) / np.abs(step).max()
        raise Stop(Status.unbounded, _ALONG_A_RAY)

    def _is_finite_in_the_model(self, points: Floats, is_ray: bool) -> bool:
        """Whether a path ends at a point of the model. The projective form can swap rays and poles.

        The three `points` are far along the path, each ten times further than the last.
        """
        path = list(points.T)
        for reduction in reversed(self._run.reductions):
            path = list(map(reduction.restore, path))
            if reduction.is_projective:
                first, second = np.abs(np.diff(path, axis=0)).max(1)
                return bool(second < first or second <= NOISE * np.abs(path[-1]).max())
        return not is_ray

    def _end_at_pole(self, points: Floats) -> NoReturn:
        earlier, later = map(self._run.restore, points.T[-2:])
        self._run.pole = np.where(np.abs(later) < 0.5 * np.abs(earlier), 0.0, later)
        raise Stop(Status.unbounded, "the objective improves without limit towards a pole")

    def look_from(self, starts: list[Floats]) -> None:
        """Try the rays and poles that drive some argument, or the objective's slope, to an extreme."""
        candidates = self._candidates
        for x in starts:
            for ray in (*candidates.rays_from(x), *candidates.extreme_rays) if candidates.has_rays else ():
                self.test_ray(x, ray)
            for zero in candidates.zeros:
                self.test_pole(x, candidates.nearest_pole(x, zero))
                self.test_pole(x, candidates.steepest_pole(x, zero))
