"""Dinkelbach's parametric method, with the normalized steps of Crouzeix, Ferland and Schaible.

Class: one ratio, or the largest of several, whose parametric subproblems are convex, integrality aside.
A step at the level L minimizes the largest (n - L d) / w, where w is d at the best point so far. A
negative minimum gives a better point, and any other proves that L is a bound. Each step is taken at the
cutoff, so the last one closes the gap.
"""

import math

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.dinkelbach.conic_ratio import bound_by_one_conic_solve, parametric_of, suits_cones
from pyomo_frac.engines.dinkelbach.levels import convex_levels
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.heuristics.integer_search import Enough
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.heuristics.points import Points
from pyomo_frac.relaxation.linear import with_integers_fixed
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import Solution
from pyomo_frac.subsolvers.milp.solving import Accuracy
from pyomo_frac.subsolvers.protocol import Outcome

_MOST_STEPS, _MOST_CUT_ROUNDS, _MOST_IDLE_STEPS = 100, 300, 3
# The share of the gap that the MILP solver's tolerances may take up.
_DOUBT_SHARE = 0.25
# After a better point, a MILP goes on until its count of callbacks has grown by this factor. Only so many
# MILPs are cut short, since a long run of tiny gains would start from the root each time.
_CALLBACK_GROWTH, _MOST_RESTARTS = 1.25, 30


DINKELBACH = Engine(
    name="dinkelbach",
    method="dinkelbach",
    reason="the objective is one ratio or the worst of several, with convex parametric subproblems",
    steps=lambda problem, run: _Dinkelbach(problem, run).steps(),
    objection=lambda problem, run: convex_levels(problem).objection,
)


class _Dinkelbach:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self._points = problem, run, Points(run)
        self._parametric = parametric_of(problem, run)
        self._relaxation = self._parametric.relaxation
        #: How far out a point is taken on an unbounded LP, in multiples of the scales.
        self._reach = 1e2
        self._gap_share, self._restarts = 0.5, 0
        self._is_believed = True
        self._is_conic = suits_cones(problem, run)

    def steps(self) -> Steps:
        run, parametric, idle = self._run, self._parametric, 0
        (lowest, highest), has_integers = parametric.levels, self._problem.integer.any()
        has_relaxed_bound = self._is_conic and bound_by_one_conic_solve(self._problem, run)
        if has_integers and not has_relaxed_bound:
            self._bound_by_relaxation()
        for _ in range(_MOST_STEPS):
            if run.closed:
                break
            if run.cutoff < lowest or run.bound >= highest:
                return "the subproblems are not convex at the optimal level"
            run.count_node()
            before = run.value, run.bound
            first = max(run.bound, lowest) if run.bound > -math.inf else max(0.0, lowest)
            level = min(run.cutoff if run.value < math.inf else first, highest)
            parametric.set_level(level, run.point)
            solution = self._integer_step(level) if has_integers else self._step(level, offer=True)
            run.raise_bound(parametric.bound(solution))
            needs_point = run.value == math.inf and not run.closed
            if needs_point and (start := parametric.largest_denominators()) is not None:
                self._points.offer(start)
            # At the level `lambda`, `subproblem` is the value of Dinkelbach's function.
            run.record(**{"lambda": run.sense * level, "subproblem": run.sense * solution.value})
            yield
            idle = 0 if run.value < before[0] or run.bound > before[1] + run.tolerance else idle + 1
            if idle and not self._is_believed:
                return "the MILP solver's tolerances are too coarse for the gap"
            if idle >= _MOST_IDLE_STEPS or self._reach > 1e10:
                break
        return "its steps did not converge"

    def _conic_step(self, level: float) -> Solution | None:
        """A step by the conic solver, if that finds a better point or proves the level."""
        run, parametric, before = self._run, self._parametric, self._run.value
        for _ in range(_MOST_CUT_ROUNDS):
            with run.statistics.step("conic", "subproblem"):
                solution = parametric.solve_conic()
            if solution.point is None:
                return None
            self._points.offer_inexact(solution.point)
            if solution.bound >= 0 or run.value < min(level, before):
                return solution
            if not parametric.admit_violated(solution.point):
                break
        return None

    def _bound_by_relaxation(self) -> None:
        """Take steps with integrality dropped, which give a bound and a level to start from."""
        parametric, (lowest, highest) = self._parametric, self._parametric.levels
        level, x = min(max(0.0, lowest), highest), None
        for _ in range(8):
            parametric.set_level(level, x)
            solution = self._step(level, offer=False)
            self._run.raise_bound(parametric.bound(solution))
            if solution.point is None or not math.isfinite(reached := parametric.worst(solution.point)):
                return
            if abs(reached - level) <= 1e-4 * abs(level):
                return
            level, x = min(max(reached, lowest), highest), solution.point[: self._problem.size]

    def _step(self, level: float, offer: bool) -> Solution:
        """Refine the LP until it proves the level, or until its point is a good step."""
        run, parametric, relaxation = self._run, self._parametric, self._relaxation
        if offer and self._is_conic and (found := self._conic_step(level)) is not None:
            return found
        for attempt in range(_MOST_CUT_ROUNDS if offer else 20):
            solution = parametric.solve()
            z = solution.point
            if solution.outcome is Outcome.unbounded:
                z = relaxation.far_point(parametric.cost, self._reach)
            if z is None:
                break
            if offer:
                self._points.offer(z)
                is_due = attempt in (0, 10, 40) and solution.bound < 0
                if is_due and relaxation.tangents and not self._is_conic:
                    self._polish(z)
            is_good_step = run.value < level + 0.5 * solution.value or (run.value < level and attempt > 3)
            if solution.bound >= 0 and run.value < math.inf:
                break
            refined = parametric.admit_violated(z) | self._separate(z)
            if solution.outcome is Outcome.unbounded and not refined:
                self._reach *= 1e2
            if not refined or (offer and is_good_step):
                break
        return solution

    def _separate(self, z: Floats) -> bool:
        tangents, box = self._relaxation.tangents, self._relaxation.box
        if not tangents:
            return False
        tangents.prune(box)
        if (best := self._run.point) is not None:
            tangents.separate_near(z, box, self._parametric.extend(best))
        return tangents.separate(z, box)

    def _polish(self, z: Floats) -> None:
        run = self._run
        start = z if run.point is None else run.point
        found = local_optimum(self._problem, run, start, run.settings.local_solver_chosen)
        if found is not None and run.offer(found):
            self._relaxation.tangents.add_at(self._parametric.extend(found), self._relaxation.box)

    def _integer_step(self, level: float) -> Solution:
        run, parametric = self._run, self._parametric
        so_far, calls, last_call = Solution(Outcome.unclear), 0, math.inf

        def watch(z: Floats | None, bound: float) -> None:
            nonlocal calls, last_call
            calls, so_far.bound = calls + 1, max(so_far.bound, bound)
            run.raise_bound(min(parametric.bound(so_far), run.value))
            if z is not None and run.offer(z):
                so_far.point, so_far.value = z, parametric.value_at(z)
                last_call = _CALLBACK_GROWTH * calls + 1
                run.record()
            run.clock.check()
            # Once there is a better point, only a step at its level can give the proof.
            if calls > last_call and self._restarts < _MOST_RESTARTS:
                raise Enough

        # Far from the optimum a rough solution gives a good step. Only the last must prove a bound of zero.
        accuracy = Accuracy(0.1, self._gap_share * run.tolerance, _DOUBT_SHARE * run.expected_tolerance)
        try:
            finished = parametric.solve_integer(accuracy, watch)
            self._is_believed = finished.is_believed
            solution: Solution = finished
        except Enough:
            solution, self._restarts = so_far, self._restarts + 1
        if solution.point is not None:
            improved = run.offer(solution.point)
            refined = parametric.admit_violated(solution.point) | self._separate(solution.point)
            if not self._problem.integer.all():
                completed = with_integers_fixed(self._relaxation, parametric.cost, solution.point)
                improved |= completed is not None and self._points.offer(completed)
            if not (improved or refined):
                self._gap_share /= 100
        return solution
