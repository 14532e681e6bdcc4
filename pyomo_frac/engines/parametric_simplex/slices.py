"""The LP that is left of `linear + top / bottom` when the denominator is held at a level."""

import math

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import LP, NOISE
from pyomo_frac.engines.parametric_simplex.level_intervals import Support, denoised
from pyomo_frac.engines.parametric_simplex.linear_plus_ratio import LinearPlusRatio
from pyomo_frac.errors import SubsolverError
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources, Solution
from pyomo_frac.subsolvers.protocol import Outcome

# The end of a stability interval is moved back to a tie with another vertex at most this many times.
_MOST_TIES = 30
#: The lower and upper ends of the columns and then the rows.
Ends = tuple[Floats, Floats]


class Undecided(Exception):
    """An LP gave no answer that the sweep can go on from."""


class UnboundedSlice(Exception):
    def __init__(self, level: float) -> None:
        super().__init__(level)
        self.level = level


def _rays_of(ends: Ends, reach: Floats | float) -> Ends:
    return np.where(np.isinf(ends[0]), -reach, 0.0), np.where(np.isinf(ends[1]), reach, 0.0)


class Slices:
    """One warm LP. Its last column is the level, and the reduced cost of that is the slope of its value."""

    def __init__(self, objective: LinearPlusRatio, resources: Resources) -> None:
        region, size = objective.region, objective.region.size
        self._objective, self._size = objective, size
        self._linear, self._top = objective.linear.dense(size + 1), objective.top.dense(size + 1)
        bottom = objective.bottom.dense(size + 1)
        scales = evaluator_of(region).scales
        #: The natural size of the denominator.
        self.unit = float(power_of_two(np.abs(bottom[:size] * scales).max(initial=0.0)))
        self._scales, self._level = np.append(scales, self.unit), np.eye(1, size + 1, size)[0]
        rows = region.rows
        widened = sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], size + 1))
        matrix = sparse.vstack([widened, sparse.csr_array((bottom - self._level)[None])], format="csr")
        self._row_sizes = abs(matrix) @ self._scales
        side = [-objective.bottom.constant]
        lower = np.concatenate([region.lower, [0.0], region.row_lower, side])
        upper = np.concatenate([region.upper, [math.inf], region.row_upper, side])
        self._ends = self._loaded = lower, upper
        sides, bounds = (lower[size + 1 :], upper[size + 1 :]), (lower[: size + 1], upper[: size + 1])
        self._program = LinearProgram(resources, matrix, *sides, *bounds, self._scales)

    def _minimize(self, cost: Floats, least: float, most: float, ends: Ends | None = None) -> Solution:
        """Solve with the level between `least` and `most`, on the region or within other `ends`."""
        lower, upper = (end.copy() for end in ends or self._ends)
        lower[self._size], upper[self._size], columns = least, most, self._size + 1
        rows = np.flatnonzero(((lower != self._loaded[0]) | (upper != self._loaded[1]))[columns:])
        self._program.set_row_bounds(rows, lower[columns + rows], upper[columns + rows])
        self._program.set_bounds(lower[:columns], upper[:columns])
        self._loaded = lower, upper
        solution = self._program.minimize(cost)
        if solution.point is not None and solution.reduced is None:
            raise SubsolverError(
                "method='parametric_simplex' needs the duals of its LPs, and the LP solver gives none. "
                "Choose another lp_solver, or method='branch_and_bound'."
            )
        return solution

    def extreme_level(self, side: int) -> Solution:
        """Minimize the denominator (side 1) or its negative (side -1)."""
        return self._minimize(side * self._level, 0.0, math.inf)

    def point_at(self, level: float) -> Floats | None:
        point = self._minimize(np.zeros(self._size + 1), level, level).point
        return None if point is None else point[:-1]

    def _cost(self, level: float) -> Floats:
        if level == math.inf:
            return self._linear
        # On a variable without bounds, what rounding leaves of a cancelled cost would void the LP's bound.
        cost = level * self._linear + self._top
        return np.where(np.abs(cost) > NOISE * np.abs(self._top), cost, 0.0)

    def _solve(self, level: float, at: float) -> Solution:
        """Minimize the cost that belongs to `level` over the slice `at` another level, or the same."""
        solution = self._minimize(self._cost(level), at, at)
        if solution.outcome is Outcome.unbounded:
            raise UnboundedSlice(level)
        if solution.point is None or solution.bound == -math.inf:
            raise Undecided("the LP of a level gave no proved optimum")
        return solution

    def _support(self, level: float, at: float, solution: Solution, point: Floats) -> Support:
        assert solution.reduced is not None and solution.point is not None
        linear, top, slope = self._objective.linear, self._objective.top, float(solution.reduced[-1])
        if level == math.inf:
            height = solution.bound + linear.constant - slope * at
            slope = denoised(slope, np.abs(self._linear * self._scales).max() / self.unit)
            return Support(level, height, slope, point)
        height = solution.bound + level * linear.constant + top.constant + slope * (level - at)
        if level == 0:
            # A variable that is only noise carries an error in proportion to its scale, not to its value.
            sizes = np.where(solution.point != 0, np.maximum(np.abs(solution.point), self._scales), 0.0)
            summands = np.abs(self._top) @ sizes + abs(top.constant) + abs(slope) * sizes[-1]
            height = denoised(height, float(summands))
        return Support(level, height, slope, point)

    def support(self, level: float, at: float) -> tuple[Support, Ends]:
        """The optimum at a level, and the face of the region on which its duals stay optimal.

        `at` is the nearest level that is known to have points.
        """
        solution = self._solve(level, at)
        assert solution.point is not None and solution.reduced is not None and solution.duals is not None
        prices = np.concatenate([solution.reduced * self._scales, solution.duals * self._row_sizes])
        lower, upper = self._ends
        binding = np.where(prices > 0, lower, upper)
        held = (np.abs(prices) > LP * np.abs(self._cost(level) * self._scales).max()) & np.isfinite(binding)
        face = np.where(held, binding, lower), np.where(held, binding, upper)
        point = solution.point[:-1] if level < math.inf else np.zeros(self._size)
        return self._support(level, at, solution, point), face

    def stable_until(self, probe: Support, face: Ends, limit: float) -> Support:
        """The end, towards `limit`, of the stability interval around a probe."""
        side = 1 if limit > probe.level else -1
        edge = self._minimize(-side * self._level, min(probe.level, limit), max(probe.level, limit), face)
        is_ray = edge.outcome is Outcome.unbounded
        if is_ray:
            length = probe.level + self.unit
            ray = self._minimize(np.zeros(self._size + 1), length, length, _rays_of(face, math.inf)).point
            edge.point = None if ray is None else np.append(probe.point, probe.level) + ray
        if edge.point is None or abs((reach := float(edge.point[-1])) - probe.level) <= LP * probe.level:
            return probe
        direction = (edge.point[:-1] - probe.point) / (reach - probe.level)
        # The point stays feasible up to `end`. It may stop being optimal sooner, as the cost moves too.
        end, middle = math.inf if is_ray else reach, (probe.level + reach) / 2
        own = np.append(probe.point + (middle - probe.level) * direction, middle)
        for _ in range(_MOST_TIES):
            if abs(end - limit) <= LP * max(end, probe.level) < math.inf:
                end = limit
            solution, cost = self._solve(end, middle), self._cost(end)
            assert solution.point is not None
            if cost @ own - solution.value <= 0.01 * LP * (np.abs(cost) @ np.abs(own)):
                point = direction if end == math.inf else probe.point + (end - probe.level) * direction
                return self._support(end, middle, solution, point)
            change = solution.point - own
            tie = float(-(self._top @ change) / (self._linear @ change))
            if not side * probe.level * (1 + side * LP) < side * tie < side * end:
                break
            end = tie
        return probe

    def largest_last_variable(self, least: float, most: float, ends: Ends | None = None) -> Floats | None:
        """A point between two levels whose last variable is positive if it can be."""
        cost = -np.roll(self._level, -1)
        solution = self._minimize(cost, least, most, ends)
        if solution.outcome is Outcome.unbounded:
            lower, upper = (end.copy() for end in ends or self._ends)
            lower[self._size - 1] = 1.0
            solution = self._minimize(-cost, least, most, (lower, upper))
        return None if solution.point is None else solution.point[:-1]

    def falling_ray(self, level: float) -> Floats | None:
        """A ray within a slice along which the cost of `level` falls."""
        reach = np.concatenate([self._scales, np.full(len(self._row_sizes), math.inf)])
        ray = self._minimize(self._cost(level), 0.0, 0.0, _rays_of(self._ends, reach)).point
        return None if ray is None else ray[:-1]
