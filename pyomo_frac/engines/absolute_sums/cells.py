"""Two ways to cut the region into cells, on each of which the concave kinks lie below affine forms."""

import itertools
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.absolute_sums.ceilings import Ceilings
from pyomo_frac.engines.absolute_sums.ratios import DenseRatios

# Cones are cut in at most this many dimensions, and only if there are so many more kinks than dimensions.
_MOST_DIMENSIONS, _KINKS_PER_DIMENSION = 8, 3
# Midpoints of edges are exact while their entries are multiples of this.
_FINEST = 2.0**-50


class Split(NamedTuple):
    #: About how much of the error at the LP's point it mends.
    mended: float
    #: The more promising cell first. Empty if no split helps.
    cells: list[Floats]


class Cells(Protocol):
    """A cell is an array. It has its own rows in the LP, and columns for weights if it needs any."""

    #: The entries of those rows in z, and the bounds of the weights.
    rows: Floats
    weight_bounds: Floats
    #: For each concave kink, a bound on the entries that it can add to a form.
    sizes: Floats

    def first(self) -> list[Floats]:
        """Cells that cover the region."""

    def sides(self, cell: Floats) -> tuple[Floats, Floats]: ...

    def entries(self, cell: Floats) -> Floats:
        """For each form, a ceiling on its gains, in z and the weights. Then the rows, if they change."""

    def split(self, cell: Floats, point: Floats, prices: Floats, preference: Floats | None) -> Split:
        """`point` has z and the weights, and `prices` what a unit of each concave kink is worth."""


class SignCells:
    """A cell is the sign of each concave kink, or zero while that is open."""

    def __init__(self, ratios: DenseRatios, ceilings: Ceilings) -> None:
        self.rows = ratios.kinks[ratios.concave]
        self.weight_bounds: Floats = np.zeros(0)
        self._ceilings, self._signs = ceilings.forms[ratios.concave], ceilings.signs[ratios.concave]
        self._gains, self.sizes = ratios.gains, 2 + np.abs(self._ceilings).max(1)

    def first(self) -> list[Floats]:
        return [self._signs]

    def sides(self, cell: Floats) -> tuple[Floats, Floats]:
        return np.where(cell > 0, 0.0, -np.inf), np.where(cell < 0, 0.0, np.inf)

    def entries(self, cell: Floats) -> Floats:
        return (self._gains * cell) @ self.rows + (self._gains * (cell == 0)) @ self._ceilings

    def split(self, cell: Floats, point: Floats, prices: Floats, preference: Floats | None) -> Split:
        values, ceilings = self.rows @ point, self._ceilings @ point
        sizes = np.abs(values)
        errors = prices * (ceilings - sizes) * (cell == 0)
        # Of two kinks with the same error, the larger moves the LP's point further in one of the parts.
        scores = errors * (ceilings + sizes)
        kink = (scores if preference is None else scores * preference).argmax()
        if not errors[kink] > 0:
            return Split(0.0, [])
        first, second = cell.copy(), cell.copy()
        first[kink], second[kink] = (1, -1) if values[kink] > 0 else (-1, 1)
        return Split(errors[kink], [first, second])


class ConeCells:
    """For kinks that span few directions y = rows @ z. A cell is a cone in y, with an edge in each column.

    A sum of absolute values is convex and grows in proportion along a ray. So on a cone it lies below the
    plane through its values on the edges, and that plane is exact once no kink crosses the cone.
    """

    def __init__(self, ratios: DenseRatios, directions: Floats, loadings: Floats) -> None:
        self.rows, self._loadings, self._gains = directions, loadings, ratios.gains
        count, kinks = len(directions), ratios.kinks[ratios.concave]
        # Each edge has a 1-norm of one, and all lie in one orthant, so the weights add up to that of y.
        self.weight_bounds = np.full(count, 2 * np.abs(directions).sum(0) @ ratios.polytope.upper)
        residuals = np.abs(kinks - loadings @ directions) + NOISE * (np.abs(loadings) @ np.abs(directions))
        self.sizes = 2 + np.abs(loadings).sum(1)
        self._entries = np.zeros((len(self._gains) + count, ratios.polytope.width + count))
        self._entries[:, :-count] = np.vstack([self._gains @ residuals, directions])

    def first(self) -> list[Floats]:
        return [np.diag(signs) for signs in itertools.product((1.0, -1.0), repeat=len(self.rows))]

    def sides(self, cell: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(cell)), np.zeros(len(cell))

    def entries(self, cell: Floats) -> Floats:
        entries = self._entries.copy()
        entries[:, -len(cell) :] = np.vstack([self._gains @ np.abs(self._loadings @ cell), -cell])
        return entries

    def split(self, cell: Floats, point: Floats, prices: Floats, preference: Floats | None) -> Split:
        weights, values = point[-len(cell) :], prices[:, None] * (self._loadings @ cell)
        heights = np.abs(values).sum(0)
        dips = heights[:, None] + heights - np.abs(values[:, :, None] + values[:, None]).sum(0)
        scores = dips * np.sqrt(np.abs(weights[:, None] * weights))
        first, second = divmod(int(scores.argmax()), len(cell))
        middle = 0.5 * (cell[:, first] + cell[:, second])
        if not scores[first, second] > NOISE * heights.max() or (middle % _FINEST).any():
            return Split(0.0, [])
        cells = [cell.copy(), cell.copy()]
        cells[0][:, first] = cells[1][:, second] = middle
        error = heights @ weights - np.abs(values @ weights).sum()
        return Split(0.5 * error, cells if weights[first] < weights[second] else cells[::-1])


def cells_for(ratios: DenseRatios, ceilings: Ceilings, accuracy: float) -> Cells:
    """Cones if the concave kinks span few directions, up to the share `accuracy` of their size."""
    weights = ratios.gains.max(0)[:, None]
    left, values, right = np.linalg.svd(weights * ratios.kinks[ratios.concave], full_matrices=False)
    count = int(np.count_nonzero(values > max(accuracy, NOISE) * values[0]))
    if (
        count > _MOST_DIMENSIONS
        or np.count_nonzero(ceilings.signs[ratios.concave] == 0) < _KINKS_PER_DIMENSION * count
    ):
        return SignCells(ratios, ceilings)
    # In these directions the kinks are spread evenly, so that cones of one angle have like errors.
    directions = values[:count, None] * right[:count]
    size = np.abs(directions).max()
    return ConeCells(ratios, directions / size, size * left[:, :count] / weights)
