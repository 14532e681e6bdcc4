"""Before any search: the range of one ratio of quadratics is that of a generalized eigenvalue."""

from dataclasses import replace

import numpy as np

from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Absolute, Norm, Power, Product
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.outcome_search.quadratic_forms import QuadraticForms, forms_of_the_objective
from pyomo_frac.engines.outcome_search.structure import AS_SQUARES, Structure
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.presolve.steps import reductions_by
from pyomo_frac.presolve.structure import split, worst_ratio_pieces
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run, shared_in_run


@shared_in_run
def _structure(problem: Problem, run: Run) -> Structure | None:
    pieces = worst_ratio_pieces(problem)
    if pieces is None or len(pieces) > 1 or problem.is_affine(pieces[0].bottom):
        return None
    tops, bottoms = (
        [term for _, term in split(problem, form)[1]] for form in (pieces[0].top, pieces[0].bottom)
    )
    if len(tops) == len(bottoms) == 1 and isinstance(tops[0].function, Norm | Absolute):
        reductions = reductions_by(AS_SQUARES, run)
    elif all(term.function in (Power(2.0), Product()) for term in tops + bottoms):
        reductions = run.reductions
    else:
        return None
    spelled = reductions[-1].problem if len(reductions) > len(run.reductions) else problem
    found = forms_of_the_objective(spelled)
    return None if found is None else Structure(reductions, spelled, *found)


def _objection(problem: Problem, run: Run) -> str | None:
    return None if _structure(problem, run) else "it needs one ratio of quadratics, or of their roots"


def _steps(problem: Problem, run: Run) -> Steps:
    """The denominator is constant on the ellipsoid, so the ranges of the outcomes give that of the ratio."""
    found = _structure(problem, run)
    assert found is not None and isinstance(found.region, QuadraticForms)
    region = found.region
    outer, axes = found.outcomes.outer, np.eye(found.outcomes.outer.size)
    ends = [region.support(prices, 0.0) for prices in (*axes, *-axes)]
    least, most = np.split(np.array([end.bound for end in ends]), 2)
    box = interval_box(evaluator_of(replace(outer, lower=least, upper=-most)).layout)
    run.raise_bound(outer.objective.interval(box.lower, box.upper)[0])
    value_at = evaluator_of(outer).objective
    pairs = [(value_at(y), point) for _, point, y in ends if point is not None and y is not None]
    with run.under(found.reductions) as spelled:
        if pairs:
            x = region.variables(min(pairs, key=lambda pair: pair[0])[1][None], np.ones(1))
            run.offer(x)
            is_worth_a_local_solve = not run.closed and spelled.nonlinear_rows.any() and np.isfinite(x).all()
            if is_worth_a_local_solve and (better := local_optimum(spelled, run, x)) is not None:
                run.offer(better)
    if run.closed:
        run.record()
    yield
    return "no feasible point lies on the eigenvector"


EIGENVALUE_BOUND = Engine(
    name="eigenvalue_bound",
    method=None,
    reason="the objective is a ratio of quadratics, and an eigenvector is optimal",
    steps=_steps,
    objection=_objection,
)
