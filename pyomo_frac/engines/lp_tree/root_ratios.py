"""Replaces ratios by `RootRatio` terms, whose relaxation is tighter but needs a positive numerator."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.terms import Power, Product, Ratio, RootRatio
from pyomo_frac.core.tolerances import LP, NOISE, ROUNDING
from pyomo_frac.heuristics.points import Points
from pyomo_frac.relaxation.enclosing_simplex import EnclosingSimplex, enclosing_simplex
from pyomo_frac.relaxation.enforced_sides import enforced_sides
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.relaxation.shifts import Shift, find_shift
from pyomo_frac.run.state import Run

# Adding and removing a shift loses this share of it to rounding, which may take up this share of the gap.
_SHIFT_ERROR, _GAP_SHARE = 4 * ROUNDING, 0.01
# See `find_shift`.
_DAMPING = 0.4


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
    # It also leaves one end of the ratio's range open, and the envelope of a product needs both.
    arguments = [term.arguments[-1] for term in problem.terms if term.function.restricts]
    arguments += [form for _, term in problem.terms_of(Product | Power) for form in term.arguments]
    unshifted = {
        column for form in arguments for column in form.columns[form.columns >= problem.size].tolist()
    }
    affine: list[tuple[int, int]] = []
    for top, _, column in np.hstack([batch.columns for batch in batches]).T.tolist():
        term, side = problem.term_at(column), int(enforced.down[column]) - int(enforced.up[column])
        if side and column not in unshifted and all(map(problem.is_affine, term.arguments)):
            # Arguments in separate variables fill a box, whose corners the plain envelope meets exactly.
            if np.isin(term.arguments[0].columns, term.arguments[1].columns).any():
                affine.append((column, side))
        elif side and all(0 <= side * end < math.inf for end in (box.lower[top], box.upper[top])):
            parts = term.arguments[0].scaled(side), term.arguments[1]
            editor.replaced[column] = editor.add_term(RootRatio(), parts, term.origin).scaled(side)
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
        for (column, side), shift in found.items():
            if shift is not None and (loss := _SHIFT_ERROR * abs(shift.amount)) <= affordable:
                term = problem.term_at(column)
                numerator = Affine.total([(side, term.arguments[0]), (shift.amount, term.arguments[1])])
                ratio = editor.add_term(RootRatio(), (numerator, term.arguments[1]), term.origin)
                editor.replaced[column] = ratio.scaled(side, -side * (shift.amount + loss))
                ranges[int(ratio.columns[0])] = shift.lower, shift.upper
    if not editor.is_changed:
        return unchanged
    shifted, _, places = editor.finish()
    return RootRatios(shifted, {int(places[column]): ends for column, ends in ranges.items()}, samples)


def _flat_shift(problem: Problem, simplex: EnclosingSimplex, column: int, side: int) -> Shift | None:
    """For a denominator that hardly varies, the simplex gives a shift and a range without any LP."""
    top, bottom = problem.term_at(column).arguments
    if not simplex.is_flat(bottom) or simplex.values(top) is None:
        return None
    columns = np.union1d(top.columns, bottom.columns)
    tops, bottoms = (
        form.at(simplex.corner) + np.append(0.0, form.dense(problem.size)[columns] * simplex.reach[columns])
        for form in (top.scaled(side), bottom)
    )

    def least(shift: float, sign: int) -> float:
        noise = NOISE * (np.abs(tops).max() + abs(shift) * bottoms.max())
        return (sign * (tops + shift * bottoms)).min() - noise

    return find_shift(lambda: np.array([tops, bottoms]), least, _DAMPING)


class _Sampler:
    """Finds the shifts of affine ratios by LPs. Each ratio is given by its column and its enforced side."""

    def __init__(self, problem: Problem, run: Run, ratios: list[tuple[int, int]]) -> None:
        self._region, self._offers = LinearRegion(problem, run.resources), Points(run)
        terms = [(problem.term_at(column).arguments, side) for column, side in ratios]
        self._pairs = [(top.scaled(side), bottom) for (top, bottom), side in terms]
        self._matrix, self._constants = stack([form for pair in self._pairs for form in pair], problem.size)
        self.points: list[Floats] = []
        #: For each point, the numerator and the denominator of each ratio.
        self._outcomes: list[Floats] = []
        if self._minimize(Affine.of_constant(0.0)) > -math.inf:
            for index in range(len(ratios)):
                if (seen := self._sample(index)) is not None:
                    self._least(index, -(seen[0] / seen[1]).min(), 1)

    def _minimize(self, form: Affine) -> float:
        solution = self._region.least(form)
        if solution.point is not None:
            outcomes = (self._matrix @ solution.point + self._constants).reshape(-1, 2)
            # Within the LP's tolerance, a denominator with a tiny minimum can come out as zero.
            if (outcomes[:, 1] > 0).all():
                self.points.append(solution.point)
                self._outcomes.append(outcomes)
            self._offers.offer(solution.point)
        return solution.bound

    def _least(self, index: int, shift: float, side: int) -> float:
        top, bottom = self._pairs[index]
        return self._minimize(Affine.total([(side, top), (side * shift, bottom)]))

    def _sample(self, index: int) -> Floats | None:
        return np.array([outcomes[index] for outcomes in self._outcomes]).T if self.points else None

    def shift(self, index: int) -> Shift | None:
        return find_shift(partial(self._sample, index), partial(self._least, index), _DAMPING)
