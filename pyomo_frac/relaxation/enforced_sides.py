"""Finds the sides of each term that a relaxation would gain from violating. Only those are enforced."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Mask
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.layout import Batch, Layer, Layout
from pyomo_frac.core.problem import Affine
from pyomo_frac.core.terms import Univariate


class EnforcedSides(NamedTuple):
    #: The columns that a relaxation would gain from understating, and from overstating.
    down: Mask
    up: Mask

    def on(self, side: int) -> Mask:
        """The columns that need a bound from below (1), from above (-1), or from either side (0)."""
        return self.down if side > 0 else self.up if side < 0 else self.down | self.up

    def nonconvex(self, batch: Batch) -> Mask:
        """The terms of a batch that tangents cannot enforce."""
        return self.on(-batch.function.curvature)[batch.outputs]

    def is_convex(self, layout: Layout) -> bool:
        return not any(self.nonconvex(batch).any() for batch in layout.batches)


def _affine_rows(layer: Layer, size: int, width: int) -> Mask:
    is_term = np.arange(width)[layer.support] >= size
    return np.asarray(~((layer.matrix != 0) @ is_term))


def enforced_sides(
    layout: Layout, box: Box, minimized: Sequence[Affine], with_rows: bool = True
) -> EnforcedSides:
    """The sides that matter to keeping the `minimized` forms low, and to the rows."""
    problem = layout.problem
    down, up = np.zeros((2, layout.width), dtype=bool)

    def enforce(form: Affine, lowered: bool, raised: bool) -> None:
        rising = form.coefficients > 0
        down[form.columns] |= np.where(rising, lowered, raised)
        up[form.columns] |= np.where(rising, raised, lowered)

    for form in minimized:
        if not problem.is_affine(form):
            enforce(form, True, False)
    if with_rows:
        for row in np.flatnonzero(problem.nonlinear_rows):
            enforce(problem.row(row), problem.row_upper[row] < np.inf, problem.row_lower[row] > -np.inf)
    for layer in reversed(layout.layers):
        for batch in layer.batches:
            function = batch.function
            least, most = function.slopes(box.lower[batch.inputs], box.upper[batch.inputs])
            rises, falls = ~(most <= 0), ~(least >= 0)
            lowered, raised = down[batch.outputs], up[batch.outputs]
            down[batch.inputs[(lowered & rises) | (raised & falls)]] = True
            up[batch.inputs[(lowered & falls) | (raised & rises)]] = True
            if with_rows and isinstance(function, Univariate) and function.restricts:
                for argument, output in batch.columns.T:
                    form = problem.term_at(output).arguments[0]
                    up[argument] |= form.interval(box.lower, box.upper)[0] < function.start
        lowered, raised = down[layer.arguments], up[layer.arguments]
        if lowered.any() or raised.any():
            rising, falling = (layer.matrix > 0).T, (layer.matrix < 0).T
            # An affine argument needs nothing enforced in its variables.
            is_curved = ~_affine_rows(layer, problem.size, problem.width)
            lowered, raised = lowered & is_curved, raised & is_curved
            down[layer.support] |= rising @ lowered | falling @ raised
            up[layer.support] |= rising @ raised | falling @ lowered
    return EnforcedSides(down, up)
