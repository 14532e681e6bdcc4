"""Chooses the method for a problem and runs it."""

import dataclasses
import importlib
import math
from types import ModuleType

import numpy as np

from pyomo_frac.certificates.attainment import note_if_unattained
from pyomo_frac.clock import Status, Stop
from pyomo_frac.errors import MethodError, ModelError
from pyomo_frac.evaluation import evaluator
from pyomo_frac.methods import NAMES
from pyomo_frac.presolve.preparation import prepared
from pyomo_frac.problem import Problem
from pyomo_frac.run import Run
from pyomo_frac.structure import worst_ratio_pieces
from pyomo_frac.subsolvers.highs import HighsBackend
from pyomo_frac.terms import Ratio

# With more variables than this, the sweep measures no faster than the tree.
_FEW_VARIABLES = 10
# A constant dominates an objective that is less than its share 1 / _DOMINANT without it.
_DOMINANT, _NODES_BEHIND_A_CONSTANT = 100.0, 100


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"pyomo_frac.methods.{name}")


def load_automatic() -> None:
    """Import the methods that `auto` can pick."""
    for name in ("branch_and_bound", "charnes_cooper", "dinkelbach", "parametric_simplex"):
        _module(name)


def applicable(problem: Problem, run: Run) -> list[str]:
    """The methods whose class holds a prepared problem."""
    return [name for name in NAMES if _module(name).objection(problem, run) is None]


def automatic(problem: Problem, run: Run) -> tuple[str, str]:
    """The method that `auto` takes for a prepared problem, and why."""
    if not problem.terms:
        return "branch_and_bound", "the model is linear"
    if _module("charnes_cooper").objection(problem, run) is None:
        return "charnes_cooper", "one affine ratio over a polyhedron is a single LP"
    in_process = getattr(run.settings.backend, "func", run.settings.backend) is HighsBackend
    if (
        in_process
        and problem.size <= _FEW_VARIABLES
        and _module("parametric_simplex").objection(problem, run) is None
    ):
        return "parametric_simplex", "with one denominator to vary and few variables, a sweep is fastest"
    if _module("dinkelbach").objection(problem, run) is None:
        count = len(worst_ratio_pieces(problem) or ())
        subject = "one ratio" if count == 1 else "the worst of several ratios"
        kind = "MILPs" if problem.integer.any() else "convex"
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
        if run.start is not None and run.offer(run.start):
            run.record()
        with prepared(run) as problem:
            name = run.settings.method
            if name == "auto":
                name, run.reason = automatic(problem, run)
            elif (objection := _module(name).objection(problem, run)) is not None:
                raise MethodError(
                    f"method='{name}' does not apply to this model: {objection}. "
                    f"These methods do: {', '.join(applicable(problem, run))}."
                )
            else:
                run.reason = "it was asked for"
            run.method = name
            if run.bound < math.inf:
                _module(name).solve(problem, run)
            if run.closed and run.incumbent is not None and problem.terms:
                _look_behind_the_constant(problem, run)
                if run.attained:
                    note_if_unattained(run)


def _look_behind_the_constant(problem: Problem, run: Run) -> None:
    """A large constant widens a relative gap so far that the incumbent may not tell a limit from an optimum."""
    constant = problem.objective.constant
    has_limits = evaluator(problem).has_poles or np.isinf(problem.upper - problem.lower).any()
    if not (has_limits and abs(constant) > _DOMINANT * abs(run.value - constant)):
        return
    rest = dataclasses.replace(problem, objective=problem.objective.scaled(1, -constant))
    child = run.child(rest, node_limit=_NODES_BEHIND_A_CONSTANT)
    try:
        _module(automatic(rest, child)[0]).solve(rest, child)
    except ModelError:
        pass
    except Stop as stop:
        if stop.status is Status.time_limit:
            raise
    if child.incumbent is not None and run.offer(child.incumbent):
        run.attained, run.direction, run.pole = True, None, None
