"""Shifts ratios so that their numerators are positive, which allows their tightest relaxation.

n / d = (n + k d) / d - k. The error of a `RootRatio` grows with the square of the range of its numerator
over its value, and that is least when the ratio plus k is the spread of n - t d over the spread of d.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.terms import Ratio, RootRatio
from pyomo_frac.core.tolerances import LP, NOISE, ROUNDING
from pyomo_frac.heuristics.points import Points
from pyomo_frac.relaxation.enclosing_simplex import EnclosingSimplex, enclosing_simplex
from pyomo_frac.relaxation.enforced_sides import enforced_sides
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

SHIFT_ATTEMPTS = 6
_LOST_DIGITS, _GAP_SHARE = 4 * ROUNDING, 0.01
# The shift puts the least ratio seen at this share of its balanced value, but no nearer to zero than the
# second share of the ratio's spread.
_BALANCE, _CLEARANCE = 0.4, 0.03


class RootRatios(NamedTuple):
    problem: Problem
    #: The range of the numerator of each shifted term, by its column.
    ranges: dict[int, tuple[float, float]]
    #: Points of the linear rows, one in each column.
    samples: Floats


def with_root_ratios(problem: Problem, run: Run) -> RootRatios:
    """Rewrite each ratio without a pole that is enforced on one side only, where that can be done."""
    unchanged = RootRatios(problem, {}, np.zeros((problem.size, 0)))
    layout = evaluator_of(problem).layout
    batches = [batch for batch in layout.batches if batch.function == Ratio(positive=True, has_pole=False)]
    if not batches:
        return unchanged
    box = interval_box(layout)
    enforced, editor = enforced_sides(layout, box, [problem.objective]), ProblemEditor(problem)
    # Undoing a shift rounds away a small ratio, and with it the distance from the edge of a domain.
    in_domains = {
        c
        for t in problem.terms
        if t.function.restricts
        for c in t.arguments[-1].columns.tolist()
        if c >= problem.size
    }
    affine: list[tuple[int, int]] = []
    for top, _, column in np.hstack([batch.columns for batch in batches]).T.tolist():
        term, side = problem.term_at(column), int(enforced.down[column]) - int(enforced.up[column])
        if side and column not in in_domains and all(map(problem.is_affine, term.arguments)):
            # Arguments in separate variables fill a box, whose corners the plain envelope meets exactly.
            if np.isin(term.arguments[0].columns, term.arguments[1].columns).any():
                affine.append((column, side))
        elif (
            side
            and min(side * box.lower[top], side * box.upper[top]) >= 0
            and box.upper[top] - box.lower[top] < math.inf
        ):
            arguments = term.arguments[0].scaled(side), term.arguments[1]
            editor.replaced[column] = editor.add_term(RootRatio(), arguments, term.origin).scaled(side)
    ranges, samples = {}, unchanged.samples
    if affine:
        simplex = enclosing_simplex(problem)
        found = {pair: _flat_shift(problem, simplex, *pair) for pair in affine}
        if steep := [pair for pair in affine if found[pair] is None]:
            sampler = _Sampler(problem, run, steep)
            found |= {pair: sampler.shift(index) for index, pair in enumerate(steep)}
            samples = np.array(sampler.points).reshape(-1, problem.size).T
        size = abs(run.value) if run.value < math.inf else 0.0
        affordable = _GAP_SHARE * max(run.tolerance, LP * size, LP)
        for (column, side), entry in found.items():
            # A shift rounds away the last digits of a small ratio, which the bound has to give up.
            if entry is not None and (loss := _LOST_DIGITS * abs(entry[0])) <= affordable:
                term, (shift, lower, upper) = problem.term_at(column), entry
                numerator = Affine.total([(side, term.arguments[0]), (shift, term.arguments[1])])
                ratio = editor.add_term(RootRatio(), (numerator, term.arguments[1]), term.origin)
                editor.replaced[column] = ratio.scaled(side, -side * (shift + loss))
                ranges[int(ratio.columns[0])] = lower, upper
    if not editor.is_changed:
        return unchanged
    shifted, _, places = editor.finish()
    return RootRatios(shifted, {int(places[column]): ends for column, ends in ranges.items()}, samples)


def good_shift(values: Floats, bottoms: Floats, balance: float = _BALANCE) -> float:
    """The shift for a ratio that has these values, and these denominators, at some vertices."""
    usual, least = float(np.median(values)), float(values.min())
    balanced = np.std((values - usual) * bottoms) / max(np.std(bottoms), 1e-3 * bottoms.mean())
    return (
        max(balance * (balanced - usual + least), _CLEARANCE * (usual - least), 1e-3 * abs(least)) or 1.0
    ) - least


def _flat_shift(
    problem: Problem, simplex: EnclosingSimplex, column: int, side: int
) -> tuple[float, float, float] | None:
    """For a denominator that hardly varies, the simplex gives a shift and a range that are good enough."""
    top, bottom = problem.term_at(column).arguments
    if not simplex.is_flat(bottom) or simplex.values(top) is None:
        return None
    columns = np.union1d(top.columns, bottom.columns)
    tops, bottoms = (
        form.at(simplex.corner) + np.append(0.0, form.dense(problem.size)[columns] * simplex.reach[columns])
        for form in (top.scaled(side), bottom)
    )
    shift = good_shift(tops / bottoms, bottoms)
    numerators, noise = tops + shift * bottoms, NOISE * (np.abs(tops).max() + abs(shift) * bottoms.max())
    return shift, numerators.min() - noise, numerators.max() + noise


class _Sampler:
    """Learns the ranges of affine ratios, each turned to need a bound from below, from LP vertices."""

    def __init__(self, problem: Problem, run: Run, ratios: list[tuple[int, int]]) -> None:
        self._region, self._offers, self._size = (
            LinearRegion(problem, run.resources),
            Points(run),
            problem.size,
        )
        terms = [(problem.term_at(column).arguments, side) for column, side in ratios]
        self._tops = [arguments[0].scaled(side) for arguments, side in terms]
        self._bottoms = [arguments[1] for arguments, _ in terms]
        self._matrix, self._constants = stack([*self._tops, *self._bottoms], problem.size)
        self.points: list[Floats] = []
        self._outcomes: list[Floats] = []
        if self._least(Affine.of_constant(0.0)) > -math.inf and self.points:
            for index in range(len(ratios)):
                self._least(self._numerator(index, -self._seen(index)[0].min()))

    def _least(self, form: Affine) -> float:
        solution = self._region.least(form)
        if solution.point is not None:
            outcomes = self._matrix @ solution.point + self._constants
            # Within the LP's tolerance, a denominator with a tiny floor can come out as zero.
            if (outcomes[len(self._tops) :] > 0).all():
                self.points.append(solution.point)
                self._outcomes.append(outcomes)
            self._offers.offer(solution.point)
        return solution.bound

    def _numerator(self, index: int, shift: float) -> Affine:
        return Affine.total([(1.0, self._tops[index]), (shift, self._bottoms[index])])

    def _seen(self, index: int) -> tuple[Floats, Floats]:
        """The values of one ratio at the points so far, and of its denominator."""
        count = len(self._tops)
        tops, bottoms = np.array([(row[index], row[count + index]) for row in self._outcomes]).T
        return tops / bottoms, bottoms

    def shift(self, index: int) -> tuple[float, float, float] | None:
        """A good shift and the range of the numerator that it gives, if that is positive and finite."""
        for _ in range(SHIFT_ATTEMPTS if self.points else 0):
            values, bottoms = self._seen(index)
            shift = good_shift(values, bottoms)
            numerator = self._numerator(index, shift)
            lower = self._least(numerator)
            if lower > 0:
                upper = -self._least(numerator.scaled(-1))
                return (shift, lower, upper) if lower <= upper < math.inf else None
            if lower == -math.inf:
                break
        return None
