"""Agrawal, Diamond and Boyd, "Disciplined geometric programming", on models as their users write them."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Product, Ratio
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.geometric.conic import solve_convex_part
from pyomo_frac.engines.geometric.expansion import multiplied_out
from pyomo_frac.engines.geometric.logarithms import LogarithmicForm
from pyomo_frac.engines.geometric.screening import allowed_misfits, may_be_geometric
from pyomo_frac.engines.lp_tree.engine import shaped_search
from pyomo_frac.engines.relaxed_search import search_relaxation
from pyomo_frac.heuristics.points import Points
from pyomo_frac.presolve.rewritings.norms import without_norms
from pyomo_frac.relaxation.linear import propagated_box
from pyomo_frac.run.state import Run, shared_in_run

_NOT_GEOMETRIC = "it needs sums, products and powers of positive variables"
# With fewer variables, the box search is quick, and a relaxation that is not exact only delays it.
_FEWEST_VARIABLES_TO_RELAX = 6
# The logarithms pay if they leave at most this many nonconvex terms for each product or ratio.
_MOST_SIGNOMIAL_TERMS_PER_PRODUCT = 0.5
# With signomial terms, the search hands over to the one in the model's own variables after so many nodes.
_NODES_WITH_SIGNOMIALS = 2000
_PROPAGATION_ROUNDS, _PASSES, _GAP_SHARE = 3, 3, 0.8


@shared_in_run
def _form_of(problem: Problem, run: Run) -> LogarithmicForm | None:
    if not may_be_geometric(problem):
        return None
    with run.statistics.step("presolve", "logarithms") as tally:
        squares = without_norms(problem, run)
        expanded = multiplied_out(problem if squares is None else squares.problem)
        if (box := propagated_box(expanded, _PROPAGATION_ROUNDS)) is None:
            return None
        form = LogarithmicForm(expanded, box)
        if form.program is None or not form.is_logarithm.any():
            return None
        tally.successes += 1
        return form


def _objection(problem: Problem, run: Run) -> str | None:
    is_small = problem.size < _FEWEST_VARIABLES_TO_RELAX
    if is_small and problem.integer.any():
        return "it is small, and has integers"
    if (form := _form_of(problem, run)) is None or form.program is None:
        return _NOT_GEOMETRIC
    misfits = form.omitted + int((~form.program.is_convex).sum())
    if is_small and misfits:
        return "it is small, and not convex in the logarithms"
    is_useful = form.program.is_convex[0] and misfits <= allowed_misfits(form.problem)
    return None if is_useful else "it needs an objective and rows that are convex in the logarithms"


def _steps(problem: Problem, run: Run) -> Steps:
    form = _form_of(problem, run)
    assert form is not None and form.program is not None
    run.count_node()
    run.resources.solves += 1
    with run.statistics.step("conic", "logarithms"):
        found = solve_convex_part(form.program, run.clock)
    if found is not None:
        run.raise_bound(form.value_of(found[0]))
        if np.isfinite(point := form.restore(found[1])).all():
            Points(run).offer_inexact(point)
    run.record()
    yield
    return "its convex program in the logarithms is only a relaxation, or was not solved accurately"


def _objection_to_search(problem: Problem, run: Run) -> str | None:
    if problem.size < _FEWEST_VARIABLES_TO_RELAX:
        return "the model is small"
    if (form := _form_of(problem, run)) is None or form.program is None or form.omitted:
        return _NOT_GEOMETRIC
    signomials = int((form.program.signs < 0).sum())
    if not (signomials or problem.integer.any()):
        return "there is nothing to branch on in the logarithms"
    if signomials > _MOST_SIGNOMIAL_TERMS_PER_PRODUCT * len(form.problem.terms_of(Product | Ratio)):
        return "too many terms stay nonconvex in the logarithms"
    return "the model is convex as it is" if shaped_search(problem, run).is_a_milp else None


def _search_steps(problem: Problem, run: Run) -> Steps:
    form = _form_of(problem, run)
    assert form is not None and form.program is not None
    program, points = form.program, Points(run)
    linked = np.flatnonzero(problem.integer & form.is_logarithm)
    ends = np.sort([form.restore(program.implied.lower), form.restore(program.implied.upper)], axis=0)
    sizes = np.sort(np.abs(ends[:, linked]), axis=0)
    ranges = Box(np.maximum(np.floor(sizes[0] + 0.5), 1.0), np.floor(sizes[1] + 0.5))
    relaxed = program.as_problem(np.flatnonzero(problem.integer & ~form.is_logarithm), linked, ranges)
    child = run.child(relaxed, workers=run.settings.workers, executor=run.settings.executor)

    def offer(point: Floats) -> None:
        if np.isfinite(x := form.restore(point)).all():
            points.offer_inexact(x)

    for _ in range(_PASSES):
        # A gap in the logarithm of the objective is a relative gap in the objective.
        size = abs(run.value - problem.objective.constant) if form.goal_sign else 1.0
        if run.value < math.inf and size > 0:
            child.settings.rel_gap, child.settings.abs_gap = 0.0, min(_GAP_SHARE * run.tolerance / size, 0.1)
        elif form.goal_sign:
            child.settings.rel_gap, child.settings.abs_gap = 0.0, _GAP_SHARE * run.settings.rel_gap + 1e-9
        nodes = math.inf if program.is_convex.all() else _NODES_WITH_SIGNOMIALS
        search_relaxation(run, child, nodes, offer, form.value_of)
        yield
        if run.closed or not child.closed:
            break
    return "the search in the logarithms did not close it"


GEOMETRIC_PROGRAM = Engine(
    name="geometric_program",
    method="branch_and_bound",
    reason="the model is convex in the logarithms of its variables",
    steps=_steps,
    objection=_objection,
)
GEOMETRIC_SEARCH = Engine(
    name="geometric_search",
    method="branch_and_bound",
    reason="in the logarithms, only integers and a few signomial terms need branching",
    steps=_search_steps,
    objection=_objection_to_search,
)
