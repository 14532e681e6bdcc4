"""Finds points in the most promising boxes of each sweep."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.box_search.bounding import Bounded
from pyomo_frac.engines.box_search.breakpoints import breakpoint_vertices
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.run.state import Run

_SAMPLED_BOXES, _MOST_OFFERED = 24, 3
# Points further out on an open range, in multiples of its scale, would hide that the value is a limit.
_MOST_OPEN_SCALES = 1e4


def _lowest(values: Floats) -> Ints:
    count = _SAMPLED_BOXES
    return np.argpartition(values, count)[:count] if len(values) > count else np.arange(len(values))


class Sampler:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self._evaluator = problem, run, evaluator_of(problem)
        self._sweeps, self._next_start = 0, 1
        self._has_freedom = not problem.integer.all()
        centre = np.clip(0.0, problem.lower, problem.upper)
        reach = _MOST_OPEN_SCALES * np.maximum(self._evaluator.scales, np.abs(centre))
        self._lower = np.where(np.isinf(problem.lower), centre - reach, problem.lower)
        self._upper = np.where(np.isinf(problem.upper), centre + reach, problem.upper)

    def sample(self, found: Bounded) -> None:
        """Try the centres and the lowest corners of the boxes with the least lower or upper bounds."""
        problem, evaluator, run = self._problem, self._evaluator, self._run
        self._sweeps += 1
        maxima = np.where(found.bounds < run.cutoff, found.maxima, np.inf)
        chosen = np.append(_lowest(found.bounds), _lowest(maxima))
        lower, upper = found.lower[:, chosen], found.upper[:, chosen]
        points = np.hstack([0.5 * (lower + upper), np.where(found.slopes[:, chosen] > 0, lower, upper)])
        if not np.isfinite(points).all():
            inside = np.clip(evaluator.scales[:, None], lower, upper)
            points = np.where(np.isfinite(points), points, np.tile(inside, 2))
        points = np.clip(points, self._lower[:, None], self._upper[:, None])
        points[problem.integer] = np.round(points[problem.integer])
        before = run.value
        values, excess = self._offer_best(points)
        if not self._has_freedom:
            return
        if run.value < before - run.tolerance and (best := run.point) is not None:
            self._descend(best)
        elif self._sweeps >= self._next_start and (hopeful := (excess > 1e-9) & (values < run.cutoff)).any():
            # No sample meets an equality, and few lie on the rows that bind.
            self._descend(points[:, np.where(hopeful, excess, np.inf).argmin()])
            self._next_start = 1 + self._sweeps + self._sweeps // (1 if run.value < math.inf else 2)

    def _offer_best(self, points: Floats) -> tuple[Floats, Floats]:
        """Returns the value of each point, and its largest relative violation of a row."""
        problem, evaluator, run = self._problem, self._evaluator, self._run
        z = evaluator.extend(points)
        values = evaluator.cost @ z + problem.objective.constant
        values[np.isnan(values)] = np.inf
        excess = np.zeros(len(values))
        if len(problem.row_lower):
            levels = evaluator.rows @ z[: problem.width]
            misses = np.maximum(problem.row_lower[:, None] - levels, levels - problem.row_upper[:, None])
            excess = np.nan_to_num((misses / (1 + np.abs(levels))).max(0), nan=np.inf)
        feasible = np.where(excess <= 1e-9, values, np.inf)
        if feasible.min() < run.value:
            for place in np.argsort(feasible)[:_MOST_OFFERED]:
                if not feasible[place] < run.value or run.offer(points[:, place]):
                    break
        return values, excess

    def _descend(self, start: Floats) -> None:
        """Try the nearby points where breakpoints meet, and then a local solve if none is the best yet."""
        run, before = self._run, self._run.value
        if (vertices := breakpoint_vertices(self._problem, start)) is not None:
            with run.statistics.step("heuristic", "breakpoint vertices") as tally:
                self._offer_best(np.clip(vertices, self._lower[:, None], self._upper[:, None]))
                tally.successes += run.value < before
        if run.value < before:
            return
        with run.statistics.step("heuristic", "local NLP solve") as tally:
            found = local_optimum(self._problem, run, start, run.settings.local_solver_chosen)
            tally.successes += found is not None and self.offer(found)

    def offer(self, x: Floats) -> bool:
        return self._run.offer(np.clip(x, self._lower, self._upper))
