"""What every heuristic is given, and what it must offer."""

from pyomo_frac.core.arrays import Floats
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.heuristics.points import Points
from pyomo_frac.heuristics.projection import offer_projected
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run


class Heuristic:
    """Looks for a better point from a given one, in the variables of the relaxation's problem."""

    #: For the table of statistics.
    name: str
    #: The share of all effort that it gets at first, or None for a cheap one, which gets every turn.
    share: float | None = None
    #: Whether it makes its own starts, and so may help where the relaxation gives no point.
    starts_from_scratch = False

    def __init__(self, relaxation: Relaxation, run: Run, points: Points) -> None:
        self._relaxation, self._run, self._points = relaxation, run, points
        self._problem, self._evaluator = relaxation.problem, relaxation.evaluator

    def applies(self) -> bool:
        raise NotImplementedError

    def improve(self, x: Floats) -> Floats:
        """Offer the run what is found from `x`, and return the point for the next heuristic to start from."""
        raise NotImplementedError

    def complete(self, x: Floats) -> bool:
        """Offer a point, and the local optimum with its integers."""
        run, problem = self._run, self._problem
        is_better = run.offer(x)
        if problem.terms and not problem.integer.all():
            found = local_optimum(problem, run, x, run.settings.local_solver_chosen)
            if found is not None and self._evaluator.objective(found) < run.value:
                is_better |= offer_projected(run, found) or self._points.offer_inexact(found)
        return is_better
