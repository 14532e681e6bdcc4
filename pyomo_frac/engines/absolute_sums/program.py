"""The LP of a cell and a box, and the safe bounds that it gives."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.engines.absolute_sums.cells import Cells
from pyomo_frac.engines.absolute_sums.ratios import DenseRatios
from pyomo_frac.subsolvers.lp.dense import DenseProgram, Limits, weak_duality
from pyomo_frac.subsolvers.lp.program import Resources

#: The ends of a box that make up each corner: of the denominator, and of the ratio.
_BOTTOM_ENDS, _RATIO_ENDS = [0, 0, 1, 1], [0, 1, 0, 1]


class Root(NamedTuple):
    """What the whole search works on."""

    ratios: DenseRatios
    cells: Cells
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


class CellProgram:
    """Each pair (d, t) is a mixture of the corners of its box, and n the same mixture of their products.

    That is McCormick's relaxation. A kink on the convex side of a form is the sum of a positive and a
    negative part, and the others are replaced by the cell's ceiling.
    """

    def __init__(self, root: Root, resources: Resources) -> None:
        self._root, ratios, cells = root, root.ratios, root.cells
        polytope, count, pushes = ratios.polytope, ratios.count, ratios.pushes[:, None]
        losses = np.maximum(-pushes * ratios.factors, 0.0)
        convex = np.flatnonzero(losses.any(0))
        # Columns: z, the cell's weights, the two parts of each convex kink, the corners and the rest.
        self.cell_width = polytope.width + len(cells.weight_bounds)
        parts = self.cell_width + np.arange(2 * len(convex)).reshape(2, -1)
        self._corners = self.cell_width + parts.size + np.arange(4 * count).reshape(count, 4)
        # Rows: the forms, the cell's, the mixtures, the convex kinks and the polytope's.
        forms = 2 * count + 1
        self._cell_rows = forms + np.arange(len(cells.rows))
        mixtures = forms + len(cells.rows) + np.arange(count)
        kinks = mixtures[-1] + 1 + np.arange(len(convex))
        own = mixtures[-1] + 1 + len(convex)
        matrix = np.zeros((own + len(polytope.rows), self._corners[-1, -1] + 2))
        matrix[:forms, parts[0]] = matrix[:forms, parts[1]] = -losses[:, convex]
        matrix[forms - 1, -1] = 1.0
        matrix[self._cell_rows, : polytope.width], matrix[mixtures[:, None], self._corners] = cells.rows, 1.0
        matrix[kinks, : polytope.width] = ratios.kinks[convex]
        matrix[kinks, parts[0]], matrix[kinks, parts[1]] = -1.0, 1.0
        matrix[own:, : polytope.width] = polytope.rows
        row_lower, row_upper = np.zeros((2, len(matrix)))
        row_upper[:forms], row_lower[mixtures], row_upper[mixtures] = np.inf, 1.0, 1.0
        row_lower[own:], row_upper[own:] = polytope.limits.row_lower, polytope.limits.row_upper
        # The last column is how far the rest lies above its least value.
        row_lower[forms - 1] = -root.least_rest
        lower, heights = np.zeros(matrix.shape[1]), root.heights[convex]
        lower[: polytope.width] = polytope.limits.lower
        most_rest = np.abs(ratios.affine[-1]) @ polytope.upper + np.abs(ratios.factors[-1]) @ root.heights
        upper = np.concatenate(
            [
                polytope.upper,
                cells.weight_bounds,
                heights,
                heights,
                np.ones(4 * count),
                [2 * most_rest - root.least_rest],
            ]
        )
        # The rows are too few, and too many of them bind, for a working set.
        self._program = DenseProgram(
            resources, matrix, Limits(row_lower, row_upper, lower, upper), np.zeros((0, 0))
        )
        self._affine = np.zeros((forms + len(cells.rows), self.cell_width))
        self._affine[:forms, : polytope.width] = pushes * ratios.affine
        self._sizes = np.append(root.form_sizes, np.full(len(matrix) - forms, 2.0))
        self._corner_entries = np.repeat(np.arange(2 * count), 4), np.tile(self._corners.ravel(), 2)
        self._cost = np.zeros(matrix.shape[1])
        self._box = np.full_like(root.box, np.nan)
        self._cell: Floats | None = None
        self.set_box(root.box)

    def set_cell(self, cell: Floats) -> None:
        if cell is not self._cell:
            cells, program, self._cell = self._root.cells, self._program, cell
            entries = cells.entries(cell)
            entries += self._affine[: len(entries)]
            rows, columns = (entries != program.rows[: len(entries), : self.cell_width]).nonzero()
            program.set_coefficients(rows, columns, entries[rows, columns])
            program.set_row_bounds(self._cell_rows, *cells.sides(cell))

    def release_cell(self) -> None:
        """Let the forms and the cell's rows hold nothing back, for points alone."""
        rows = np.arange(len(self._affine))
        self._program.set_row_bounds(rows, np.full(len(rows), -np.inf), np.full(len(rows), np.inf))

    def set_box(self, box: Floats) -> None:
        if (box == self._box).all():
            return
        ratios, self._box = self._root.ratios, box
        self._bottoms, self._values = box[0, _BOTTOM_ENDS].T, box[1, _RATIO_ENDS].T
        self._products = self._bottoms * self._values
        entries = (-ratios.pushes[:-1, None] * np.concatenate([self._products, self._bottoms])).ravel()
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
        return Solved(bound + self._root.least_rest, point, loss)

    def least_sum(self, prices: Floats, slopes: Floats | None = None) -> Solved:
        """Minimize the forms, each against its push and at its price. With `slopes`, as they are at a point.

        The slopes are those of the concave kinks' sum, and take the place of the cell's ceilings.
        """
        cost = -prices @ self._program.rows[: len(prices)]
        cost[self._corners[0, 0] :] = 0.0
        if slopes is not None:
            cost[: self.cell_width] = -prices @ self._affine[: len(prices)]
            cost[: len(slopes)] -= slopes
        return self._minimize(cost, float(prices @ self._root.form_sizes))

    def mixtures(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The numerators, denominators and ratios that the LP takes at its point."""
        shares = point[self._corners]
        return (
            (shares * self._products).sum(1),
            (shares * self._bottoms).sum(1),
            (shares * self._values).sum(1),
        )
