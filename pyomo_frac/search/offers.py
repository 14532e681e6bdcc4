"""Offers the points of a dense tree to the run, and notices when the run keeps refusing good ones."""

from pyomo_frac.core.arrays import Floats
from pyomo_frac.relaxation.dense.polytope import Polytope
from pyomo_frac.run.state import Run

_MOST_REFUSED = 5


class Offers:
    def __init__(self, polytope: Polytope, run: Run) -> None:
        self._polytope, self._run, self._refused = polytope, run, 0

    @property
    def are_refused(self) -> bool:
        """Whether the tree's best points are no points of the problem, so that it cannot close the gap."""
        return self._refused >= _MOST_REFUSED

    def offer(self, z: Floats, value: float) -> bool:
        run = self._run
        if not value < run.value - 0.01 * run.tolerance:
            return False
        is_better = (x := self._polytope.variables(z)) is not None and run.offer(x)
        self._refused = self._refused + 1 if value < run.value - 0.5 * run.tolerance else 0
        return is_better
