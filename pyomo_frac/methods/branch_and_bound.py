"""The default method: spatial branch and bound in outcome space, on linear relaxations.

Class: every model that can be read. Options: `workers`, `executor`, `memory_limit`.
"""

from contextlib import suppress

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.problem import Problem
from pyomo_frac.errors import ModelError
from pyomo_frac.methods.blockwise import solve_apart
from pyomo_frac.methods.dense_searches import search_densely
from pyomo_frac.presolve.blocks import independent_blocks
from pyomo_frac.presolve.steps import CORNERS, PROJECTION, SHAPING, rewritten
from pyomo_frac.run.state import Run
from pyomo_frac.search.driver import search


def objection(problem: Problem, run: Run) -> str | None:
    return None


def solve(problem: Problem, run: Run) -> None:
    with run.statistics.step("presolve", "independent blocks") as tally:
        blocks = independent_blocks(problem)
    if blocks is not None:
        tally.successes += 1
        solve_apart(blocks, solve_connected, run)
    if not run.closed:
        solve_connected(problem, run)


def _search_projected(problem: Problem, run: Run) -> None:
    """What the projective form cannot bound, near a scale of zero, may be plain in the first variables."""
    try:
        with suppress(ModelError), rewritten(run, PROJECTION) as projective:
            if projective is not problem:
                search(projective, run)
    except Stop as stop:
        if stop.status is not Status.error:
            raise
        run.resources.failures_in_a_row = 0


def solve_connected(problem: Problem, run: Run) -> None:
    search_densely(problem, run)
    if run.closed:
        return
    with rewritten(run, CORNERS) as problem:
        _search_projected(problem, run)
        if not run.closed:
            with rewritten(run, SHAPING) as shaped:
                search(shaped, run)


def take_over(problem: Problem, run: Run, why: str) -> None:
    """Finish what another method could not, from its incumbent and bound."""
    run.reason += f"; {run.method} handed over to branch_and_bound because {why}"
    run.method = "branch_and_bound"
    solve(problem, run)
