"""Two engines for one convex ratio with many more terms than variables, over a polyhedron.

A conic program or an LP would have a column and rows for each term. These work in the variables alone: one on
smooth terms, as of the Sortino ratio, and one on hinges, as of the Omega ratio.
"""

import math

import numpy as np

from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.scenario_ratios.excess import excess, signed_ratio
from pyomo_frac.engines.scenario_ratios.hinges import DualSteps, hinges_of
from pyomo_frac.engines.scenario_ratios.newton import Newton, is_convex, newton_objection
from pyomo_frac.presolve.structure import split
from pyomo_frac.run.state import Run

_FEWEST_TERMS, _FEWEST_TERMS_PER_VARIABLE, _MOST_VARIABLES = 50, 2, 200
_MOST_STEPS = 30
# At a level this far out, only the denominator's sign matters wherever it has a term.
_FAR_LEVEL = 1e30


def _objection(problem: Problem, run: Run) -> str | None:
    if problem.integer.any() or problem.nonlinear_rows.any():
        return "it needs continuous variables and linear constraints"
    fewest = max(_FEWEST_TERMS, _FEWEST_TERMS_PER_VARIABLE * problem.size)
    if len(problem.terms) < fewest or problem.size > _MOST_VARIABLES:
        return "it needs few variables and many terms"
    return None if signed_ratio(problem) else "it needs one ratio with a nonnegative denominator"


def _objection_to_hinges(problem: Problem, run: Run) -> str | None:
    if objection := _objection(problem, run):
        return objection
    if (hinges := hinges_of(problem)) is None:
        return "it needs absolute values, maxima and minima of affine forms"
    lowest, highest = hinges.convex_levels
    return None if lowest < highest else "its subproblems would be nonconvex at every level"


def _hinge_steps(problem: Problem, run: Run) -> Steps:
    hinges = hinges_of(problem)
    assert hinges is not None

    def next_level() -> float:
        return float(np.clip(run.cutoff if run.value < math.inf else 0.0, *hinges.convex_levels))

    steps = DualSteps(problem, run, hinges, next_level())
    for _ in range(_MOST_STEPS):
        run.count_node()
        x, is_proved = steps.step(level := next_level())
        if is_proved:
            run.raise_bound(level)
        is_better = x is not None and run.offer(x)
        run.record()
        yield
        if run.closed or not is_better:
            break
    return "its steps found neither a better point nor a proof"


def _objection_to_newton(problem: Problem, run: Run) -> str | None:
    if objection := _objection(problem, run):
        return objection
    columns = excess(problem, _FAR_LEVEL).columns
    if any(
        problem.term_at(j).function.is_piecewise_linear for j in columns[columns >= problem.size].tolist()
    ):
        return "it needs a smooth numerator and denominator"
    if not any(is_convex(problem, excess(problem, level)) for level in (-_FAR_LEVEL, _FAR_LEVEL)):
        return "its subproblems would be nonconvex at every level"
    return newton_objection(problem)


def _newton_steps(problem: Problem, run: Run) -> Steps:
    run.count_node()
    newton, start = Newton(problem, run), run.point
    if start is None or not is_convex(problem, excess(problem, run.value)):
        # The levels of a Sharpe ratio are convex once its return is positive, so start at the best return.
        numerator = split(problem, excess(problem, problem.objective.constant))[0]
        start = newton.region.least(numerator).point
    if start is not None and (x := newton.descend(start)) is not None:
        run.offer(x)
        if run.value < math.inf and newton.proves(x, level := run.value - 0.5 * run.tolerance):
            run.raise_bound(level)
    run.record()
    yield
    return "Newton's method found no point whose tangent is a proof"


def _has_run(name: str, run: Run) -> str | None:
    return "it has been tried before the presolve" if name in run.engines else None


HINGE_RATIO = Engine(
    name="hinge_ratio",
    method="dinkelbach",
    reason="one ratio of many hinges takes a few LPs with one row for each variable",
    steps=_hinge_steps,
    objection=_objection_to_hinges,
    drawback=lambda problem, run: _has_run("hinge_ratio", run),
)
NEWTON_RATIO = Engine(
    name="newton_ratio",
    method="dinkelbach",
    reason="one smooth convex ratio in few variables takes a few steps of Newton's method",
    steps=_newton_steps,
    objection=_objection_to_newton,
    drawback=lambda problem, run: _has_run("newton_ratio", run),
)
