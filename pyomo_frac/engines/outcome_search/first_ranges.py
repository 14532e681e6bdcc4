"""The first ranges of the outcomes and of their ratios, from the support function."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.layout import Layout
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.tolerances import NOISE, ROUNDING, THIN
from pyomo_frac.engines.outcome_search.master import Master
from pyomo_frac.engines.outcome_search.outcomes import Support
from pyomo_frac.relaxation.linear_region import linear_rows
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.program import Resources

# The ranges are found to this relative accuracy.
_RANGE_ACCURACY = 0.05
_MOST_STEPS, _MOST_PRICINGS = 12, 50


class RangeFinder:
    def __init__(self, support: Callable[[Floats, float], Support]) -> None:
        self._support = support
        self._known: list[Floats] = []

    def _ask(self, prices: Floats, tolerance: float) -> Support:
        if (found := self._support(prices, tolerance)).outcomes is not None:
            self._known.append(found.outcomes)
        return found

    def least(self, prices: Floats) -> float:
        tolerance = math.inf
        for _ in range(4):
            found = self._ask(prices, tolerance)
            value = math.nan if found.outcomes is None else float(prices @ found.outcomes)
            if not value - found.bound > (tolerance := _RANGE_ACCURACY * abs(value)):
                break
        return found.bound

    def within_rows(self, outer: Problem, highs: HighsBackend, resources: Resources) -> Problem:
        """The outer problem with the ranges that its linear rows leave. A denominator may need them."""
        size = outer.size
        rows, lower, upper = linear_rows(outer)
        layout = Layout(
            Problem(outer.lower, outer.upper, outer.integer, (), Affine.of_constant(0), rows, lower, upper)
        )
        box, least = Box(outer.lower, outer.upper), np.append(outer.lower, -outer.upper)
        for place, cost in enumerate(np.vstack([np.eye(size), -np.eye(size)])):
            master = Master(highs, resources, layout, (rows.toarray(), lower, upper), box, cost)
            master.add_points(np.array(self._known))
            for _ in range(_MOST_PRICINGS):
                if isinstance(estimate := master.solve(), bool):
                    break
                accuracy = _RANGE_ACCURACY * abs(estimate.value)
                found = self._ask(estimate.prices, 0.5 * accuracy)
                bound = master.lagrangian(cost, estimate.duals, estimate.prices)[0] + found.bound
                least[place] = max(least[place], bound - ROUNDING * abs(found.bound))
                if found.outcomes is None or estimate.value - least[place] <= accuracy:
                    break
                master.add_points(found.outcomes[None])
        return replace(outer, lower=least[:size], upper=-least[size:])

    def least_ratio(self, top: Affine, bottom: Affine, box: Box) -> float:
        """Dinkelbach's steps. If `top - level * bottom >= b`, the ratio is at least `level + b / bottom`."""
        size, bound = len(self._known[0]), -math.inf
        least, most = bottom.interval(box.lower, box.upper)
        if not (THIN * abs(bottom.constant) < least and most < math.inf):
            return bound
        summands = [
            np.abs(f.coefficients) @ np.maximum(-box.lower, box.upper)[f.columns] + abs(f.constant)
            for f in (top, bottom)
        ]
        for _ in range(_MOST_STEPS):
            levels = [top.at(y) / max(bottom.at(y), least) for y in self._known]
            accuracy = _RANGE_ACCURACY * min(
                max(levels) - min(levels), max(abs(min(levels)), abs(float(np.median(levels))))
            )
            if not bound < (level := min(levels) - 0.5 * accuracy) - accuracy:
                break
            form = top - bottom.scaled(level)
            found = self._ask(form.dense(size), accuracy * least)
            lack = found.bound + form.constant - NOISE * (summands[0] + abs(level) * summands[1])
            bound = max(bound, level + min(lack, 0.0) / least * (1 + _RANGE_ACCURACY))
        return bound
