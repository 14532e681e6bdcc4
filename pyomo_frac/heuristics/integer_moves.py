"""A local search among neighbouring integer points."""

import numpy as np

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.heuristics.base import Heuristic

# The number of columns and rows, over all points, that one pass over the neighbours may evaluate.
_MAX_VALUES_PER_PASS = 3_000_000


class IntegerMoves(Heuristic):
    name = "integer moves"

    def applies(self) -> bool:
        """Continuous variables would have to follow each move, unless no row ties them to the integers."""
        integer = self._problem.integer
        return bool(integer.all() or (integer.any() and self._problem.rows.shape[0] == 0))

    def improve(self, x: Floats) -> Floats:
        x = descend_by_moves(self._problem, x, self._run.clock)
        self._run.offer(x)
        return x


def descend_by_moves(problem: Problem, x: Floats, clock: Clock) -> Floats:
    """Move one integer, or two in opposite directions, while the violation or the objective falls."""
    budget = _MAX_VALUES_PER_PASS // (evaluator_of(problem).layout.width + problem.rows.shape[0])
    integers = np.flatnonzero(problem.integer)
    x = evaluator_of(problem).snap(x)
    merit = _merits(problem, x[:, None])[0]
    for _ in range(4 * len(integers)):
        clock.check()
        ups = integers[x[integers] < problem.upper[integers]]
        downs = integers[x[integers] > problem.lower[integers]]
        # A move raises one variable and lowers another. In a single move, one of them is a dummy.
        dummy = problem.size
        moves = [(np.append(ups, np.full_like(downs, dummy)), np.append(np.full_like(ups, dummy), downs))]
        if len(ups) * len(downs) <= budget:
            moves.append((np.repeat(ups, len(downs)), np.tile(downs, len(ups))))
        for raised, lowered in moves:
            count = min(len(raised), budget)
            points = np.repeat(np.append(x, 0.0)[:, None], count, axis=1)
            points[raised[:count], np.arange(count)] += 1
            points[lowered[:count], np.arange(count)] -= 1
            merits = _merits(problem, points[:-1])
            if count and merits.min() < merit - 1e-12 * abs(merit):
                x, merit = points[:-1, merits.argmin()], merits.min()
                break
        else:
            break
    return x


def _merits(problem: Problem, points: Floats) -> Floats:
    """The objective of each feasible point; for the others, a huge multiple of the violation."""
    evaluator = evaluator_of(problem)
    z = evaluator.extend(points)
    levels = (evaluator.rows @ z[: problem.width]).T
    sizes = 1e-9 + np.abs(levels).max(0, initial=0.0)
    excess = np.maximum(problem.row_lower - levels, levels - problem.row_upper) / sizes
    violation = np.where(excess > 1e-9, excess, 0.0).sum(1)
    merits = np.where(violation > 0, 1e100 * violation, evaluator.cost @ z)
    return np.where(np.isnan(z).any(0), 1e200, merits)
