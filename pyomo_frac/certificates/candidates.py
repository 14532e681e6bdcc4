"""Suggests rays and poles by LPs over the linear rows. A suggestion proves nothing."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Sparse
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.least_squares import least_change
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Absolute, Domain, Power
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.relaxation.linear_region import LinearRegion, edges, linear_rows
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources

_MOST_FORMS = 60


class Candidates:
    def __init__(self, problem: Problem, resources: Resources) -> None:
        self._problem, self._resources = problem, resources
        self._evaluator, self._rows = evaluator_of(problem), linear_rows(problem)
        self._scales = self._evaluator.scales

    def _cone(self, reach: Floats, at: Floats | None = None) -> tuple[Floats, ...]:
        """The sides and bounds of the rays up to `reach`, or of those that stay on the face of `at`."""
        problem, (rows, row_lower, row_upper) = self._problem, self._rows
        closed = [np.isfinite(end) for end in (row_lower, row_upper, problem.lower, problem.upper)]
        if at is not None:
            levels, slack = rows @ at, 1e-11 * (abs(rows) @ np.abs(at))
            tight = (levels <= row_lower + slack) | (levels >= row_upper - slack)
            resting = (at <= problem.lower) | (at >= problem.upper)
            closed = [closed[0] | tight, closed[1] | tight, closed[2] | resting, closed[3] | resting]
        ends: tuple[Any, ...] = (-np.inf, np.inf, -reach, reach)
        return tuple(np.where(shut, 0.0, end) for shut, end in zip(closed, ends, strict=True))

    def _cone_program(self, at: Floats | None = None) -> LinearProgram:
        row_lower, row_upper, lower, upper = self._cone(self._scales, at)
        rows, scales = self._rows[0], self._scales
        program = LinearProgram(self._resources, rows, row_lower, row_upper, lower, upper, scales)
        program.is_careful = True
        return program

    @cached_property
    def _all_rays(self) -> LinearProgram:
        return self._cone_program()

    @cached_property
    def _region(self) -> LinearRegion:
        return LinearRegion(self._problem, self._resources)

    def _nearest(self, target: Floats, rows: Sparse, sides: tuple[Floats, ...]) -> Floats | None:
        """The point of a polyhedron with the least scaled 1-distance to `target`."""
        size, scales = len(target), self._scales
        identity = sparse.eye_array(size, format="csr")
        matrix = sparse.block_array([[rows, None, None], [identity, identity, -identity]], format="csr")
        zeros, infinite = np.zeros(2 * size), np.full(2 * size, np.inf)
        ends = (np.concatenate(pair) for pair in zip(sides, (target, target, zeros, infinite), strict=True))
        program = LinearProgram(self._resources, matrix, *ends, np.tile(scales, 3))  # type: ignore[call-arg]
        point = program.minimize(np.concatenate([np.zeros(size), 1 / scales, 1 / scales])).point
        return None if point is None else point[:size]

    def _integral(self, ray: Floats) -> Floats | None:
        """A multiple of `ray` that is integral where it must be."""
        parts = np.abs(ray[self._problem.integer])
        if not parts.any():
            return ray
        for factor in np.arange(1, 1001) / parts[parts > 0].min():
            if np.abs(factor * parts - np.round(factor * parts)).max() < 1e-9:
                return np.where(self._problem.integer, np.round(factor * ray), factor * ray)
        return None

    def cleaned(self, ray: Floats | None) -> Floats | None:
        """A ray without its noise, scaled to be integer in the integer variables. None if nothing is left."""
        if ray is None or (sizes := np.abs(ray) / self._scales).max(initial=0) <= 1e-7:
            return None
        return self._integral(np.where(sizes > 1e-12 * sizes.max(), ray, 0.0))

    def _slope(self, x: Floats) -> Floats:
        return np.nan_to_num(self._evaluator.gradient(x), posinf=0.0, neginf=0.0)

    def _far_part(self, x: Floats) -> Floats:
        sizes = np.abs(x) / self._scales
        return np.where(sizes > 1e-2 * sizes.max(), x, 0.0) / max(sizes.max(), 1e-300)

    def gains_outward(self, x: Floats) -> bool:
        """Whether the large coordinates of `x` roughly form a ray on which the objective does not rise."""
        row_lower, row_upper, lower, upper = self._cone(np.full(len(x), np.inf))
        ray, rows, slope = np.clip(self._far_part(x), lower, upper), self._rows[0], self._slope(x)
        levels, slack = rows @ ray, 0.1 * (abs(rows) @ (np.abs(ray) + 0.01 * self._scales))
        is_ray = ((row_lower - slack <= levels) & (levels <= row_upper + slack)).all()
        return bool(is_ray and slope @ ray <= 0.1 * np.abs(slope) @ np.abs(ray))

    def rays_from(self, x: Floats) -> list[Floats]:
        """The ray on which a far-out point lies, and the steepest ones: on its face, and of all."""
        if np.isfinite(self._problem.upper - self._problem.lower).all():
            return []
        slope = self._slope(x)
        face = self._cone(np.full(len(x), np.inf), x)
        own = self._nearest(self._far_part(x), self._rows[0], face)
        if own is not None and own.any() and (tight := self._rows[0][face[0] == face[1]]).nnz:
            # An LP solver may leave the face by its tolerance, which far out changes the objective.
            own[own != 0] -= least_change(tight[:, own != 0], tight @ own)
        steepest = [program.minimize(slope).point for program in (self._cone_program(x), self._all_rays)]
        return [ray for ray in map(self.cleaned, (own, *steepest)) if ray is not None]

    @cached_property
    def has_rays(self) -> bool:
        """False if one LP shows that the linear rows leave none."""
        lower, upper = self._problem.lower, self._problem.upper
        outward = (np.isinf(upper) * 1.0 - np.isinf(lower)) / self._scales
        if (np.isinf(lower) & np.isinf(upper)).any():
            return True
        return bool(outward.any()) and not self._all_rays.minimize(-outward).bound > -1e-7

    @cached_property
    def extreme_rays(self) -> list[Floats]:
        """The rays that drive the linear part, an argument or one variable furthest."""
        problem = self._problem
        if not self.has_rays:
            return []
        arguments = {a.key: a for term in problem.terms for a in term.arguments if problem.is_affine(a)}
        forms = [form.dense(problem.size) for form in list(arguments.values())[:_MOST_FORMS]]
        costs = [self._evaluator.cost[: problem.size], *forms, *(-form for form in forms)]
        for side, ends in ((1, problem.lower), (-1, problem.upper)):
            unbounded = np.flatnonzero(np.isinf(ends))[:_MOST_FORMS]
            costs += [side * np.eye(1, problem.size, j)[0] for j in unbounded]
        rays = (self.cleaned(self._all_rays.minimize(cost).point) for cost in costs if cost.any())
        return list({ray.tobytes(): ray for ray in rays if ray is not None}.values())

    @cached_property
    def zeros(self) -> list[Affine]:
        """The affine forms whose zeros may be poles, with those under a power or an absolute value."""
        problem = self._problem
        inner = [term.arguments[0] for _, term in problem.terms_of(Power | Absolute)]
        forms = [*edges(problem), *filter(problem.is_affine, inner)] if self._evaluator.has_poles else []
        # A nonlinear denominator, such as log(1 + x), tends to vanish at a bound or at zero.
        positive = [t.arguments[-1] for t in problem.terms if t.function.domain is Domain.positive]
        curved = [form for form in positive[:_MOST_FORMS] if not problem.is_affine(form)]
        for column in {column for form in curved for column in problem.variables_in(form)}:
            lower, upper = problem.lower[column], problem.upper[column]
            ends = (1, lower), (-1, upper), (1, 0.0 if lower < 0 < upper else np.inf)
            variable = Affine.of_column(column)
            forms += [variable.scaled(side, -side * end) for side, end in ends if np.isfinite(end)]
        return list({form.key: form for form in forms}.values())[:_MOST_FORMS]

    def without_noise(self, pole: Floats) -> Floats:
        """At 0/0, a coordinate that is mere rounding noise would look like a nonzero numerator."""
        return np.where(np.abs(pole) < 10 * NOISE * self._scales, 0.0, pole)

    def zeros_at(self, pole: Floats) -> list[Affine]:
        """Those of `zeros` that are nearly zero at a point."""
        errors = 1e-8 * (np.abs(pole) + 1e-3 * self._scales)
        return [f for f in self.zeros if abs(f.at(pole)) <= np.abs(f.coefficients) @ errors[f.columns]]

    def nearest_pole(self, x: Floats, zero: Affine) -> Floats | None:
        problem, (rows, row_lower, row_upper) = self._problem, self._rows
        matrix = sparse.vstack([rows, sparse.csr_array(zero.dense(problem.size)[None])], format="csr")
        ends = (np.where(problem.integer, x, end) for end in (problem.lower, problem.upper))
        sides = (np.append(side, -zero.constant) for side in (row_lower, row_upper))
        return self._nearest(x, matrix, (*sides, *ends))

    def steepest_pole(self, x: Floats, zero: Affine) -> Floats | None:
        """A pole at which the linearized objective is low. The nearest one may be a harmless 0/0."""
        if self._problem.integer.any():
            return None
        slope, normal = self._slope(x), zero.dense(len(x))
        weight = 1e4 * np.abs(slope * self._scales).max() / np.abs(normal * self._scales).max()
        return self._region.minimize(slope + weight * normal).point

    def along(self, x: Floats, ray: Floats, steps: Floats) -> Floats:
        """Points on a ray from `x`, one in each column. A step of 1 is about as long as `x`."""
        length = max(np.abs(x / self._scales).max(), 1.0) / np.abs(ray / self._scales).max()
        length = np.ceil(length) if self._problem.integer.any() else length
        return x[:, None] + ray[:, None] * (steps * length)
