"""Makes an engine of a method that first fits a problem to its class, and then searches."""

import math
from collections.abc import Callable
from typing import TypeVar

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.outcome_space.sums import EmptyRegionError, UnfitError
from pyomo_frac.presolve.analysis import Analysis
from pyomo_frac.run.state import Run

Fit = TypeVar("Fit")
# Checking the assumptions costs LPs for each term, and the searches grow exponentially.
_MOST_TERMS = 200


def outcome_engine(
    name: str, reason: str, fit: Callable[[Problem, Run], Fit], search: Callable[[Fit, Run], Steps]
) -> Engine:
    """`fit` runs once for each problem. It raises `UnfitError` to object, or `EmptyRegionError`."""

    def analysis(problem: Problem, run: Run) -> Analysis[Fit]:
        known, solves, count = problem.memo, run.resources.solves, len(problem.terms)
        if count > _MOST_TERMS:
            return Analysis(None, f"it takes at most {_MOST_TERMS} nonlinear terms, and there are {count}")
        if fit not in known:
            try:
                known[fit] = Analysis(fit(problem, run))
            except UnfitError as unfit:
                # A range that the LP solver failed to find is no fault of the model.
                if run.resources.last_failure and run.resources.solves > solves:
                    raise Stop(Status.error, run.resources.failure_message) from None
                known[fit] = Analysis(objection=str(unfit))
            except EmptyRegionError:
                known[fit] = Analysis()
        return known[fit]

    def steps(problem: Problem, run: Run) -> Steps:
        if (found := analysis(problem, run).found) is None:
            run.raise_bound(math.inf)
            return ""
        return (yield from search(found, run))

    return Engine(name, name, reason, steps, lambda problem, run: analysis(problem, run).objection)
