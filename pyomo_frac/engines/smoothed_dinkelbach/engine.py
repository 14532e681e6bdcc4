"""Birbil, Frenk and Zhang, "Generalized fractional programming with user interaction".

Class: one ratio or the largest of several, with continuous variables. At the level L of the best point,
a local NLP solver minimizes a smoothed maximum of all f - L g. A negative minimum gives the next point.
The bound is the paper's error bound, which needs convex subproblems and denominators away from zero.

Options: `smoothing` and `epsilon` (None gives the exact Algorithms 2.1 and 2.2); `variant` (Algorithm 3.1,
Algorithm 3.2, or first one and then the other); `normalize` (Algorithm 4.1); the weaker stop `delta`; and
`max_error`, from which `epsilon` and `delta` follow. By default, `epsilon` follows from the gap.
"""

import math

import numpy as np
from scipy import sparse

from pyomo_frac.certificates.unbounded import Divergence
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.smoothed_dinkelbach.error_bound import ErrorBound, bound_from_interior
from pyomo_frac.engines.smoothed_dinkelbach.smoothing import SMOOTHINGS, ExactMaximum
from pyomo_frac.engines.smoothed_dinkelbach.subproblem import Functions, Subproblem
from pyomo_frac.errors import OptionError, SubsolverError
from pyomo_frac.heuristics.points import Points
from pyomo_frac.presolve.structure import worst_ratio_pieces
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.protocol import LocalSolver

_MAX_ITERATIONS = 1000
# The rounds of tangents that may go into the bound of a step, and into that of the last one.
_TANGENT_ROUNDS, _LAST_TANGENT_ROUNDS = 10, 300
# `switch` leaves the unconstrained steps once one gains less than this share of the level.
_MIN_RELATIVE_GAIN = 1e-2
# Epsilon and delta each get this share of the error. The rest is room for the subsolvers' tolerances.
_ERROR_SHARE = 0.45
_LEAST_EPSILON = 1e-14


def _objection(problem: Problem, run: Run) -> str | None:
    if worst_ratio_pieces(problem) is None:
        return "it needs the objective to be a single ratio or the worst of several"
    if problem.integer.any():
        return "it needs continuous variables"
    if run.settings.variant == "unconstrained" and _has_equalities(problem):
        return "its unconstrained variant needs a region with an interior, and an equality leaves none"
    return None


def _steps(problem: Problem, run: Run) -> Steps:
    solver = run.settings.local_solver
    if solver is None or not solver.is_available:
        raise SubsolverError(
            "method='smoothed_dinkelbach' needs a local NLP solver, and there is none or nlp_solver is None. "
            "Install one with `pip install pyomo-pounce`, or use method='dinkelbach'."
        )
    _find_start(problem, run)
    if run.incumbent is None:
        return "no feasible point was found to start from"
    return (yield from _Iteration(problem, run, solver).steps())


def _has_equalities(problem: Problem) -> bool:
    return bool((problem.row_lower == problem.row_upper).any())


def _find_start(problem: Problem, run: Run) -> None:
    if run.start is not None:
        # Presolve has removed any variable that only bounds the ratios, so its value does not matter here.
        run.offer(run.reduce(run.start))
    if run.incumbent is not None:
        return
    editor = ProblemEditor(problem)
    editor.objective = Affine.of_constant(0.0)
    child = run.child(editor.finish().problem)
    run.solve_subproblem(child, math.inf)
    if child.incumbent is not None:
        Points(run).offer(child.incumbent)
    elif child.closed:
        run.raise_bound(math.inf)


class _Iteration:
    def __init__(self, problem: Problem, run: Run, solver: LocalSolver) -> None:
        pieces = worst_ratio_pieces(problem)
        assert pieces is not None
        self._run, self._solver, self._points = run, solver, Points(run)
        self._functions, self._bound = Functions(problem, pieces), ErrorBound(problem, pieces, run)
        self._is_constrained = run.settings.variant == "constrained" or _has_equalities(problem)
        #: The points that unconstrained steps have visited, which serve as interior points.
        self._visited: list[Floats] = []
        self._derived_epsilon = run.settings.epsilon
        if run.settings.max_error is not None and self._bound.failure is not None:
            raise OptionError(
                f"max_error needs the error bound, which does not hold here: {self._bound.failure}. "
                "Give epsilon and delta instead."
            )

    def steps(self) -> Steps:
        run = self._run
        for _ in range(_MAX_ITERATIONS):
            run.count_node()
            ending = self._step()
            if run.closed or ending is not None:
                return ending or ""
            yield
        return f"its steps did not converge within {_MAX_ITERATIONS} iterations"

    def _step(self) -> str | None:
        """One iteration. Returns why the method stops, if it does."""
        run, settings, level, start = self._run, self._run.settings, self._run.value, self._run.point
        assert start is not None
        norms = self._functions.at(self._functions.bottoms, start)
        if not settings.normalize:
            norms = np.ones_like(norms)
        subproblem = self._subproblem(level, norms)
        epsilon = settings.epsilon
        found = subproblem.minimize(self._solver, run, start)
        if found is None and (self._is_constrained or settings.variant != "switch"):
            Divergence(run).look_from([start])
            return f"the NLP solver failed on a subproblem ({self._solver.failure})"
        found = start if found is None else min(found, start, key=subproblem.value)
        value = subproblem.value(found)
        is_last = not (self._points.offer(found) and value < -settings.delta)

        minimum = min(value - subproblem.maximum.error(subproblem.parts.shape[0]), 0.0)
        if not self._is_constrained:
            self._visited += [found] if self._visited else [start, found]
            minimum = self._constrained_bound(minimum, level, norms)
        self._bound.prove(level, minimum, norms, found, _LAST_TANGENT_ROUNDS if is_last else _TANGENT_ROUNDS)
        run.record(
            **{"lambda": run.sense * level, "subproblem": run.sense * value},
            epsilon=settings.epsilon if settings.smoothing else 0.0,
            delta=settings.delta,
            constrained=self._is_constrained,
        )
        is_slow = is_last or level - run.value < _MIN_RELATIVE_GAIN * abs(level)
        if settings.variant == "switch" and not self._is_constrained and is_slow:
            self._is_constrained = True
            return None
        # A callback that changes epsilon at the last step asks for more steps.
        return self._why_open() if is_last and settings.epsilon == epsilon else None

    def _subproblem(self, level: float, norms: Floats) -> Subproblem:
        settings, parts = self._run.settings, self._functions.excesses(level, norms)
        if not self._is_constrained:
            parts = sparse.vstack([parts, self._functions.limits], format="csr")
        kind, count = SMOOTHINGS.get(settings.smoothing or "", ExactMaximum), parts.shape[0]
        is_smooth, beta_per_epsilon = kind is not ExactMaximum, kind(1.0).error(count) or 1.0
        if settings.max_error is not None:
            # By Lemma 4.1, the error is at most (delta + beta) / g_*.
            settings.delta = _ERROR_SHARE * settings.max_error * self._bound.least_denominator(norms)
            if is_smooth and settings.epsilon == self._derived_epsilon:
                settings.epsilon = self._derived_epsilon = settings.delta / beta_per_epsilon
            elif is_smooth:
                settings.delta = min(settings.delta, kind(settings.epsilon).error(count))
        elif is_smooth and self._follows_gap:
            beta = _ERROR_SHARE * self._run.tolerance * self._bound.least_denominator(norms)
            settings.epsilon = self._derived_epsilon = max(beta / beta_per_epsilon, _LEAST_EPSILON)
        return Subproblem(self._functions, parts, kind(settings.epsilon), self._is_constrained)

    @property
    def _follows_gap(self) -> bool:
        """Whether epsilon was left to us, by the options and by the callback, and there is an error bound."""
        settings = self._run.settings
        is_left = settings.epsilon_follows_gap and settings.epsilon == self._derived_epsilon
        return is_left and self._bound.failure is None

    def _constrained_bound(self, minimum: float, level: float, norms: Floats) -> float:
        functions, points = self._functions, self._visited
        slacks = [-functions.at(functions.limits, x).max(initial=-math.inf) for x in points]
        excesses = functions.excesses(level, norms)
        highest = [functions.at(excesses, x).max() for x in points]
        return max(bound_from_interior(minimum, *pair) for pair in zip(slacks, highest, strict=True))

    def _why_open(self) -> str:
        if self._bound.failure is not None:
            return f"the error bound does not hold: {self._bound.failure}"
        error = self._run.value - self._run.bound
        remedy = "lower epsilon and delta, or max_error" if self._is_constrained else "use variant='switch'"
        return f"the error bound of {error:.3g} is wider than the gap; accept it with abs_gap, or {remedy}"


SMOOTHED_DINKELBACH = Engine(
    name="smoothed_dinkelbach",
    method="smoothed_dinkelbach",
    reason="a smoothed maximum makes each of Dinkelbach's steps a smooth NLP",
    steps=_steps,
    objection=_objection,
)
