"""The LP of a node. It only suggests points and multipliers; the cuts made from those prove the bounds."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.engines.affine_sums.cuts import CutPool
from pyomo_frac.engines.affine_sums.shifted_sum import ShiftedSum
from pyomo_frac.subsolvers.lp.dense import DenseProgram, Limits
from pyomo_frac.subsolvers.lp.program import Resources

_TANGENTS = 4
_SPREAD = (np.arange(_TANGENTS) + 0.5) / _TANGENTS
# The LP sees no range thinner than this share of its ends.
_LEAST_ROOT_WIDTH, _LEAST_POSITION_WIDTH = 1e-7, 1e-5


class AffineSumProgram:
    """The root relaxation of each ratio, with its tangents as columns, which keeps the basis small.

    The tangents 2 p s - p**2 d, with s the secant of sqrt(u), bound a cone in (d, s, t). The columns are its
    edges: one where each two neighbours meet, and one with d = 0 at either end.
    """

    def __init__(self, ratios: ShiftedSum, resources: Resources) -> None:
        self._ratios, polytope, count = ratios, ratios.polytope, ratios.count
        self.cuts = CutPool(ratios.roots[1])
        self._width, self._height = width, height = polytope.width, len(polytope.rows)
        each = np.arange(count)
        # Columns: z, u, the level, the edges, and how far each underestimator lies above the tangents.
        self._tops, self._level = width + each, width + count
        edges = self._level + 1 + np.arange(count * (_TANGENTS + 1)).reshape(count, -1)
        lifts = edges[-1, -1] + 1 + each
        # Rows: the polytope's; for each ratio those of u, d, s and its underestimator; and the level's.
        ratio_rows = height + np.arange(4 * count).reshape(4, -1)
        top_rows, bottom_rows, self._secant_rows, self._plane_rows = ratio_rows
        level_row = height + 4 * count
        matrix = np.zeros((level_row + 1, lifts[-1] + 1))
        matrix[:height, :width] = polytope.rows
        matrix[top_rows, :width], matrix[top_rows, self._tops] = ratios.tops, -1.0
        matrix[bottom_rows, :width], matrix[bottom_rows[:, None], edges[:, 1:-1]] = -ratios.bottoms, 1.0
        matrix[self._secant_rows, edges[:, 0]], matrix[self._secant_rows, edges[:, -1]] = 1.0, -1.0
        matrix[self._plane_rows, lifts] = -1.0
        matrix[level_row, :width], matrix[level_row, lifts] = ratios.linear, ratios.weights
        matrix[level_row, self._level] = -1.0
        zeros, free = np.zeros(count), np.full(count, np.inf)
        row_lower = np.concatenate([polytope.limits.row_lower, zeros, -free, zeros, -free, [0.0]])
        row_upper = np.concatenate([polytope.limits.row_upper, zeros, zeros, zeros, free, [0.0]])
        lower, upper = np.zeros(matrix.shape[1]), np.full(matrix.shape[1], np.inf)
        lower[:width], upper[:width], lower[self._level] = polytope.limits.lower, polytope.upper, -np.inf
        limits = Limits(row_lower, row_upper, lower, upper)
        self._program = DenseProgram(resources, matrix, limits, polytope.rows)
        self._program.keep(np.append(bottom_rows, level_row), np.arange(width, lifts[0]))
        self._program.suggest(ratios.used_columns)
        # The entries that `set_positions` writes: in the rows of s, of the level and of the underestimators.
        rows = np.repeat(self._secant_rows, _TANGENTS - 1), np.full(edges.size, level_row)
        self._entry_rows = np.concatenate([*rows, np.repeat(self._plane_rows, _TANGENTS + 1)])
        self._entry_columns = np.concatenate([edges[:, 1:-1], edges, edges], axis=None)
        self._plane_sizes = zeros
        self._multipliers: list[tuple[Floats, Floats]] = []
        #: The LP points since the last `collect`.
        self._points: list[Floats] = []

    def add_underestimators(self, planes: Floats) -> None:
        """Use that ratio i is at least `planes[i] @ z`."""
        self._plane_sizes, count = np.abs(planes).max(1), len(planes)
        columns = np.tile(np.arange(self._width), count)
        self._program.set_coefficients(np.repeat(self._plane_rows, self._width), columns, planes.ravel())
        self._program.set_row_bounds(self._plane_rows, np.full(count, -np.inf), np.zeros(count))

    def set_positions(self, positions: Floats) -> None:
        """Spread the tangents of each ratio between two values of p = sqrt(u) / d."""
        first, last = positions
        spread = first[:, None] * np.maximum(last / first, 1 + _LEAST_POSITION_WIDTH)[:, None] ** _SPREAD
        left, right, weights = spread[:, :-1], spread[:, 1:], self._ratios.weights[:, None]
        heights = np.hstack([-2 * spread[:, :1], left * right, 2 * spread[:, -1:]])
        values = np.concatenate([-0.5 * (left + right), weights * heights, -heights], axis=None)
        self._program.set_coefficients(self._entry_rows, self._entry_columns, values)

    def set_roots(self, roots: Floats) -> None:
        lower, upper = roots
        lower = np.minimum(lower, upper * (1 - _LEAST_ROOT_WIDTH))
        slopes = 1 / (lower + upper)
        sides = -lower * upper * slopes
        self._program.set_coefficients(self._secant_rows, self._tops, slopes)
        self._program.set_row_bounds(self._secant_rows, sides, sides)
        self._program.set_bounds(self._tops, lower * lower, upper * upper)

    def limit_level(self, level: float) -> None:
        self._program.set_bounds(np.array([self._level]), np.array([-np.inf]), np.array([level]))

    def _minimize(self, column: int, side: int) -> Floats | None:
        cost = np.zeros(self._program.rows.shape[1])
        cost[column] = side
        answer = self._program.minimize(cost, is_nearby=column != self._level)
        if answer.duals is not None and answer.priced is not None:
            self._multipliers.append((answer.duals, answer.priced[: self._width]))
        if answer.point is not None:
            self._points.append(answer.point[: self._width])
        return answer.point

    def least_level(self) -> tuple[float, Floats] | None:
        """The least level that the LP finds, and the point z that has it."""
        point = self._minimize(self._level, 1)
        return None if point is None else (float(point[self._level]), point[: self._width])

    def extreme_top(self, index: int, side: int) -> Floats | None:
        """All numerators at a point where one of them is least (side 1) or largest (-1)."""
        point = self._minimize(self._width + index, side)
        return None if point is None else point[self._width : self._level]

    def collect(self) -> Floats:
        """Turn the multipliers of the latest LPs into cuts, and return their points, one in each row."""
        if self._multipliers:
            self._add_cuts(*map(np.array, zip(*self._multipliers, strict=True)))
        points = np.array(self._points).reshape(-1, self._width)
        self._multipliers, self._points = [], []
        return points

    def _add_cuts(self, duals: Floats, priced: Floats) -> None:
        ratios, height = self._ratios, self._height
        prices = -duals[:, height:-1].reshape(len(duals), 4, -1)
        on_tops, on_bottoms, on_planes, on_level = prices[:, 0], prices[:, 1], prices[:, 3], -duals[:, -1]
        weights = np.maximum(on_level, 0.0)
        on_ratios = weights[:, None] * ratios.weights - on_planes
        sizes = np.abs(on_tops) @ ratios.top_sizes + on_bottoms.sum(1) + on_planes @ self._plane_sizes
        # Multipliers that pass their limits by a tolerance are cut back, which moves the reduced costs.
        moved = (weights - on_level) + np.maximum(-on_ratios, 0.0) @ self._plane_sizes
        bounds = ratios.polytope.safe_bound(duals[:, :height], -priced - 2 * moved[:, None], sizes + weights)
        self.cuts.add(on_tops, np.sqrt(np.maximum(on_ratios, 0.0) * on_bottoms), weights, -bounds)
