"""Finds which side of each term the problem presses on. Only that side needs to be enforced."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_frac.arrays import Mask
from pyomo_frac.layout import Batch, Layout
from pyomo_frac.problem import Affine
from pyomo_frac.search.box import Box
from pyomo_frac.terms import Univariate


class Pressure(NamedTuple):
    #: Columns that a relaxation would like to understate, and to overstate.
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


def pressure(layout: Layout, box: Box, minimized: Sequence[Affine], with_rows: bool = True) -> Pressure:
    """The pressure that comes from keeping the `minimized` forms low and from the rows."""
    problem = layout.problem
    down, up = np.zeros((2, layout.width), dtype=bool)

    def press(form: Affine, lowered: bool, raised: bool) -> None:
        rising = form.coefficients > 0
        down[form.columns] |= np.where(rising, lowered, raised)
        up[form.columns] |= np.where(rising, raised, lowered)

    for form in minimized:
        if not problem.is_affine(form):
            press(form, True, False)
    if with_rows:
        for row in np.flatnonzero(problem.nonlinear_rows):
            press(problem.row(row), problem.row_upper[row] < np.inf, problem.row_lower[row] > -np.inf)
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
        for column in range(layer.arguments.start, layer.arguments.stop):
            form = layout.forms[column - problem.width]
            if not problem.is_affine(form):
                press(form, down[column], up[column])
    return Pressure(down, up)
