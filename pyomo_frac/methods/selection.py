"""Chooses the method for a problem and runs it."""

import dataclasses

import numpy as np

from pyomo_frac.certificates.attainment import note_if_unattained
from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Ratio
from pyomo_frac.errors import MethodError, ModelError
from pyomo_frac.heuristics.obvious_points import offer_obvious_points
from pyomo_frac.methods import turns
from pyomo_frac.methods.catalog import METHODS
from pyomo_frac.methods.dinkelbach.levels import convex_levels
from pyomo_frac.methods.eigenvalue import bound_by_eigenvalue
from pyomo_frac.methods.either_sign import refusing_poles_without_limit
from pyomo_frac.presolve.steps import PREPARATION, PREPARATION_FOR_SEARCH, rewritten
from pyomo_frac.presolve.structure import unsigned_ratios, worst_ratio_pieces
from pyomo_frac.run.state import Run

# With more variables than this, the sweep measures no faster than the tree.
_FEW_VARIABLES = 10
# The others follow their papers, in their starts and in needing the sign of each denominator.
_SEARCHES = ("auto", "branch_and_bound", "box_search")
_MANY_ROWS, _SPARSE = 300, 0.05
# A constant dominates an objective that is less than its share 1 / _DOMINANT without it.
_DOMINANT, _NODES_BEHIND_A_CONSTANT = 100.0, 100


def applicable(problem: Problem, run: Run) -> list[str]:
    """The methods whose class holds a prepared problem."""
    return [name for name, method in METHODS.items() if method.objection(problem, run) is None]


def automatic(problem: Problem, run: Run) -> tuple[str, str]:
    """The method that `auto` takes for a prepared problem, and why."""
    if unsigned_ratios(problem):
        return "branch_and_bound", "a denominator may have either sign, so the search branches on it"
    if not problem.terms:
        return "branch_and_bound", "the model is linear"
    if METHODS["charnes_cooper"].objection(problem, run) is None:
        if (
            problem.rows.shape[0] > _MANY_ROWS
            and problem.rows.nnz < _SPARSE * problem.rows.shape[0] * problem.size
        ):
            return (
                "dinkelbach",
                "on a large sparse LP, a few warm steps beat a change of variables that fills it in",
            )
        return "charnes_cooper", "one affine ratio over a polyhedron is a single LP"
    if (
        run.settings.has_own_highs
        and problem.size <= _FEW_VARIABLES
        and METHODS["parametric_simplex"].objection(problem, run) is None
    ):
        return "parametric_simplex", "with one denominator to vary and few variables, a sweep is fastest"
    if METHODS["dinkelbach"].objection(problem, run) is None:
        count = len(worst_ratio_pieces(problem) or ())
        subject = "one ratio" if count == 1 else "the worst of several ratios"
        kind = "MILPs" if problem.integer.any() else "convex"
        kind = "split into blocks" if isinstance(convex_levels(problem), str) else kind
        return "dinkelbach", f"the objective is {subject}, and its parametric subproblems are {kind}"
    count = sum(isinstance(term.function, Ratio) for term in problem.terms)
    others = len(problem.terms) - count
    parts = [
        f"{number} {noun}{'s' * (number > 1)}"
        for number, noun in ((count, "ratio"), (others, "other nonlinear term"))
        if number
    ]
    return "branch_and_bound", f"a model with {' and '.join(parts)} needs the global search"


def solve(run: Run) -> None:
    with np.errstate(all="ignore"):
        name = run.settings.method
        is_search = name in _SEARCHES
        if run.start is not None and run.offer(run.start):
            run.record()
        if is_search and run.incumbent is None:
            with run.statistics.step("heuristic", "obvious points") as tally:
                tally.successes += offer_obvious_points(run)
        with rewritten(run, PREPARATION_FOR_SEARCH if is_search else PREPARATION) as problem:
            if name == "auto":
                name, run.reason = automatic(problem, run)
            elif (objection := METHODS[name].objection(problem, run)) is not None:
                raise MethodError(
                    f"method='{name}' does not apply to this model: {objection}. "
                    f"These methods do: {', '.join(applicable(problem, run))}."
                )
            else:
                run.reason = "it was asked for"
            run.method = name
            if run.settings.method in ("auto", "branch_and_bound") and not run.closed:
                _try_an_eigenvalue(problem, run)
            try:
                if not run.closed:
                    with run.statistics.step("method", name), refusing_poles_without_limit(problem, run):
                        is_open = run.settings.method == "auto" and name == "branch_and_bound"
                        solver = turns if is_open and turns.both_may_win(problem, run) else METHODS[name]
                        solver.solve(problem, run)
            except Stop as stop:
                # A limit that is reached just as the gap closes leaves the proof standing.
                if not (run.closed and stop.status.is_limit):
                    raise
            if run.closed and run.incumbent is not None and problem.terms:
                _test_attainment(problem, run)


def _test_attainment(problem: Problem, run: Run) -> None:
    try:
        with run.statistics.step("certificate", "attainment"):
            _look_behind_the_constant(problem, run)
            if run.attained:
                note_if_unattained(run)
    except Stop:
        run.attained = run.attained and None


def _try_an_eigenvalue(problem: Problem, run: Run) -> None:
    with run.statistics.step("presolve", "eigenvalue bound") as tally:
        is_bounded = bound_by_eigenvalue(problem, run)
    tally.successes += is_bounded
    if is_bounded and run.closed:
        run.reason = "the objective is a ratio of quadratics, and an eigenvector is optimal"
        run.record()


def _look_behind_the_constant(problem: Problem, run: Run) -> None:
    """A large constant widens a relative gap until no incumbent tells a limit from an optimum."""
    constant = problem.objective.constant
    has_limits = evaluator_of(problem).has_poles or np.isinf(problem.upper - problem.lower).any()
    if not (has_limits and abs(constant) > _DOMINANT * abs(run.value - constant)):
        return
    rest = dataclasses.replace(problem, objective=problem.objective.scaled(1, -constant))
    child = run.child(rest, node_limit=_NODES_BEHIND_A_CONSTANT)
    try:
        METHODS[automatic(rest, child)[0]].solve(rest, child)
    except ModelError:
        pass
    except Stop as stop:
        if stop.status is Status.time_limit:
            raise
    if child.incumbent is not None and run.offer(child.incumbent):
        run.attained, run.direction, run.pole = True, None, None
