"""A model whose terms each depend on one small choice is a MILP over the tables of their values."""

import math

from pyomo_frac.core.problem import Problem, Reduction
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.relaxed_search import search_relaxation
from pyomo_frac.presolve.rewritings.tables import with_tables
from pyomo_frac.run.state import Run, shared_in_run


@shared_in_run
def _linearized(problem: Problem, run: Run) -> Reduction | None:
    reduction = with_tables(problem, run)
    return None if reduction is None or reduction.problem.terms else reduction


def _objection(problem: Problem, run: Run) -> str | None:
    return None if _linearized(problem, run) else "each term must depend on one small integer or one choice"


def _steps(problem: Problem, run: Run) -> Steps:
    reduction = _linearized(problem, run)
    assert reduction is not None
    child = run.child(reduction.problem)
    if (point := run.point) is not None:
        child.offer(reduction.reduce(point))
    search_relaxation(run, child, math.inf, lambda x: run.offer(reduction.restore(x)), lambda bound: bound)
    yield
    return child.obstacle or "the MILP left a gap"


TABLE_MILP = Engine(
    "table_milp", "branch_and_bound", "each term is a table of the values of one choice", _steps, _objection
)
