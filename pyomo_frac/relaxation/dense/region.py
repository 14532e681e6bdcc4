"""LPs over a polytope alone: bounds on forms, and vertices."""

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.relaxation.dense.polytope import FAR, Polytope
from pyomo_frac.relaxation.dense.simplex import Budgets
from pyomo_frac.subsolvers.lp.dense import DenseProgram
from pyomo_frac.subsolvers.lp.program import Resources
from pyomo_frac.subsolvers.protocol import Answer

_FIRST_COLUMNS = 20
# Covers the rounding of the simplex.
_ROOMY = 1.001


class Region:
    def __init__(self, polytope: Polytope, resources: Resources) -> None:
        self._polytope = polytope
        self._program = DenseProgram(resources, polytope.rows, polytope.limits)
        #: The points of the LPs that gave bounds.
        self.vertices: list[Floats] = []
        self._has_started = False

    @property
    def used_columns(self) -> Ints:
        return np.flatnonzero(np.any(self.vertices, axis=0)) if self.vertices else np.zeros(0, dtype=int)

    def _minimize(self, cost: Floats) -> Answer:
        if not self._has_started:
            # Without the anchor, hardly a row can hold.
            self._program.suggest(np.append(np.argsort(cost)[:_FIRST_COLUMNS], len(cost) - 1))
            self._has_started = True
        return self._program.minimize(cost)

    def vertex(self, cost: Floats) -> Floats | None:
        """A minimizer, which is not kept."""
        return self._minimize(cost / np.abs(cost).max()).point

    def _multipliers(self, cost: Floats) -> tuple[Floats, Floats] | None:
        answer = self._minimize(cost)
        if answer.point is None or answer.duals is None or answer.priced is None:
            return None
        self.vertices.append(answer.point)
        return answer.duals, cost - answer.priced

    def least(self, form: Floats, size: float) -> float:
        """A lower bound on a form whose entries come from summands of up to `size`."""
        factor = power_of_two(np.abs(form).max())
        if (found := self._multipliers(form / factor)) is None:
            return -np.inf
        return float(factor * self._polytope.floor(*found, size / factor))

    def close_ranges(self, budgets: Budgets | None) -> bool:
        """Give every column of the polytope a useful upper bound, if need be that of their sum."""
        polytope = self._polytope
        if budgets is not None:
            np.minimum(polytope.upper, _ROOMY * budgets.largest_columns(), out=polytope.upper)
            self._program.set_bounds(np.arange(polytope.width), polytope.limits.lower, polytope.upper)
        is_loose = polytope.upper > FAR
        if not is_loose.any():
            return True
        if (found := self._multipliers(-1.0 * is_loose)) is None:
            return False
        duals, reduced = found
        # What the multipliers leave over on these columns is less than half of their sum, hence the factor 2.
        left_over = max(-reduced[is_loose].min(), 0.0) + NOISE * (1 + np.abs(duals).sum())
        polytope.upper[is_loose] = 0.0
        total = polytope.upper[is_loose] = -2 * polytope.floor(duals, reduced, 1.0)
        return bool(left_over < 0.5 and 0 <= total < FAR)
