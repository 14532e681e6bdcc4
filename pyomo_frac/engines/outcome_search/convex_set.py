"""The support function of affine outcomes on a polyhedron or a convex set: an LP or a conic program."""

import math
from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.engines.outcome_search.outcomes import Outcomes, Region, Support, outcomes_of
from pyomo_frac.relaxation.conic import ConicSolver
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run

# With fewer variables, a few rounds of tangents are quicker than a conic solve.
_FEWEST_VARIABLES_FOR_CONES = 4


def _in_rows(problem: Problem) -> Mask:
    """The variables, and the terms that the rows depend on."""
    is_used = problem.with_objective(Affine.of_constant(0.0), problem.terms).used_columns()
    is_used[: problem.size] = True
    return is_used


def outcomes_on_the_region(problem: Problem) -> Outcomes | None:
    return outcomes_of(problem, _in_rows(problem), np.zeros(0, dtype=np.int64))


class ConvexSet(Region):
    """Any other region is replaced by its linear relaxation."""

    def __init__(self, problem: Problem, outcomes: Outcomes, run: Run) -> None:
        editor = ProblemEditor(problem)
        editor.objective = Affine.of_constant(0.0)
        region, forms, _ = editor.finish(outcomes.forms, keep_domains=False)
        either_way = [form.scaled(sign) for form in forms for sign in (1, -1)]
        self._relaxation, self._size = Relaxation(region, run.resources, either_way), problem.size
        self._forms = stack(forms, self._relaxation.layout.width)[0].toarray()

    def support(self, prices: Floats, tolerance: float) -> Support:
        relaxation, cost = self._relaxation, prices @ self._forms
        is_conic = relaxation.tangents.are_essential and self._size >= _FEWEST_VARIABLES_FOR_CONES
        solution = self._conic.minimize(cost) if is_conic else None
        if solution is not None and solution.point is not None:
            # Idle tangents would make each later conic program larger.
            relaxation.tangents.age(solution.point)
            relaxation.tangents.prune(relaxation.box)
        if solution is None or solution.point is None or solution.bound == -math.inf:
            solution = relaxation.minimize(cost)
        if solution.point is None:
            return Support(solution.bound)
        return Support(solution.bound, solution.point[: self._size], self._forms @ solution.point)

    @cached_property
    def _conic(self) -> ConicSolver:
        return ConicSolver(self._relaxation, with_ranges=True)
