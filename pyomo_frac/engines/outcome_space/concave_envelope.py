"""Jin and Hou, "Global optimization for a class of nonlinear sum of ratios problem": branch and bound on the
concave envelope of t / s.

Each numerator gets a variable t and each denominator a variable s. An absolute value is split into a
positive and a negative part, of which a binary lets only one be used. On a rectangle, the envelope of t / s
is the lesser of two planes, so each bound is a MILP, with tangents for the convex rows. Only the ranges of
the p denominators are bisected. That bound is of first order, so small gaps take many iterations.

Class: a sum of ratios of weighted sums of absolute values, in either sense, over a bounded region that is
convex but for absolute values and integrality. Other terms may appear wherever they are convex in effect,
as in concave/convex ratios that are maximized. Options: `memory_limit`.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Absolute
from pyomo_frac.engines.engine import Steps
from pyomo_frac.engines.outcome_space.engine import outcome_engine
from pyomo_frac.engines.outcome_space.planes import Planes, ratio_ranges
from pyomo_frac.engines.outcome_space.rectangles import search_denominators
from pyomo_frac.engines.outcome_space.sums import Extents, Sum, require_convex
from pyomo_frac.relaxation.enforced_sides import enforced_sides
from pyomo_frac.relaxation.linear import Relaxation, with_integers_fixed
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.milp.solving import Accuracy, minimize_integer

_MILPS_PER_BOX = 3


class _Lifted(NamedTuple):
    """The variables are the old ones, then t, s and the ratio for each ratio, then those of the splits."""

    problem: Problem
    total: Sum
    #: The ranges of the s, as lower ends and upper ends.
    bottoms: Floats


def _search(lifted: _Lifted, run: Run) -> Steps:
    return search_denominators(run, lifted.total, lifted.bottoms, _Envelope(lifted, run).bound_on)


class _Envelope:
    def __init__(self, lifted: _Lifted, run: Run) -> None:
        self._run = run
        self._relaxation = relaxation = Relaxation(lifted.problem, run.resources)
        self._root = np.array([relaxation.box.lower, relaxation.box.upper])
        tops = lifted.total.region.size + 3 * np.arange(lifted.bottoms.shape[1])
        planes = Planes(tops, tops + 1, tops + 2)
        self._bottoms, self._planes, self._integer = tops + 1, planes, relaxation.integer
        relaxation.tangents.add_foreign(planes.starts, planes.columns, *planes.on(self._root))

    def bound_on(self, box: Floats) -> float:
        run, relaxation = self._run, self._relaxation
        cost, constant = relaxation.cost, relaxation.problem.objective.constant
        ends = self._root.copy()
        ends[:, self._bottoms] = box
        relaxation.set_box(Box(*ends))
        relaxation.program.update_rows(relaxation.tangents.foreign_rows, *self._planes.on(ends))
        # The LP is far cheaper than the MILP, and often rules the box out.
        solution = relaxation.minimize(cost)
        if solution.point is not None:
            run.offer(solution.point)
        bound = solution.bound + constant
        for _ in range(_MILPS_PER_BOX if self._integer.any() else 0):
            if bound >= run.value:
                break
            accuracy = Accuracy(0.0, 0.1 * run.tolerance, 0.1 * run.expected_tolerance)
            cutoff = run.value + run.tolerance - constant
            solution = minimize_integer(
                relaxation.program, cost, self._integer, cutoff, accuracy, lambda *_: run.clock.check()
            )
            bound = max(bound, solution.bound + constant)
            if solution.point is None:
                break
            run.offer(solution.point)
            is_cut_off = relaxation.tangents.separate(solution.point, relaxation.box)
            if (completed := with_integers_fixed(relaxation, cost, solution.point)) is not None:
                run.offer(completed)
            is_tight = completed is not None and cost @ completed <= solution.value + run.tolerance
            if is_tight or not is_cut_off:
                break
        return bound


def _add_row(editor: ProblemEditor, lower: float, upper: float, *parts: tuple[float, Affine]) -> None:
    editor.add_row(Affine.total(parts), lower, upper)


def _split_absolute(editor: ProblemEditor, column: int, least: float, most: float) -> None:
    """Replace |a| by u + v, where a = u - v, and a binary keeps either u or v at zero."""
    rise, fall = max(most, 0.0), max(-least, 0.0)
    u, v = editor.add_variable(0.0, rise), editor.add_variable(0.0, fall)
    is_positive = editor.add_variable(0.0, 1.0, is_integer=True)
    _add_row(editor, 0.0, 0.0, (1.0, editor.terms[column].arguments[0]), (-1.0, u), (1.0, v))
    _add_row(editor, -math.inf, 0.0, (1.0, u), (-rise, is_positive))
    _add_row(editor, -math.inf, fall, (1.0, v), (fall, is_positive))
    editor.replaced[column] = Affine.total([(1.0, u), (1.0, v)])


def _needing_binaries(region: Problem, minimized: list[Affine]) -> list[int]:
    """The absolute values that a relaxation would overstate. On the others, two tangents are exact."""
    layout = evaluator_of(region).layout
    overstated = enforced_sides(layout, interval_box(layout), minimized).up
    columns = [c for c, term in enumerate(region.terms, region.size) if isinstance(term.function, Absolute)]
    is_nested = any(overstated[c] and not region.is_affine(region.term_at(c).arguments[0]) for c in columns)
    return [column for column in columns if overstated[column] or is_nested]


def _fit(problem: Problem, run: Run) -> _Lifted:
    region, ratios, rest = total = Sum.of(problem)
    extents, editor = Extents(region, run), ProblemEditor(region)
    bottoms = np.array([extents.of_denominator(ratio) for ratio in ratios]).T
    tops = np.array([extents.of_numerator(ratio) for ratio in ratios]).T
    extents.least(rest, "the rest of the objective")
    minimized, goal = [rest], [(1.0, rest)]
    values = ratio_ranges(tops, bottoms)
    for ratio, top, bottom, value in zip(ratios, tops.T, bottoms.T, values.T, strict=True):
        t, s = editor.add_variable(*top), editor.add_variable(*bottom)
        goal.append((1.0, editor.add_variable(*value)))
        # A nonlinear part is tied to its variable only on the side that the objective gains from violating.
        _add_row(editor, 0.0, 0.0 if region.is_affine(ratio.left) else math.inf, (1.0, t), (-1.0, ratio.left))
        minimized.append(ratio.left)
        for side, is_enforced in ((1.0, top[0] < 0), (-1.0, top[1] > 0)):
            if is_enforced or region.is_affine(ratio.right):
                _add_row(editor, 0.0, math.inf, (side, s), (-side, ratio.right))
                minimized.append(ratio.right.scaled(side))
    for column in _needing_binaries(region, minimized):
        term = region.term_at(column)
        _split_absolute(editor, column, *extents.of(term.arguments[0], f"the argument of {term.origin}"))
    editor.objective = Affine.total(goal)
    lifted = editor.finish().problem
    need = "the model to be convex but for its ratios, absolute values and integers"
    require_convex(lifted, [lifted.objective], need)
    return _Lifted(lifted, total, bottoms)


CONCAVE_ENVELOPE = outcome_engine(
    "concave_envelope", "a sum of ratios needs branching on its denominators alone", _fit, _search
)
