"""Finds out whether the best value of a finished run is only a limit, along a ray or towards a pole."""

import dataclasses
import math

import numpy as np

from pyomo_frac.certificates.candidates import Candidates
from pyomo_frac.certificates.paths import MOST_COLUMNS_TO_EXPAND, Paths, limit_of
from pyomo_frac.certificates.series import CONSTANT, Series
from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Domain, Power, Product, Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

# The steps at which a path is sampled, and the place among them of the step 100.
_STEPS, _PROBED_STEP = 10.0 ** np.arange(-4, 9, 0.5), 12
# If an incumbent's rounding error is this share of the gap, it cannot be told from a limit.
_NOISY_GAP_SHARE = 0.02
# A point may be on its way along a ray beyond this multiple of its scale.
_RAY_DISTANCE_IN_SCALES = 8
# It may be on its way to a pole if a denominator is below this share of its summands.
_POLE_DISTANCE_SHARE = 0.05
# With more variables than this, most edges of domains are just bounds that are active at the optimum.
_MOST_VARIABLES_TO_TRY_ALL_EDGES = 8
# The lengths, in scales, at which a direction is tried as a point.
_LENGTHS_ON_A_CONE = 8.0 ** np.arange(9)
# The test may take as long as the solve did, and at least so many seconds. After that its answer is unknown.
_LEAST_SECONDS = 2.0


def note_if_unattained(run: Run) -> None:
    """Mark the run if a feasible path from its incumbent has a limit that no point on it reaches."""
    assert run.point is not None
    if _is_a_quadratic_program(run.problem):
        return
    if run.problem.width > MOST_COLUMNS_TO_EXPAND and _ties_with_the_bound(run):
        return
    attainment = _Attainment(run)
    if not attainment.examine_rays(run.point):
        attainment.examine_poles(run.point)


def _is_a_quadratic_program(problem: Problem) -> bool:
    """A quadratic that is bounded on a polyhedron attains its minimum, as Frank and Wolfe showed."""
    return not problem.nonlinear_rows.any() and all(
        term.function in (Power(2.0), Product()) and problem.has_affine_arguments(term)
        for term in problem.terms
    )


def _ties_with_the_bound(run: Run) -> bool:
    """Affine ratios near their limits so slowly that a point with no gap at all is an optimum."""
    problem = run.problem
    is_affine = all(isinstance(t.function, Ratio) and problem.has_affine_arguments(t) for t in problem.terms)
    return is_affine and run.value - run.bound <= NOISE * abs(run.value - problem.objective.constant)


class _Attainment:
    def __init__(self, run: Run) -> None:
        self._run, self._problem, self._evaluator = run, run.problem, evaluator_of(run.problem)
        self._clock = Clock(min(run.clock.remaining, max(_LEAST_SECONDS, run.clock.elapsed)))
        resources = dataclasses.replace(run.resources, clock=self._clock)
        self._candidates, self._paths = Candidates(run.problem, resources), Paths(run.problem, self._clock)
        self._is_small = run.problem.width <= MOST_COLUMNS_TO_EXPAND

    def examine_rays(self, x: Floats) -> bool:
        """Whether the objective falls to a limit along some ray from `x`."""
        run, evaluator, candidates = self._run, self._evaluator, self._candidates
        is_open = np.where(x > 0, self._problem.upper, -self._problem.lower) == np.inf
        is_far = (np.abs(x) / evaluator.scales)[is_open].max(initial=0.0) > _RAY_DISTANCE_IN_SCALES
        # On a large problem each try costs LPs, and some variable is nearly always a little far out.
        is_small = self._is_small
        may_be_ray = is_far or self._is_gap_coarse(x) if is_small else is_far and candidates.gains_outward(x)
        for ray in candidates.rays_from(x) if may_be_ray and candidates.has_rays else ():
            points, better = candidates.along(x, ray, _STEPS), run.value - NOISE * abs(run.value)
            # On a large problem a series is slow, so some point on the way must be better.
            if not (is_small or evaluator.objective(points[:, _PROBED_STEP]) < better):
                continue
            if self._is_unreached(series := self._paths.along_ray(x, ray), x, points):
                # On a cone the direction is itself a feasible point, and may attain the limit.
                unit, limit = ray / np.abs(ray / evaluator.scales).max(), limit_of(series)
                if not (
                    run.offer(evaluator.snap(unit))
                    or self._first_value_on(unit) <= limit + NOISE * abs(limit)
                ):
                    run.attained = False
                    run.note_ray(x, ray)
                return True
        return False

    def _first_value_on(self, ray: Floats) -> float:
        """At the shortest feasible multiple. A row such as `sum(x) >= 60` admits only the longer ones."""
        evaluator = self._evaluator
        values = (evaluator.feasible_value(evaluator.snap(length * ray)) for length in _LENGTHS_ON_A_CONE)
        return next(filter(math.isfinite, values), math.inf)

    def examine_poles(self, x: Floats) -> None:
        run, problem, evaluator, candidates = self._run, self._problem, self._evaluator, self._candidates
        distance = self._pole_distance(x)
        is_near = self._is_small or distance < 0.1 * _POLE_DISTANCE_SHARE
        # Rounding may leave a point on such an edge just inside the domain.
        excluded = {t.arguments[-1].key for t in problem.terms if t.function.domain is Domain.positive}
        edges = candidates.zeros if is_near and self._may_be_undefined() else []
        tries_far_edges = bool(edges) and self._is_small and self._is_gap_coarse(x)
        for edge in edges:
            self._clock.check()
            size = np.abs(edge.coefficients) @ (np.abs(x) + evaluator.scales)[edge.columns]
            if not (tries_far_edges or abs(edge.at(x)) < _POLE_DISTANCE_SHARE * size):
                continue
            if problem.size > _MOST_VARIABLES_TO_TRY_ALL_EDGES and not self._nears_a_pole(x, edge, distance):
                continue
            if (pole := candidates.nearest_pole(x, edge)) is None:
                continue
            z = evaluator.extend(pole := candidates.without_noise(pole))
            is_undefined = not np.isfinite(z).all() or evaluator.pole_distance(z) == 0 or edge.key in excluded
            points = pole[:, None] + (x - pole)[:, None] / (1 + _STEPS)
            # A series is slow on a large problem, and needless where the objective rises on the way.
            if (
                not self._is_small
                and evaluator.objective(points[:, _PROBED_STEP]) > run.value + run.tolerance
            ):
                continue
            if is_undefined and self._is_unreached(self._paths.towards_pole(x, pole, [edge]), x, points):
                run.attained, run.pole = False, run.restore(pole)
                return

    def _may_be_undefined(self) -> bool:
        """False if the variables' bounds keep every term inside its domain."""
        box = interval_box(self._evaluator.layout)
        for batch in self._evaluator.layout.batches:
            lower, upper = box.lower[batch.inputs[-1]], box.upper[batch.inputs[-1]]
            if batch.function.restricts and not ((lower > 0) | (upper < 0)).all():
                return True
        return False

    def _pole_distance(self, x: Floats) -> float:
        return self._evaluator.pole_distance(self._evaluator.extend(x))

    def _nears_a_pole(self, x: Floats, edge: Affine, distance: float) -> bool:
        """Whether the shortest step to `edge`, ignoring the rows, at least halves the distance to a pole."""
        scales = self._evaluator.scales
        normal = edge.dense(len(x)) * scales
        moved = x - edge.at(x) * normal / (normal @ normal) * scales
        return not self._pole_distance(moved) > 0.5 * distance

    def _is_gap_coarse(self, x: Floats) -> bool:
        """Whether the gap is large beside some term, so that the incumbent may be far from the limit."""
        evaluator, terms = self._evaluator, slice(self._problem.size, self._problem.width)
        sizes = np.abs(evaluator.cost * evaluator.extend(x))[terms][evaluator.cost[terms] != 0]
        slopes = np.abs(evaluator.gradient(x)) * np.maximum(np.abs(x), evaluator.scales)
        least = min(sizes.min(initial=np.inf), slopes[slopes > 0].min(initial=np.inf))
        return bool(least < 1e2 * self._run.tolerance)

    def _is_unreached(self, series: Series | None, x: Floats, points: Floats) -> bool:
        """Whether the objective falls to a limit that beats the incumbent `x` and the `points` on the way."""
        series = None if series is None else series.without_rounding()
        limit = limit_of(series)
        if series is not None and series.monomials and series.order == CONSTANT:
            # A constant that is tiny beside its summands may be rounding. The sampled points test it below.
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
        is_noisy = noise[0] > _NOISY_GAP_SHARE * self._run.tolerance
        return bool(excess[0] > errors[0] or is_noisy or not (excess > errors).any())
