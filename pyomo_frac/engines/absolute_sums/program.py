"""The LP of a node, and the safe bounds that it gives."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.engines.absolute_sums.partitions import Partition
from pyomo_frac.engines.absolute_sums.ratios import AbsoluteRatios
from pyomo_frac.subsolvers.lp.dense import DenseProgram, Limits, weak_duality
from pyomo_frac.subsolvers.lp.program import Resources

#: The ends of a box that make up each corner: of the denominator, and of the ratio.
_BOTTOM_ENDS, _RATIO_ENDS = [0, 0, 1, 1], [0, 1, 0, 1]


class SearchSpace(NamedTuple):
    """What the whole search works on."""

    ratios: AbsoluteRatios
    partition: Partition
    #: A bound on each absolute value.
    heights: Floats
    #: A bound on the summands of any entry in the row of each form.
    form_sizes: Floats
    #: `box[0]` has the lower and upper ends of the denominators, and `box[1]` those of the ratios.
    box: Floats
    least_rest: float


class Solved(NamedTuple):
    #: Infinite if the LP has no point, and minus infinity if nothing is known.
    bound: float
    point: Floats | None = None
    #: By how much the bound falls short of the LP's value.
    loss: float = 0.0


class AbsoluteSumProgram:
    """Each pair (d, t) is a mixture of the corners of its box, and n the same mixture of their products.

    That is McCormick's relaxation. An absolute value that the objective wants small is the sum of a positive
    and a negative part. The others are replaced by their overestimators on the node's element.
    """

    def __init__(self, space: SearchSpace, resources: Resources) -> None:
        self._space, ratios, partition = space, space.ratios, space.partition
        polytope, count, directions = ratios.polytope, ratios.count, ratios.directions[:, None]
        losses = np.maximum(-directions * ratios.factors, 0.0)
        convex = np.flatnonzero(losses.any(0))
        # Columns: z, the element's weights, the two parts of each convex value, the corners and the rest.
        self.element_width = polytope.width + len(partition.weight_bounds)
        parts = self.element_width + np.arange(2 * len(convex)).reshape(2, -1)
        self._corners = self.element_width + parts.size + np.arange(4 * count).reshape(count, 4)
        # Rows: the forms, the element's, the mixtures, the convex absolute values and the polytope's.
        forms = 2 * count + 1
        self._element_rows = forms + np.arange(len(partition.rows))
        mixtures = forms + len(partition.rows) + np.arange(count)
        splits = mixtures[-1] + 1 + np.arange(len(convex))
        own = mixtures[-1] + 1 + len(convex)
        matrix = np.zeros((own + len(polytope.rows), self._corners[-1, -1] + 2))
        matrix[:forms, parts[0]] = matrix[:forms, parts[1]] = -losses[:, convex]
        matrix[forms - 1, -1] = 1.0
        matrix[self._element_rows, : polytope.width] = partition.rows
        matrix[mixtures[:, None], self._corners] = 1.0
        matrix[splits, : polytope.width] = ratios.arguments[convex]
        matrix[splits, parts[0]], matrix[splits, parts[1]] = -1.0, 1.0
        matrix[own:, : polytope.width] = polytope.rows
        row_lower, row_upper = np.zeros((2, len(matrix)))
        row_upper[:forms], row_lower[mixtures], row_upper[mixtures] = np.inf, 1.0, 1.0
        row_lower[own:], row_upper[own:] = polytope.limits.row_lower, polytope.limits.row_upper
        # The last column is how far the rest lies above its least value.
        row_lower[forms - 1] = -space.least_rest
        lower, heights = np.zeros(matrix.shape[1]), space.heights[convex]
        lower[: polytope.width] = polytope.limits.lower
        most_rest = np.abs(ratios.affine[-1]) @ polytope.upper + np.abs(ratios.factors[-1]) @ space.heights
        last = np.append(np.ones(4 * count), 2 * most_rest - space.least_rest)
        upper = np.concatenate([polytope.upper, partition.weight_bounds, heights, heights, last])
        limits = Limits(row_lower, row_upper, lower, upper)
        # The rows are too few, and too many of them bind, for a working set.
        self._program = DenseProgram(resources, matrix, limits, np.zeros((0, 0)))
        self._affine = np.zeros((forms + len(partition.rows), self.element_width))
        self._affine[:forms, : polytope.width] = directions * ratios.affine
        self._sizes = np.append(space.form_sizes, np.full(len(matrix) - forms, 2.0))
        self._corner_entries = np.repeat(np.arange(2 * count), 4), np.tile(self._corners.ravel(), 2)
        self._cost = np.zeros(matrix.shape[1])
        self._box = np.full_like(space.box, np.nan)
        self._element: Floats | None = None
        self.set_box(space.box)

    def set_element(self, element: Floats) -> None:
        if element is not self._element:
            partition, program, self._element = self._space.partition, self._program, element
            entries = partition.entries(element)
            entries += self._affine[: len(entries)]
            rows, columns = (entries != program.rows[: len(entries), : self.element_width]).nonzero()
            program.set_coefficients(rows, columns, entries[rows, columns])
            program.set_row_bounds(self._element_rows, *partition.sides(element))

    def release_element(self) -> None:
        """Free the rows of the forms and of the element. The LP then gives points, but no bound on a node."""
        rows = np.arange(len(self._affine))
        self._program.set_row_bounds(rows, np.full(len(rows), -np.inf), np.full(len(rows), np.inf))

    def set_box(self, box: Floats) -> None:
        if (box == self._box).all():
            return
        ratios, self._box = self._space.ratios, box
        self._bottoms, self._values = box[0, _BOTTOM_ENDS].T, box[1, _RATIO_ENDS].T
        self._products = self._bottoms * self._values
        entries = (-ratios.directions[:-1, None] * np.concatenate([self._products, self._bottoms])).ravel()
        rows, columns = self._corner_entries
        changed = (entries != self._program.rows[rows, columns]).nonzero()[0]
        self._program.set_coefficients(rows[changed], columns[changed], entries[changed])
        self._cost = np.zeros(len(self._cost))
        self._cost[self._corners], self._cost[-1] = ratios.weights[:, None] * self._values, 1.0
        self._cost_size = np.abs(self._cost).max()

    def _minimize(self, cost: Floats, size: float) -> Solved:
        answer, limits = self._program.minimize(cost), self._program.limits
        if answer.duals is None or answer.priced is None:
            return Solved(-math.inf)
        sizes = np.abs(answer.duals) @ self._sizes
        if answer.point is None:
            is_empty = weak_duality(limits, answer.duals, -answer.priced, sizes) > 0
            return Solved(math.inf if is_empty else -math.inf)
        bound = float(weak_duality(limits, answer.duals, cost - answer.priced, sizes + size))
        bound = -math.inf if math.isnan(bound) else bound
        return Solved(bound, answer.point, float(cost @ answer.point) - bound)

    def least_level(self) -> Solved:
        bound, point, loss = self._minimize(self._cost, self._cost_size)
        return Solved(bound + self._space.least_rest, point, loss)

    def least_sum(self, prices: Floats, slopes: Floats | None = None) -> Solved:
        """Minimize `-prices @ (directions * forms)`.

        `slopes` is a gradient of the concave absolute values' sum, to be used in place of its overestimator.
        """
        cost = -prices @ self._program.rows[: len(prices)]
        cost[self._corners[0, 0] :] = 0.0
        if slopes is not None:
            cost[: self.element_width] = -prices @ self._affine[: len(prices)]
            cost[: len(slopes)] -= slopes
        return self._minimize(cost, float(prices @ self._space.form_sizes))

    def mixtures(self, point: Floats) -> list[Floats]:
        """The numerators, denominators and ratios that the LP takes at its point."""
        shares = point[self._corners]
        return [(shares * corners).sum(1) for corners in (self._products, self._bottoms, self._values)]
