"""The support function of blocks of any kind: each goes through the plan as a problem of its own."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.engines.independent_blocks import Blocks
from pyomo_frac.engines.outcome_search.outcomes import Region, Support
from pyomo_frac.presolve.blocks import Block, independent_blocks
from pyomo_frac.run.state import Run


def priced_blocks(problem: Problem, forms: list[Affine], prices: Floats) -> list[Block] | None:
    """The blocks of the problem with `prices @ forms` in place of its objective."""
    editor = ProblemEditor(problem)
    editor.objective = Affine.total(list(zip(prices.tolist(), forms, strict=True)))
    editor.released = set(problem.objective.columns.tolist())
    return independent_blocks(editor.finish().problem)


class LargeBlocks(Region):
    """Nothing is kept between calls, so this suits only the few calls of Dinkelbach's steps."""

    is_incremental = False

    def __init__(self, problem: Problem, forms: list[Affine], run: Run) -> None:
        self._problem, self._forms, self._run = problem, forms, run

    def support(self, prices: Floats, tolerance: float) -> Support:
        if (found := priced_blocks(self._problem, self._forms, prices)) is None:
            return Support(-math.inf)
        blocks = Blocks(found, self._run)
        if tolerance < math.inf:
            blocks.close(tolerance)
        elif not blocks.descend():
            blocks.sketch()
        if (point := blocks.point) is None:
            return Support(blocks.bound)
        columns = evaluator_of(self._problem).lift(point)
        return Support(blocks.bound, point, np.array([form.at(columns) for form in self._forms]))
