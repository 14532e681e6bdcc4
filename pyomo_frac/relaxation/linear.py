"""The linear relaxation of a problem on a box."""

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import Evaluator, evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.scales import power_of_two, within_box
from pyomo_frac.core.terms import Product
from pyomo_frac.relaxation.enforced_sides import enforced_sides
from pyomo_frac.relaxation.envelopes import Envelopes
from pyomo_frac.relaxation.propagator import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.relaxation.tangents import Tangents
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources, Solution
from pyomo_frac.subsolvers.protocol import Outcome

# How far out, in multiples of the scales, an unbounded LP is probed for tangents that would bound it.
_PROBE_SCALES = (1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8)
# A careful LP divides its scales by the first number, and renews them once they are off by the second.
_CAREFUL_REFINEMENT, _MOST_SCALE_DRIFT = 2.0**6, 2.0**5
# Boxes can shrink to the last floats beside a pole, where a row scaled by less than this would underflow.
_LEAST_SCALE = 2.0**-200
# A scaled entry counts as a big M if it is this many times another in its row.
_BIG_M_FACTOR = 1e6


def column_scales(evaluator: Evaluator, box: Box) -> Floats:
    """The natural size of each extended column."""
    layout, size = evaluator.layout, evaluator.problem.size
    scales = np.ones(layout.width)
    scales[:size] = evaluator.scales

    def fitted(columns: object, sizes: Floats) -> Floats:
        sizes = np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
        return power_of_two(within_box(sizes, box.lower[columns], box.upper[columns]))  # type: ignore[call-overload]

    for layer in layout.layers:
        squares = (layer.matrix * layer.matrix) @ scales[layer.support] ** 2
        summands = abs(layer.matrix) @ scales[layer.support]
        typical = np.where(summands > 0, squares / summands, 0.0)
        scales[layer.arguments] = fitted(layer.arguments, np.maximum(typical, np.abs(layer.offsets)))
        for batch in layer.batches:
            scales[batch.outputs] = fitted(batch.outputs, batch.function.natural_size(scales[batch.inputs]))
    return scales


def propagated_box(problem: Problem, rounds: int) -> Box | None:
    """The ranges of the extended columns after propagation, or None if that leaves no point."""
    evaluator = evaluator_of(problem)
    layout, box = evaluator.layout, interval_box(evaluator.layout)
    propagator = Propagator(layout, linear_system(layout), column_scales(evaluator, box), ROOT_ENTRIES)
    is_left = (problem.lower <= problem.upper).all() and propagator.narrow(box, math.inf, rounds)
    return box if is_left else None


class Relaxation:
    """One warm LP over the extended columns. Every point of the problem in `box` is a point of it.

    Terms are enforced on the sides that matter to the rows and to the `minimized` forms, by default the
    objective.
    """

    def __init__(
        self, problem: Problem, resources: Resources, minimized: Sequence[Affine] | None = None
    ) -> None:
        self.problem, self.evaluator = problem, evaluator_of(problem)
        self.layout, self.cost = self.evaluator.layout, self.evaluator.cost
        self.system = linear_system(self.layout)
        self.box = interval_box(self.layout)
        scales, narrowed = column_scales(self.evaluator, self.box), self.box.copy()
        self.propagator = Propagator(self.layout, self.system, scales, ROOT_ENTRIES)
        is_crossed = not (problem.lower <= problem.upper).all()
        #: Whether propagation alone shows that the problem has no point.
        self.is_empty = is_crossed or not self.propagator.narrow(narrowed, math.inf, rounds=6)
        self.box = self.box if self.is_empty else narrowed
        #: The size of each column: its natural one, which in a careful LP follows the box.
        self.scales = self._natural_scales = column_scales(self.evaluator, self.box)
        minimized = [problem.objective] if minimized is None else minimized
        self.enforced_sides = enforced_sides(self.layout, self.box, minimized)
        self.program = LinearProgram(resources, *self.system, self.box.lower, self.box.upper, self.scales)
        self.envelopes = Envelopes(self.layout, self.enforced_sides, self.program, self.box)
        self.tangents = Tangents(self.layout, self.enforced_sides, self.program, self.box)
        self._cutoff = math.inf

    @property
    def integer(self) -> Mask:
        """Which of the LP's columns are integer."""
        return np.pad(self.problem.integer, (0, self.layout.width - self.problem.size))

    @cached_property
    def big_m_integers(self) -> Ints:
        """The integers with an entry so far above another in its row that a tolerance hides their value."""
        matrix, starts = self.system[0], self.system[0].indptr
        if not self.problem.integer.any():
            return np.zeros(0, dtype=np.int64)
        sizes = np.abs(matrix.data) * self._natural_scales[matrix.indices]
        smallest = np.minimum.reduceat(np.append(np.where(sizes > 0, sizes, np.inf), np.inf), starts[:-1])
        columns = np.unique(matrix.indices[sizes > _BIG_M_FACTOR * np.repeat(smallest, np.diff(starts))])
        return columns[self.integer[columns]]

    def be_careful(self) -> bool:
        """From now on, scale the LP to each box and solve it more finely. False if that is done already."""
        if self.program.is_careful:
            return False
        self.program.is_careful = True
        self.set_box(self.box)
        return True

    def _follow_scale(self, box: Box) -> None:
        """An LP solver's tolerances are absolute, so a column is measured in the size that it has here."""
        self.scales = power_of_two(within_box(self._natural_scales, box.lower, box.upper))
        wanted = np.maximum(self.scales, _LEAST_SCALE) / _CAREFUL_REFINEMENT
        # A column that is fixed at zero should set the scale of no row and no cost.
        wanted[(box.lower == 0) & (box.upper == 0)] *= _LEAST_SCALE
        if np.abs(np.log2(wanted / self.program.scales)).max(initial=0.0) > math.log2(_MOST_SCALE_DRIFT):
            self.program.set_bounds(box.lower, box.upper)
            self.program.rescale(wanted)

    def set_box(self, box: Box) -> None:
        self.box = box
        if self.program.is_careful:
            self._follow_scale(box)
        self.program.set_bounds(box.lower, box.upper)
        self.envelopes.follow(box)
        self.tangents.prune(box)

    def set_cutoff(self, cutoff: float) -> None:
        """Admit only points with an objective of at most `cutoff`."""
        if cutoff != self._cutoff:
            self._cutoff, limit = cutoff, cutoff - self.problem.objective.constant
            last_row = np.array([len(self.system[1]) - 1])
            self.program.set_row_bounds(last_row, np.array([-np.inf]), np.array([limit]))

    @contextmanager
    def restricted_to(self, inner: Box) -> Iterator[None]:
        """Narrow the bounds of the LP for a while. The envelopes stay those of the present box."""
        box = self.box
        self.program.set_bounds(inner.lower, inner.upper)
        self.box = inner
        try:
            yield
        finally:
            self.box = box
            self.program.set_bounds(box.lower, box.upper)

    def far_point(self, cost: Floats, reach: float) -> Floats | None:
        """The minimizer when each open range is closed `reach` times its scale further out."""
        lower, upper = self.box.lower, self.box.upper
        centre = np.clip(0.0, lower, upper)
        span = reach * np.maximum(self.scales, np.abs(centre))
        with self.restricted_to(Box(np.maximum(lower, centre - span), np.minimum(upper, centre + span))):
            return self.program.minimize(cost).point

    def solve(self, cost: Floats, key: Hashable = None) -> Solution:
        """One LP; if it is unbounded, again with tangents far out. `key` names a cost that recurs."""
        if self.is_empty:
            return Solution(Outcome.infeasible, math.inf)
        solution = self.program.minimize(cost, key)
        for reach in _PROBE_SCALES if self.tangents else ():
            if solution.outcome is not Outcome.unbounded:
                break
            far = self.far_point(cost, reach)
            if far is not None and self.tangents.separate(far, self.box):
                solution = self.program.minimize(cost)
        if self.tangents and solution.point is not None:
            self.tangents.age(solution.point)
        return solution

    def minimize(
        self,
        cost: Floats,
        rounds: int = 200,
        progress: float = 0.0,
        key: Hashable = None,
        wanted: Mask | None = None,
    ) -> Solution:
        """Solve, and add tangents while a round gains more than `progress`, at most `rounds` times."""
        solution = self.solve(cost, key)
        for _ in range(rounds if self.tangents.are_essential else 0):
            if solution.point is None or not self.tangents.separate(solution.point, self.box, wanted):
                break
            previous, solution = solution, self.solve(cost, key)
            if solution.outcome is Outcome.unclear:
                return previous
            # A solver with a coarser tolerance than ours answers a new tangent with the same point.
            is_repeat = solution.point is not None and (solution.point == previous.point).all()
            if is_repeat or (progress and solution.bound < previous.bound + progress):
                break
        return solution


def with_integers_fixed(relaxation: Relaxation, cost: Floats, z: Floats) -> Floats | None:
    """The best point with the integers of `z`. The tangents that this needs stay in the relaxation."""
    box, integers = relaxation.box.copy(), np.flatnonzero(relaxation.problem.integer)
    box.lower[integers] = box.upper[integers] = np.round(z[integers])
    with relaxation.restricted_to(box):
        return relaxation.minimize(cost, rounds=40).point


def needs_spatial_branching(relaxation: Relaxation) -> bool:
    """False if integrality makes each nonconvex term exact, as McCormick rows are for a binary factor."""
    problem, widths = relaxation.problem, relaxation.box.upper - relaxation.box.lower
    is_binary = problem.integer & (problem.upper - problem.lower <= 1)

    def is_two_valued(form: Affine) -> bool:
        return len(form.columns) == 1 and problem.is_affine(form) and bool(is_binary[form.columns[0]])

    for batch in relaxation.layout.batches:
        for *inputs, output in batch.columns[:, relaxation.enforced_sides.nonconvex(batch)].T:
            is_product = isinstance(batch.function, Product) and widths[inputs].max() < math.inf
            if not (is_product and any(map(is_two_valued, problem.term_at(output).arguments))):
                return True
    return False
