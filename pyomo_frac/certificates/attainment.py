"""Finds out whether the best value of a finished run is only a limit, along a ray or towards a pole."""

import math

import numpy as np

from pyomo_frac.certificates.candidates import Candidates
from pyomo_frac.certificates.paths import SMALL, Paths, limit_of
from pyomo_frac.certificates.series import CONSTANT, Series
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine
from pyomo_frac.core.terms import Domain
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.run.state import Run

_OUTWARD = 10.0 ** np.arange(-4, 9, 0.5)
_FAR_STEP = 12
# An incumbent with this share of the gap as noise cannot be told from a limit.
_NOISY = 0.02
# A point is far out beyond this multiple of its scale, and near a pole within this share of its summands.
_FAR, _NEAR = 8, 0.05
# With more variables than this, most edges are bounds on which the optimum merely rests.
_FEW = 8


def note_if_unattained(run: Run) -> None:
    """Mark the run if a feasible path from its incumbent has a limit that no point on it reaches."""
    _Attainment(run).examine()


class _Attainment:
    def __init__(self, run: Run) -> None:
        self._run, self._problem, self._evaluator = run, run.problem, evaluator_of(run.problem)
        self._candidates, self._paths = Candidates(run.problem, run.resources), Paths(run.problem, run.clock)

    def examine(self) -> None:
        run, problem, scales, x = self._run, self._problem, self._evaluator.scales, self._run.point
        assert x is not None
        is_small = problem.width <= SMALL
        is_open = np.where(x > 0, problem.upper, -problem.lower) == np.inf
        is_far = (np.abs(x) / scales)[is_open].max(initial=0.0) > _FAR
        # On a large problem each try costs LPs, and some variable is nearly always a little far out.
        may_be_limit = (
            is_far or self._is_gap_coarse(x) if is_small else is_far and self._candidates.gains_outward(x)
        )
        for ray in self._candidates.rays_from(x) if may_be_limit and self._candidates.has_rays else ():
            points = self._candidates.along(x, ray, _OUTWARD)
            # On a large problem a series is slow, so some point on the way must be better.
            if not (
                is_small
                or self._evaluator.objective(points[:, _FAR_STEP]) < run.value - NOISE * abs(run.value)
            ):
                continue
            series = self._paths.along_ray(x, ray)
            if self._is_unreached(series, x, points):
                # On a cone the ray itself is a point, and attains what lies at its end.
                end, limit = self._evaluator.snap(ray / np.abs(ray / scales).max()), limit_of(series)
                if not (run.offer(end) or self._evaluator.feasible_value(end) <= limit + NOISE * abs(limit)):
                    run.attained = False
                    run.note_ray(x, ray)
                return
        is_near = is_small or self._evaluator.pole_distance(self._evaluator.extend(x)) < 0.1 * _NEAR
        # Rounding may leave a point on such an edge just inside the domain.
        excluded = {t.arguments[-1].key for t in problem.terms if t.function.domain is Domain.positive}
        for edge in self._candidates.zeros if is_near else ():
            size = np.abs(edge.coefficients) @ (np.abs(x) + scales)[edge.columns]
            if not (abs(edge.at(x)) < _NEAR * size or (is_small and self._is_gap_coarse(x))):
                continue
            if problem.size > _FEW and not self._nears_a_pole(x, edge):
                continue
            if (pole := self._candidates.nearest_pole(x, edge)) is None:
                continue
            pole = self._candidates.without_noise(pole)
            is_undefined = (
                not np.isfinite(z := self._evaluator.extend(pole)).all()
                or self._evaluator.pole_distance(z) == 0
                or edge.key in excluded
            )
            points = pole[:, None] + (x - pole)[:, None] / (1 + _OUTWARD)
            if is_undefined and self._is_unreached(self._paths.towards_pole(x, pole, [edge]), x, points):
                run.attained, run.pole = False, run.restore(pole)
                return

    def _nears_a_pole(self, x: Floats, edge: Affine) -> bool:
        """Whether the shortest step to `edge`, rows aside, takes most of some denominator away."""
        evaluator, normal = self._evaluator, edge.dense(len(x)) * self._evaluator.scales
        moved = x - edge.at(x) * normal / (normal @ normal) * evaluator.scales
        return not evaluator.pole_distance(evaluator.extend(moved)) > 0.5 * evaluator.pole_distance(
            evaluator.extend(x)
        )

    def _is_gap_coarse(self, x: Floats) -> bool:
        """Whether the gap is wide against some term, so that the incumbent may be nowhere near its limit."""
        sizes = np.abs(self._evaluator.cost * self._evaluator.extend(x))[
            self._problem.size : self._problem.width
        ]
        weighted = self._evaluator.cost[self._problem.size : self._problem.width] != 0
        slopes = np.abs(self._evaluator.gradient(x)) * np.maximum(np.abs(x), self._evaluator.scales)
        return bool(
            min(sizes[weighted].min(initial=np.inf), slopes[slopes > 0].min(initial=np.inf))
            < 1e2 * self._run.tolerance
        )

    def _is_unreached(self, series: Series | None, x: Floats, points: Floats) -> bool:
        """Whether the objective falls to a limit that beats the incumbent `x` and the `points` on the way."""
        series = None if series is None else series.without_rounding()
        limit = limit_of(series)
        if series is not None and series.monomials and series.order == CONSTANT:
            # Far out, the series does not vouch for so small a constant. The points below put it to the test.
            limit = float(series.monomials[0].coefficient)
        if series is None or not math.isfinite(limit) or not series.falls_to_its_limit:
            return False
        evaluator = self._evaluator
        values, noise = [], []
        for point in np.column_stack([x, points]).T:
            z = evaluator.extend(np.clip(point, self._problem.lower, self._problem.upper))
            values.append(evaluator.cost @ z + self._problem.objective.constant - limit)
            noise.append(4 * evaluator.rounding_errors(z)[0])
        excess, errors = np.array(values), np.array(noise)
        if (evaluator.row_excess(evaluator.extend(x)) > 0).any():
            # The incumbent uses its tolerance on a row, which the path does not.
            errors += self._run.tolerance_at(self._run.value - self._problem.objective.constant)
        if (excess < -errors).any():
            return False
        # An incumbent that ties with the limit is an optimum, unless rounding hides the rest of the way.
        is_noisy = noise[0] > _NOISY * self._run.tolerance
        return bool(excess[0] > errors[0] or is_noisy or not (excess > errors).any())
