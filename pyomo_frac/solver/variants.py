"""Solves a problem that was made from a model's own by another objective, more rows or tighter bounds."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.tolerances import FEASIBILITY
from pyomo_frac.engines import solving
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.run.settings import Settings
from pyomo_frac.solver.interruption import InterruptibleClock
from pyomo_frac.subsolvers.blas import one_blas_thread


class Answer(NamedTuple):
    """The point has not been checked on the model yet."""

    status: Status
    bound: float
    point: Floats | None
    value: float
    nodes: int
    subproblems: int


def with_row(problem: Problem, form: Affine, upper: float) -> Problem:
    """The problem with `form <= upper`."""
    return dataclasses.replace(
        problem,
        rows=sparse.vstack([problem.rows, stack([form], problem.width)[0]], format="csr"),
        row_lower=np.append(problem.row_lower, -math.inf),
        row_upper=np.append(problem.row_upper, upper - form.constant),
    )


@one_blas_thread()
def solve_variant(
    problem: Problem, settings: Settings, seconds: float, guess: Floats | None, start: Floats | None = None
) -> Answer:
    """Ctrl-C is raised, since it can strike in the middle of an update."""
    clock, status = InterruptibleClock(seconds), Status.unproved
    with np.errstate(all="ignore"):
        run = new_run(problem, dataclasses.replace(settings), clock)
        run.start, run.guess = start, guess
        try:
            with clock.listening():
                solving.solve(run)
        except Stop as stop:
            status = stop.status
    bound = math.inf if status is Status.infeasible else run.bound
    is_contradicted = bound > run.value + run.tolerance + FEASIBILITY * abs(run.value)
    if status is Status.unbounded or is_contradicted:
        bound = -math.inf
    elif bound >= run.value - run.tolerance:
        status = Status.infeasible if run.incumbent is None else Status.optimal
    return Answer(status, min(bound, run.value), run.incumbent, run.value, run.nodes, run.resources.solves)
