"""Two partitions of the region, on whose elements the concave absolute values have affine overestimators."""

import itertools
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.absolute_sums.overestimators import Overestimators
from pyomo_frac.engines.absolute_sums.ratios import AbsoluteRatios

# Cones are used in at most this many dimensions, and need this many absolute values for each dimension.
_MOST_DIMENSIONS, _VALUES_PER_DIMENSION = 8, 3
# Midpoints of edges are exact while their entries are multiples of this.
_FINEST_ENTRY = 2.0**-50


class Split(NamedTuple):
    #: About how much of the error at the LP's point it removes.
    gain: float
    #: The more promising element first. Empty if no split helps.
    elements: list[Floats]


class Partition(Protocol):
    """An element of the partition is an array. It has its own rows in the LP, and may have weight columns."""

    #: The entries of those rows in z, and the bounds of the weights.
    rows: Floats
    weight_bounds: Floats
    #: For each concave absolute value, a bound on the entries that it can add to a form.
    sizes: Floats

    def first(self) -> list[Floats]:
        """Elements that cover the region."""

    def sides(self, element: Floats) -> tuple[Floats, Floats]: ...

    def entries(self, element: Floats) -> Floats:
        """In z and the weights: an overestimator of each form's concave part, then any rows that change."""

    def split(self, element: Floats, point: Floats, prices: Floats, preference: Floats | None) -> Split:
        """`point` has z and the weights; `prices` are the objective's slopes in the concave values."""


class SignPartition:
    """An element has the sign of each concave absolute value's argument, or zero while that is open."""

    def __init__(self, ratios: AbsoluteRatios, above: Overestimators) -> None:
        self.rows = ratios.arguments[ratios.concave]
        self.weight_bounds: Floats = np.zeros(0)
        self._above, self._signs = above.forms[ratios.concave], above.signs[ratios.concave]
        self._gains, self.sizes = ratios.gains, 2 + np.abs(self._above).max(1)

    def first(self) -> list[Floats]:
        return [self._signs]

    def sides(self, element: Floats) -> tuple[Floats, Floats]:
        return np.where(element > 0, 0.0, -np.inf), np.where(element < 0, 0.0, np.inf)

    def entries(self, element: Floats) -> Floats:
        return (self._gains * element) @ self.rows + (self._gains * (element == 0)) @ self._above

    def split(self, element: Floats, point: Floats, prices: Floats, preference: Floats | None) -> Split:
        values, estimates = self.rows @ point, self._above @ point
        sizes = np.abs(values)
        errors = prices * (estimates - sizes) * (element == 0)
        # Of two values with the same error, the larger moves the LP's point further in one of the parts.
        scores = errors * (estimates + sizes)
        index = (scores if preference is None else scores * preference).argmax()
        if not errors[index] > 0:
            return Split(0.0, [])
        first, second = element.copy(), element.copy()
        first[index], second[index] = (1, -1) if values[index] > 0 else (-1, 1)
        return Split(errors[index], [first, second])


class ConePartition:
    """For arguments that span few directions y = rows @ z. An element holds the edges of a cone in y.

    A sum of absolute values is convex and positively homogeneous. So on a cone it lies below the
    plane through its values on the edges, and that plane is exact once no argument changes sign in it.
    """

    def __init__(self, ratios: AbsoluteRatios, directions: Floats, loadings: Floats) -> None:
        self.rows, self._loadings, self._gains = directions, loadings, ratios.gains
        count, arguments = len(directions), ratios.arguments[ratios.concave]
        # Each edge has a 1-norm of one, and all lie in one orthant, so the weights add up to that of y.
        self.weight_bounds = np.full(count, 2 * np.abs(directions).sum(0) @ ratios.polytope.upper)
        rounding = NOISE * (np.abs(loadings) @ np.abs(directions))
        residuals = np.abs(arguments - loadings @ directions) + rounding
        self.sizes = 2 + np.abs(loadings).sum(1)
        self._entries = np.zeros((len(self._gains) + count, ratios.polytope.width + count))
        self._entries[:, :-count] = np.vstack([self._gains @ residuals, directions])

    def first(self) -> list[Floats]:
        return [np.diag(signs) for signs in itertools.product((1.0, -1.0), repeat=len(self.rows))]

    def sides(self, element: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(element)), np.zeros(len(element))

    def entries(self, element: Floats) -> Floats:
        entries = self._entries.copy()
        entries[:, -len(element) :] = np.vstack([self._gains @ np.abs(self._loadings @ element), -element])
        return entries

    def split(self, element: Floats, point: Floats, prices: Floats, preference: Floats | None) -> Split:
        weights, values = point[-len(element) :], prices[:, None] * (self._loadings @ element)
        heights = np.abs(values).sum(0)
        dips = heights[:, None] + heights - np.abs(values[:, :, None] + values[:, None]).sum(0)
        scores = dips * np.sqrt(np.abs(weights[:, None] * weights))
        first, second = divmod(int(scores.argmax()), len(element))
        middle = 0.5 * (element[:, first] + element[:, second])
        if not scores[first, second] > NOISE * heights.max() or (middle % _FINEST_ENTRY).any():
            return Split(0.0, [])
        elements = [element.copy(), element.copy()]
        elements[0][:, first] = elements[1][:, second] = middle
        error = heights @ weights - np.abs(values @ weights).sum()
        return Split(0.5 * error, elements if weights[first] < weights[second] else elements[::-1])


def partition_for(ratios: AbsoluteRatios, above: Overestimators, accuracy: float) -> Partition:
    """Cones if the concave absolute values span few directions, up to the share `accuracy` of their size."""
    weights = ratios.gains.max(0)[:, None]
    left, values, right = np.linalg.svd(weights * ratios.arguments[ratios.concave], full_matrices=False)
    count = int(np.count_nonzero(values > max(accuracy, NOISE) * values[0]))
    open_signs = np.count_nonzero(above.signs[ratios.concave] == 0)
    if count > _MOST_DIMENSIONS or open_signs < _VALUES_PER_DIMENSION * count:
        return SignPartition(ratios, above)
    # In these directions the arguments are spread evenly, so that cones of one angle have like errors.
    directions = values[:count, None] * right[:count]
    size = np.abs(directions).max()
    return ConePartition(ratios, directions / size, size * left[:, :count] / weights)
