"""Lets a MILP solver branch when only integrality and convex terms are left."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.lp_tree.engine import shaped_search
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.heuristics.points import Points
from pyomo_frac.relaxation.linear import Relaxation, with_integers_fixed
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.milp.solving import Accuracy, minimize_integer
from pyomo_frac.subsolvers.protocol import Outcome

_RECORD_SECONDS = 0.2
_NODES_BEFORE_MILP = 100
# A MILP is restarted only within its first callbacks, and only a few times in all.
_EARLY_CALLBACKS, _MOST_RESTARTS = 300, 4
# The share of the gap that the MILP solver's tolerances may take up.
_DOUBT_SHARE = 0.25


class _Restart(Exception):
    """Ends a MILP whose own best point has turned out to be worse than it thinks."""


class _OuterApproximation:
    def __init__(self, relaxation: Relaxation, run: Run) -> None:
        self._relaxation, self._run, self._constant = relaxation, run, relaxation.problem.objective.constant
        self._integer, self._points, self._recorded = relaxation.integer, Points(run), run.clock.elapsed
        self._completed: set[bytes] = set()
        self._callbacks = self._restarts = 0

    def _take(self, z: Floats) -> bool:
        """Offer a MILP's point and its completion, and cut it off. True if the incumbent gained."""
        relaxation, run, before = self._relaxation, self._run, self._run.value
        run.offer(z)
        is_cut_off = relaxation.tangents.separate(z, relaxation.box)
        if is_cut_off or (relaxation.problem.terms and run.value == before):
            self._complete(z)
        return run.value < before

    def _complete(self, z: Floats) -> None:
        """Optimize the continuous variables for the integers of `z`, once for each choice of those."""
        relaxation, run, key = self._relaxation, self._run, np.round(z[self._integer]).tobytes()
        if key in self._completed:
            return
        self._completed.add(key)
        if (completed := with_integers_fixed(relaxation, relaxation.cost, z)) is not None:
            self._points.offer_inexact(completed)
            if relaxation.cost @ completed + self._constant < run.cutoff:
                # Tangents reach a curved row only from outside.
                found = local_optimum(relaxation.problem, run, completed)
                if found is not None and not run.offer(found):
                    self._points.offer_inexact(found)

    def _watch(self, z: Floats | None, bound: float) -> None:
        run, relaxation = self._run, self._relaxation
        run.raise_bound(min(bound + self._constant, run.value))
        self._callbacks += 1
        rows = relaxation.program.added
        if (z is not None and self._take(z)) or run.clock.elapsed > self._recorded + _RECORD_SECONDS:
            self._recorded = run.clock.elapsed
            run.record()
        if run.closed:
            raise _Restart
        # A MILP that believes in a point we have cut off cannot prove the cutoff. Early, a restart is cheap.
        is_misled = z is not None and relaxation.cost @ z + self._constant < run.cutoff - run.tolerance
        may_restart = self._callbacks < _EARLY_CALLBACKS and self._restarts < _MOST_RESTARTS
        if is_misled and may_restart and relaxation.program.added > rows:
            self._restarts += 1
            raise _Restart

    def steps(self) -> Steps:
        relaxation, run, gap_share = self._relaxation, self._run, 0.5
        relaxation.tangents.add_grid(relaxation.box)
        while not run.closed:
            run.count_node()
            # Without an incumbent, the solver's relative gap has to do, although it leaves out the constant.
            is_relative = run.value == math.inf or not relaxation.problem.terms
            rel_gap = gap_share * run.settings.rel_gap if is_relative else 0.0
            abs_gap = gap_share * (run.settings.abs_gap if rel_gap else run.tolerance)
            accuracy, before = Accuracy(rel_gap, abs_gap, _DOUBT_SHARE * run.expected_tolerance), run.value
            # The incumbent stays feasible, so that "infeasible" is never the proof of its optimality.
            cutoff = run.value + run.tolerance - self._constant
            rows, self._callbacks = relaxation.program.added, 0
            start = None if (best := run.point) is None else relaxation.evaluator.extend(best)
            try:
                solution = minimize_integer(
                    relaxation.program, relaxation.cost, self._integer, cutoff, accuracy, self._watch, start
                )
            except _Restart:
                continue
            if solution.outcome is Outcome.infeasible and run.value < math.inf:
                return "the MILP solver lost the best point"
            if solution.point is not None:
                run.offer(solution.point)
            run.raise_bound(min(solution.bound + self._constant, run.value))
            if solution.point is not None and not run.closed:
                self._take(solution.point)
            run.record()
            yield
            if not (solution.is_believed or run.closed):
                # A better cutoff fixes more columns, after which the tolerances may fit.
                if not run.value < before - run.tolerance:
                    break
            elif relaxation.program.added == rows and not run.closed:
                if gap_share < 1e-3:
                    break
                gap_share /= 100
        return "the MILP solver's tolerances are too coarse for the gap"


def milp_is_due(problem: Problem, run: Run) -> bool:
    """Whether the LP tree has had its first nodes, which close easy models and add tangents for the MILP."""
    if _objection(problem, run) is not None or run.bound == -math.inf:
        return False
    search = shaped_search(problem, run)
    nodes = _NODES_BEFORE_MILP if search.relaxation.tangents else 1
    return search.tree.is_between_nodes and search.tree.processed >= nodes


def _objection(problem: Problem, run: Run) -> str | None:
    if not (problem.integer.any() and shaped_search(problem, run).is_a_milp):
        return "it needs integers, and no other reason to branch"
    return "the LP tree has nothing left to hand over" if shaped_search(problem, run).has_ended else None


def _steps(problem: Problem, run: Run) -> Steps:
    search = shaped_search(problem, run)
    with run.under(search.reductions):
        search.relaxation.set_box(search.solver.base.copy())
        return (yield from _OuterApproximation(search.relaxation, run).steps())


OUTER_APPROXIMATION = Engine(
    name="outer_approximation",
    method="branch_and_bound",
    reason="only the integers need branching, which a MILP solver does best",
    steps=_steps,
    objection=_objection,
)
