"""Branches on counts and then on binaries, with semidefinite bounds, and enumerates the small subtrees.

Where the counts are fixed, a point beats the cutoff only if a quadratic `top - level * bottom` is negative.
A node is dropped once the points at which that may happen have all been evaluated on the model itself.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Floor
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.binary_quadratic.algebra import NotQuadratic, Polynomial
from pyomo_frac.engines.binary_quadratic.forms import Undefined
from pyomo_frac.engines.binary_quadratic.relaxation import FREE, SliceRelaxation
from pyomo_frac.engines.binary_quadratic.slices import Slicing, slicing_of
from pyomo_frac.engines.binary_quadratic.subtrees import points_below_zero
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.enumeration import ENUMERATION, has_only_affine_ratios, is_quick_to_enumerate
from pyomo_frac.presolve.rewritings.binary_products import with_linear_products
from pyomo_frac.run.state import Run
from pyomo_frac.search.examiner import Examiner, linear_rows
from pyomo_frac.search.exploring import explore
from pyomo_frac.search.open_nodes import OpenNodes

_MOST_VARIABLES, _MOST_ROWS, _MOST_NONLINEAR_ROWS = 120, 150, 8
# A subtree is enumerated if no level of it is wider. One node in so many also gets a beam search for points.
_WIDEST_LEVEL, _NODES_PER_BEAM = 10_000, 10
# Work follows from sizes alone. A unit is about a microsecond.
_FIRST_CHECKPOINT, _MOST_ROOT_WORK, _TYPICAL_ITERATIONS = 3e6, 2e7, 20
# The search goes on while each doubling of its work closes this share of the gap.
_LEAST_PROGRESS = 0.03
_SPARSE_PRODUCTS_PER_BINARY = 6


def _iteration_work(size: int) -> float:
    return 150 + size**3 / 1000


@dataclass(frozen=True)
class _Node:
    bound: float
    #: The values of the counts.
    levels: tuple[int, ...]
    #: 0, 1 or `FREE` for each variable.
    values: Ints
    #: A bound on the denominator on the whole slice, once it is needed.
    least_denominator: float | None = None


class _Tree(OpenNodes[_Node]):
    def __init__(self, problem: Problem, slicing: Slicing, run: Run) -> None:
        super().__init__(run)
        self._problem, self._slicing, self.examiner = problem, slicing, Examiner(problem, run)
        self.work = 0.0
        for levels in reversed(slicing.slices):
            run.clock.check()
            root = _Node(-math.inf, levels, np.full(problem.size, FREE, np.int8))
            if (relaxation := self._relaxation(root)) is not None:
                self.add([replace(root, bound=relaxation.bound_by_intervals())], as_dive=True)

    def bytes_of(self, node: _Node) -> int:
        return node.values.nbytes

    def _relaxation(self, node: _Node) -> SliceRelaxation | None:
        """None if the node needs no more work, or can get none."""
        self._note_cutoff()
        try:
            relaxation = SliceRelaxation(
                self._problem, self._slicing, node.levels, node.values, self._run.cutoff
            )
        except Undefined:
            return None
        except NotQuadratic:
            self.give_up([node])
            return None
        return None if relaxation.is_empty else relaxation

    def step(self) -> Iterator[None]:
        node = self.take()
        self._note_cutoff()
        if node.bound < self._run.cutoff and (relaxation := self._relaxation(node)) is not None:
            self._run.count_node()
            self.processed += 1
            self._process(node, relaxation)
        self.dropped_bound = min(self.dropped_bound, self.examiner.bound)
        self.check_memory()
        yield

    def _process(self, node: _Node, relaxation: SliceRelaxation) -> None:
        objective, cutoff, free = relaxation.objective, self._run.cutoff, np.flatnonzero(node.values == FREE)
        form = relaxation.convexified(objective.excess_over(cutoff), target=0.0)
        self.work += form.iterations * _iteration_work(len(free))
        if form.bound >= 0:
            return
        if not form.bound > -math.inf:
            return self.give_up([node])
        with_beam = len(free) == len(node.values) or self.processed % _NODES_PER_BEAM == 0
        listing = points_below_zero(form, *relaxation.linear_rows, _WIDEST_LEVEL, with_beam)
        self.work += listing.nodes * len(free) / 200
        points = np.repeat(1.0 * node.values[:, None], listing.points.shape[1], axis=1)
        points[free] = listing.points
        self.examiner.examine(points)
        if listing.is_complete:
            return
        bound, denominator = node.bound, node.least_denominator
        if denominator is None:
            denominator = relaxation.least_denominator()
        if denominator > 0:
            bound = max(bound, objective.value_at(objective.level_at(cutoff) + form.bound / denominator))
        column = free[np.abs(form.means).argmin()]
        for value in (0, 1):
            values = node.values.copy()
            values[column] = value
            self.add([_Node(bound, node.levels, values, denominator)])


def _objection(problem: Problem, run: Run) -> str | None:
    if not (problem.terms and problem.free_binaries.all()) or problem.terms_of(Floor):
        return "it needs a nonlinear model of binaries, without jumps"
    if np.count_nonzero(problem.nonlinear_rows) > _MOST_NONLINEAR_ROWS:
        return f"it takes at most {_MOST_NONLINEAR_ROWS} nonlinear constraints"
    if problem.size > _MOST_VARIABLES or problem.rows.shape[0] > _MOST_ROWS:
        return f"it takes at most {_MOST_VARIABLES} binaries and {_MOST_ROWS} constraints"
    return None if slicing_of(problem) else "no choice of counts leaves a ratio of two quadratics"


def _products(polynomial: Polynomial) -> Floats:
    """The weights of the products of two different binaries, without those that are rounding noise."""
    if polynomial.degree < 2:
        return np.zeros(0)
    weights = np.triu(polynomial.entries + polynomial.entries.T, 1)[:, :-1]
    return weights[np.abs(weights) > NOISE * polynomial.size]


def _is_a_minimum_cut(problem: Problem, slicing: Slicing, run: Run) -> bool:
    """Whether every product is a gain and no row limits the ones, so that Fortet's LP is exact."""
    rows, least, most = linear_rows(problem)
    if ((rows.sum(1) < least) | (rows.sum(1) > most)).any():
        return False
    are_gains = (_products(slicing.sample.excess_over(run.cutoff)) < 0).all()
    return bool(are_gains) and with_linear_products(problem) is not None


def _drawback(problem: Problem, run: Run) -> str | None:
    slicing = slicing_of(problem)
    assert slicing is not None
    if run.settings.method != "auto":
        return "another method was asked for"
    if run.incumbent is None:
        return "it needs a first point"
    is_too_slow = len(slicing.slices) * _TYPICAL_ITERATIONS * _iteration_work(problem.size) > _MOST_ROOT_WORK
    if is_too_slow or has_only_affine_ratios(problem) or _is_a_minimum_cut(problem, slicing, run):
        return "a search on LPs is likely to be faster"
    return None


def _steps(problem: Problem, run: Run) -> Steps:
    slicing = slicing_of(problem)
    assert slicing is not None
    tree, checkpoint, last_gap = _Tree(problem, slicing, run), _FIRST_CHECKPOINT, math.inf
    # LPs bound sparse products well, and a ratio that may change its sign is convex where it matters.
    products = len(_products(slicing.sample.excess_over(run.cutoff)))
    suits_lps = products <= _SPARSE_PRODUCTS_PER_BINARY * problem.size or slicing.sample.sign is not None

    def is_promising() -> bool:
        nonlocal checkpoint, last_gap
        if tree.stuck or tree.examiner.obstacle:
            return False
        if tree.work < checkpoint or not (suits_lps or tree.processed > len(slicing.slices)):
            return True
        is_shrinking = run.value - run.bound < (1 - _LEAST_PROGRESS) * last_gap
        checkpoint, last_gap = 2 * tree.work, run.value - run.bound
        return len(tree) <= len(slicing.slices) if suits_lps else is_shrinking

    yield from explore(tree, run, is_promising)
    return tree.examiner.obstacle or "its bounds improve too slowly"


def _enumeration_drawback(problem: Problem, run: Run) -> str | None:
    drawback = ENUMERATION.drawback(problem, run)
    if drawback or is_quick_to_enumerate(problem) or _objection(problem, run):
        return drawback
    return "bounds are likely to rule out most points"


BINARY_QUADRATIC = Engine(
    "binary_quadratic", None, "it is a ratio of quadratics in binaries", _steps, _objection, _drawback
)
#: Enumeration, unless it would take a while and this search applies.
ENUMERATION_UNLESS_QUADRATIC = replace(ENUMERATION, drawback=_enumeration_drawback)
