"""Dinkelbach's method with MILP subproblems, for one ratio of products of binaries."""

from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.dinkelbach.engine import DINKELBACH
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.presolve.rewritings.binary_products import with_linear_products
from pyomo_frac.run.state import Run


def _objection(problem: Problem, run: Run) -> str | None:
    if (reduction := with_linear_products(problem)) is None:
        return "it needs one ratio of sums of products of binaries, and linear constraints"
    return DINKELBACH.objection(reduction.problem, run)


def _steps(problem: Problem, run: Run) -> Steps:
    reduction = with_linear_products(problem)
    assert reduction is not None
    with run.under((*run.reductions, reduction)) as linear:
        return (yield from DINKELBACH.steps(linear, run))


BINARY_PRODUCTS = Engine(
    "binary_products", "dinkelbach", "the objective is one ratio of products of binaries", _steps, _objection
)
