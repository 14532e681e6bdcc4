"""Objectives that keep improving along a ray or towards a pole: unbounded, or not attained."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.arrays import Floats, Sparse
from pyomo_frac.clock import Status, Stop
from pyomo_frac.evaluation import evaluator
from pyomo_frac.problem import Affine
from pyomo_frac.run import Run
from pyomo_frac.search.region import Region, edges, linear_rows
from pyomo_frac.subsolvers.program import LinearProgram
from pyomo_frac.terms import Absolute, Power
from pyomo_frac.tolerances import NOISE

_OUTWARD = 10.0 ** np.arange(0, 13)
_INWARD = 10.0 ** -np.arange(0, 11)
_AROUND = 10.0 ** np.arange(-4, 3)
_MOST_FORMS = 60
_ALONG_A_RAY = "the objective improves without limit along a ray"


class Limits:
    """Works in the variables of `run.problem`, on paths that the linear rows allow."""

    def __init__(self, run: Run) -> None:
        self._run, self._problem = run, run.problem
        self._judge = evaluator(run.problem)
        self._rows = linear_rows(run.problem)

    def _cone(self, reach: Floats, at: Floats | None = None) -> tuple[Floats, ...]:
        """The sides and bounds of the rays up to `reach`, or of those that stay on the face of `at`."""
        problem, (rows, row_lower, row_upper) = self._problem, self._rows
        closed = [np.isfinite(end) for end in (row_lower, row_upper, problem.lower, problem.upper)]
        if at is not None:
            levels, slack = rows @ at, 1e-11 * (abs(rows) @ np.abs(at))
            tight = (levels <= row_lower + slack) | (levels >= row_upper - slack)
            resting = (at <= problem.lower) | (at >= problem.upper)
            closed = [
                shut | held for shut, held in zip(closed, (tight, tight, resting, resting), strict=True)
            ]
        ends: tuple[Any, ...] = (-np.inf, np.inf, -reach, reach)
        return tuple(np.where(shut, 0.0, end) for shut, end in zip(closed, ends, strict=True))

    def _rays(self, at: Floats | None = None) -> LinearProgram:
        units = self._judge.units
        row_lower, row_upper, lower, upper = self._cone(units, at)
        return LinearProgram(self._run.resources, self._rows[0], row_lower, row_upper, lower, upper, units)

    def _nearest(self, target: Floats, rows: Sparse, sides: tuple[Floats, ...]) -> Floats | None:
        """The point of a polyhedron with the least scaled 1-distance to `target`."""
        size, units = len(target), self._judge.units
        identity = sparse.eye_array(size, format="csr")
        matrix = sparse.block_array([[rows, None, None], [identity, identity, -identity]], format="csr")
        zeros, infinite = np.zeros(2 * size), np.full(2 * size, np.inf)
        ends = (np.concatenate(pair) for pair in zip(sides, (target, target, zeros, infinite), strict=True))
        program = LinearProgram(self._run.resources, matrix, *ends, np.tile(units, 3))  # type: ignore[call-arg]
        point = program.minimize(np.concatenate([np.zeros(size), 1 / units, 1 / units])).point
        return None if point is None else point[:size]

    def _values(self, points: Floats) -> tuple[Floats, Floats]:
        """The objective along a path for as long as the rows hold, and its rounding noise."""
        judge, values, noise = self._judge, [], []
        for x in points.T:
            z = judge.extend(np.clip(x, self._problem.lower, self._problem.upper))
            if not np.isfinite(z).all() or (judge.row_excess(z) > judge.row_tolerances(z, 10 * NOISE)).any():
                break
            values.append(judge.cost @ z)
            noise.append(0.01 * NOISE * np.nansum(np.abs(judge.pull_back(z, judge.cost) * z)))
        return np.array(values), np.array(noise)

    def _diverges(self, points: Floats) -> bool:
        """Whether each of the last decades gains as much as the one before, or the objective overflows."""
        values, noise = self._values(points)
        if len(values) < points.shape[1]:
            return len(values) >= 2 and values[-1] < -1e40 * (1 + abs(values[0]))
        gains = -np.diff(values[-6:])
        return bool((gains > 100 * noise[-5:]).all() and (gains[1:] >= 0.995 * gains[:-1]).all())

    def _improves(self, points: Floats) -> bool:
        """Whether the objective still falls beyond the incumbent, which is the third point from the end."""
        values, noise = self._values(points[:, -3:])
        if len(values) < 3 or (np.diff(values) > noise[1:]).any():
            return False
        if values[1] < values[0] - noise[1]:
            return True
        # So far out, rounding hides the gain. The last gain that shows must account for that.
        earlier = self._values(points[:, -3::-1])[0]
        gains = np.diff(earlier)
        visible = gains[np.abs(gains) > noise[0]]
        return len(visible) > 0 and 0 < visible[0] < 1e3 * noise[0]

    def _integral(self, ray: Floats) -> Floats | None:
        """A multiple of `ray` that is integral where it must be."""
        parts = np.abs(ray[self._problem.integer])
        if not parts.any():
            return ray
        for factor in np.arange(1, 1001) / parts[parts > 0].min():
            if np.abs(factor * parts - np.round(factor * parts)).max() < 1e-9:
                return np.where(self._problem.integer, np.round(factor * ray), factor * ray)
        return None

    def _clean(self, ray: Floats | None) -> Floats | None:
        if ray is None:
            return None
        sizes = np.abs(ray) / self._judge.units
        return (
            self._integral(np.where(sizes > 1e-9 * sizes.max(), ray, 0.0))
            if sizes.max(initial=0) > 1e-7
            else None
        )

    def _ray_like(self, x: Floats) -> Floats | None:
        """The ray on which a far-out point lies."""
        sizes = np.abs(x) / self._judge.units
        target = np.where(sizes > 1e-2 * sizes.max(), x, 0.0) / max(sizes.max(), 1e-300)
        return self._clean(self._nearest(target, self._rows[0], self._cone(np.full(len(x), np.inf), x)))

    def _pole_near(self, x: Floats, edge: Affine) -> Floats | None:
        problem, (rows, row_lower, row_upper) = self._problem, self._rows
        matrix = sparse.vstack([rows, sparse.csr_array(edge.dense(problem.size)[None])], format="csr")
        ends = (np.where(problem.integer, x, end) for end in (problem.lower, problem.upper))
        sides = (np.append(side, -edge.constant) for side in (row_lower, row_upper))
        return self._nearest(x, matrix, (*sides, *ends))

    def _outward(self, x: Floats, ray: Floats, steps: Floats) -> Floats:
        units = self._judge.units
        length = max(np.abs(x / units).max(), 1.0) / np.abs(ray / units).max()
        return x[:, None] + ray[:, None] * (
            steps * (np.ceil(length) if self._problem.integer.any() else length)
        )

    def test_ray(self, x: Floats, ray: Floats | None) -> None:
        """End the run as unbounded if the objective falls without limit from the feasible `x` along `ray`."""
        ray = self._clean(ray)
        if ray is not None and self._diverges(self._outward(x, ray, _OUTWARD)):
            self._note_ray(x, ray)
            raise Stop(Status.unbounded, _ALONG_A_RAY)

    def test_pole(self, x: Floats, pole: Floats | None) -> None:
        """Likewise on the way from `x` to `pole`."""
        if pole is None:
            return
        # At 0/0, a coordinate that is mere rounding noise would look like a numerator that stays.
        pole = np.where(np.abs(pole) < 10 * NOISE * self._judge.units, 0.0, pole)
        if self._diverges(pole[:, None] + (x - pole)[:, None] * _INWARD):
            far, near = (self._run.restore(pole + step * (x - pole)) for step in _INWARD[-2:])
            # A pole of the projective form of a problem is a ray of the problem itself.
            if np.abs(near).max() > 5 * np.abs(far).max():
                self._run.direction = (
                    np.where(np.abs(near) > 5 * np.abs(far), near - far, 0.0) / np.abs(near - far).max()
                )
                raise Stop(Status.unbounded, _ALONG_A_RAY)
            self._run.pole = np.where(np.abs(near) < 0.5 * np.abs(far), 0.0, near)
            raise Stop(Status.unbounded, "the objective improves without limit towards a pole")

    def _note_ray(self, x: Floats, ray: Floats) -> None:
        ahead = self._run.restore(
            x + ray * max(1.0, np.abs(x).max() / np.abs(ray).max())
        ) - self._run.restore(x)
        self._run.direction = ahead / np.abs(ahead).max()

    def look_for_divergence(self, starts: list[Floats]) -> None:
        """Try the rays and poles that drive some argument, or the objective's slope, to an extreme."""
        problem, judge = self._problem, self._judge
        cone = self._rays()
        arguments = {a.key: a for term in problem.terms for a in term.arguments if problem.is_affine(a)}
        forms = [form.dense(problem.size) for form in list(arguments.values())[:_MOST_FORMS]]
        costs = [judge.cost[: problem.size], *forms, *(-form for form in forms)]
        rays = [cone.minimize(cost).point for cost in costs if cost.any()]
        region = Region(problem, self._run.resources)
        # A square or an absolute value in a denominator has its pole where its own argument is zero.
        inner = [t.arguments[0] for t in problem.terms if isinstance(t.function, Power | Absolute)]
        zeros = [*edges(problem), *filter(problem.is_affine, inner)][:_MOST_FORMS]
        for x in starts:
            slope = np.nan_to_num(judge.gradient(x), posinf=0.0, neginf=0.0)
            for ray in (cone.minimize(slope).point, self._ray_like(x), *rays):
                self.test_ray(x, ray)
            for edge in zeros:
                self.test_pole(x, self._pole_near(x, edge))
                if not problem.integer.any():
                    # The nearest pole may be a harmless 0/0, so also try the one that the slope favours.
                    weight = (
                        1e4
                        * np.abs(slope * judge.units).max()
                        / np.abs(edge.dense(len(x)) * judge.units).max()
                    )
                    self.test_pole(x, region.minimize(slope + weight * edge.dense(len(x))).point)

    def note_if_unattained(self) -> None:
        """Mark the run if its incumbent is only on the way to a better limit."""
        run, problem, judge = self._run, self._problem, self._judge
        x = run.point
        assert x is not None
        is_open = np.where(x > 0, problem.upper, -problem.lower) == np.inf
        if (np.abs(x) / judge.units)[is_open].max(initial=0.0) > 8:
            slope = np.nan_to_num(judge.gradient(x), posinf=0.0, neginf=0.0)
            steepest = self._clean(self._rays(x).minimize(slope).point)
            for ray in (self._ray_like(x), steepest):
                if ray is not None and self._improves(self._outward(x, ray, _AROUND - 1)):
                    # On a cone the ray itself is a point, and attains what lies at its end.
                    if not run.offer(ray / np.abs(ray / judge.units).max()):
                        run.attained = False
                        self._note_ray(x, ray)
                    return None
        for edge in edges(problem)[:_MOST_FORMS]:
            if edge.at(x) < 0.05 * (np.abs(edge.coefficients) @ (np.abs(x) + judge.units)[edge.columns]):
                pole = self._pole_near(x, edge)
                if pole is not None and self._improves(pole[:, None] + (x - pole)[:, None] / _AROUND):
                    run.attained, run.pole = False, run.restore(pole)
                    break
        return None
