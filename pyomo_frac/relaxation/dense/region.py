"""LPs over a polytope alone: bounds on forms, and vertices."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.relaxation.dense.polytope import Polytope
from pyomo_frac.relaxation.dense.simplex import Simplex
from pyomo_frac.subsolvers.lp.dense import DenseProgram
from pyomo_frac.subsolvers.lp.program import Resources
from pyomo_frac.subsolvers.protocol import Answer

_FIRST_COLUMNS = 20
# Bounds from the simplex are multiplied by this, which covers its rounding.
_SIMPLEX_MARGIN = 1.001
# An upper bound on a scaled column is of no use above this.
_LARGEST_USEFUL_BOUND = 1e5


class Region:
    def __init__(self, polytope: Polytope, resources: Resources) -> None:
        self._polytope = polytope
        self._program = DenseProgram(resources, polytope.rows, polytope.limits)
        #: The points of the LPs that gave bounds.
        self.vertices: list[Floats] = []
        self._has_started = False

    def _minimize(self, cost: Floats) -> Answer:
        if not self._has_started:
            # Without the homogenizing column, hardly a row can hold.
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
        return float(factor * self._polytope.safe_bound(*found, size / factor))

    def close_ranges(self, simplex: Simplex | None) -> bool:
        """Give every column of the polytope a useful upper bound, if need be that of their sum."""
        polytope = self._polytope
        if simplex is not None:
            np.minimum(polytope.upper, _SIMPLEX_MARGIN * simplex.largest_columns(), out=polytope.upper)
            self._program.set_bounds(np.arange(polytope.width), polytope.limits.lower, polytope.upper)
        is_loose = polytope.upper > _LARGEST_USEFUL_BOUND
        if not is_loose.any():
            return True
        if (found := self._multipliers(-1.0 * is_loose)) is None:
            return False
        duals, reduced = found
        # If their reduced costs exceed -1/2, the other columns bound half of their sum.
        residual = max(-reduced[is_loose].min(), 0.0) + NOISE * (1 + np.abs(duals).sum())
        polytope.upper[is_loose] = 0.0
        total = polytope.upper[is_loose] = -2 * polytope.safe_bound(duals, reduced, 1.0)
        return bool(residual < 0.5 and 0 <= total < _LARGEST_USEFUL_BOUND)
