"""A model whose ratios share one denominator is searched in the variables in which they are linear."""

import math
from functools import cache

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.relaxed_search import search_relaxation
from pyomo_frac.heuristics.points import Points
from pyomo_frac.presolve.rewritings.common_denominator import with_common_denominator
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.run.state import Run, shared_in_run

# A ray is no point, so it is mixed with these shares of a feasible one.
_MIXED_SHARES = (1e-2, 1e-4, 1e-6, 1e-8)
# The rest of the gap is left for the way back.
_GAP_SHARE = 0.7

_cases = shared_in_run(with_common_denominator)


def _objection(problem: Problem, run: Run) -> str | None:
    return None if _cases(problem, run) else "it needs continuous variables, and ratios over one total"


def _search(reduction: Reduction, run: Run, bound_elsewhere: float) -> Run:
    """Search one case, given a bound on the points that it leaves out."""
    problem, points, settings = run.problem, Points(run), run.settings
    gaps = {"rel_gap": _GAP_SHARE * settings.rel_gap, "abs_gap": _GAP_SHARE * settings.abs_gap}
    child = run.child(reduction.problem, None, workers=settings.workers, executor=settings.executor, **gaps)

    def is_matched() -> bool:
        return run.value <= child.value + 0.5 * (1 - _GAP_SHARE) * run.tolerance_at(child.value)

    @cache
    def any_point() -> Floats | None:
        return LinearRegion(problem, run.resources).least(Affine.of_constant(0.0)).point

    def offer(y: Floats) -> None:
        if y[-1] > 0 and not run.offer(reduction.restore(y)) and not is_matched():
            points.offer_inexact(reduction.restore(y))
        inside = run.point if run.point is not None else any_point()
        for share in _MIXED_SHARES:
            if inside is not None and not is_matched():
                run.offer(reduction.restore(y + share * (reduction.reduce(inside) - y)))

    if (point := run.point) is not None:
        child.offer(reduction.reduce(point))
    search_relaxation(run, child, math.inf, offer, lambda bound: min(bound, bound_elsewhere))
    return child


def _steps(problem: Problem, run: Run) -> Steps:
    cases = _cases(problem, run)
    assert cases is not None
    # The case of the incumbent comes first, since the other can then stop at its value.
    point, elsewhere = run.point, cases.at_zero
    *firsts, last = sorted(cases.reductions, key=lambda case: point is None or case.reduce(point)[-1] <= 0)
    for reduction in firsts:
        child = _search(reduction, run, -math.inf)
        elsewhere = min(elsewhere, child.bound, child.value)
        yield
    child = _search(last, run, elsewhere)
    yield
    return child.obstacle or "the best point in the new variables is lost on the way back"


COMMON_DENOMINATOR = Engine(
    name="common_denominator",
    method="branch_and_bound",
    reason="the ratios share one denominator, and a change of variables makes them linear",
    steps=_steps,
    objection=_objection,
)
