"""Lets the LP tree and the box search take turns on one incumbent, with most of the work for the leader.

Work is counted in arithmetic steps and LPs, not in seconds, so that a run can be repeated.
"""

import bisect
import math

from pyomo_frac.core.problem import Problem
from pyomo_frac.errors import ModelError
from pyomo_frac.methods import branch_and_bound
from pyomo_frac.methods.box_search import freedom
from pyomo_frac.methods.dense_searches import has_only_kinks
from pyomo_frac.presolve.blocks import independent_blocks
from pyomo_frac.presolve.steps import BOXING, rewritten
from pyomo_frac.presolve.structure import AffineRatios, nonconvex_term
from pyomo_frac.run.state import Run
from pyomo_frac.search.boxes.driver import BoxSearch

_MOST_VARIABLES, _MOST_AMONG_KINKS, _MOST_CELLS = 24, 8, 2e6
# An LP with the Python around it, in the box search's steps: a fixed part, and one for each column.
_LP, _LP_COLUMN = 17_000, 100
# The head start of the search that the structure favours: about 0.1 s for either.
_HEAD_START = 7e6
# The work of the box search for each unit of the tree's: ahead, behind, and behind but better at equal work.
_AHEAD, _BEHIND, _PROMISING = 12.0, 0.04, 0.5
# After this much work a box search that is ahead gets the workers, and this much more when the tree gives up.
_BEFORE_WORKERS, _LAST_TURN = 3e7, 2e8


def both_may_win(problem: Problem, run: Run) -> bool:
    """False where the structure decides for the tree."""
    count = freedom(problem)
    if not (problem.terms and problem.size and count <= _MOST_VARIABLES):
        return False
    if problem.width * (len(problem.row_lower) + 1) > _MOST_CELLS or problem.size > 20 * _MOST_VARIABLES:
        return False
    if count > _MOST_AMONG_KINKS and has_only_kinks(problem, run):
        return False
    ratios = AffineRatios.of(problem)
    if not isinstance(ratios, str) and 2 * len(ratios.tops) <= count:
        return False
    is_convex = nonconvex_term(problem, [problem.objective], with_rows=True) is None
    return not is_convex and independent_blocks(problem) is None


def _favours_boxes(problem: Problem) -> bool:
    """Many terms on few variables, in a region that is nearly a box."""
    is_boxed = bool((problem.upper - problem.lower < math.inf).all())
    count = freedom(problem)
    return len(problem.terms) >= count and (count <= 4 or (is_boxed and len(problem.row_lower) == 0))


class _Closed(Exception):
    """Leaves the tree, from any depth, once the box search has closed the gap."""


class _Turns:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self._reductions = problem, run, run.reductions
        self._search: BoxSearch | None = None
        self._is_over = False
        self._counted_solves, self._tree_work, self._box_allowance = run.resources.solves, 0.0, 0.0
        #: The tree's work at each rise of its bound, and those bounds.
        self._works: list[float] = []
        self._bounds: list[float] = []

    def solve(self) -> None:
        run = self._run
        if _favours_boxes(self._problem):
            self._box_turn(_HEAD_START)
        else:
            self._tree_work = -_HEAD_START
        if run.closed:
            return
        outer, run.interlude = run.interlude, self._interlude
        try:
            branch_and_bound.solve(self._problem, run)
        except _Closed:
            return
        except ModelError:
            self._box_turn(_LAST_TURN)
            if not run.closed:
                raise
        finally:
            run.interlude = outer
        if not run.closed:
            self._box_turn(_LAST_TURN)

    def _share(self) -> float:
        if self._search is None:
            return _PROMISING
        bound, work = self._search.boxes.bound, self._search.sweeper.work
        if bound >= (self._bounds[-1] if self._bounds else -math.inf):
            # Before its root is done the tree has no bound to compare.
            return _AHEAD if self._bounds or _favours_boxes(self._problem) else _PROMISING
        earlier = self._bounds[max(bisect.bisect(self._works, work - self._head_start) - 1, 0)]
        return _PROMISING if bound > earlier else _BEHIND

    @property
    def _head_start(self) -> float:
        return 0.0 if _favours_boxes(self._problem) else _HEAD_START

    def _interlude(self, bound: float) -> None:
        run = self._run
        work = (run.resources.solves - self._counted_solves) * (_LP + _LP_COLUMN * self._problem.width)
        self._counted_solves, self._tree_work = run.resources.solves, self._tree_work + work
        if bound > (self._bounds[-1] if self._bounds else -math.inf):
            self._works.append(self._tree_work)
            self._bounds.append(bound)
        if self._is_over or self._tree_work < 0 or run.closed or bound >= run.cutoff:
            return
        share = self._share()
        self._box_turn(share * work)
        if run.settings.is_parallel and share == _AHEAD and self._box_allowance > _BEFORE_WORKERS:
            self._box_turn(math.inf)
        if run.closed:
            raise _Closed

    def _box_turn(self, work: float) -> None:
        run = self._run
        self._box_allowance += work
        if self._is_over or (self._search is not None and self._search.sweeper.work >= self._box_allowance):
            return
        if self._search is None:
            with run.under(self._reductions), rewritten(run, BOXING) as boxed:
                self._reductions = run.reductions
                if not 0 < boxed.size <= _MOST_VARIABLES:
                    self._is_over = True
                    return
                self._search = BoxSearch(boxed, run)
        with run.under(self._reductions):
            self._search.work_until(self._box_allowance)
        self._is_over, self._counted_solves = bool(self._search.obstacle), run.resources.solves
        if self._search.boxes.bound >= run.value - run.tolerance:
            run.method, run.reason = "box_search", f"{run.reason}, and the box search was the first to end it"


def solve(problem: Problem, run: Run) -> None:
    _Turns(problem, run).solve()
