"""Chooses the method for a problem and runs it."""

import importlib
import math
from types import ModuleType

import numpy as np

from pyomo_frac.errors import MethodError
from pyomo_frac.methods import NAMES
from pyomo_frac.presolve.preparation import prepared
from pyomo_frac.problem import Problem
from pyomo_frac.run import Run
from pyomo_frac.search.limits import Limits
from pyomo_frac.structure import worst_ratio_pieces
from pyomo_frac.subsolvers.highs import HighsBackend
from pyomo_frac.terms import Ratio

# With more variables than this, the sweep measures no faster than the tree.
_FEW_VARIABLES = 10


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
            if run.closed and run.incumbent is not None and problem.terms and run.attained:
                Limits(run).note_if_unattained()
