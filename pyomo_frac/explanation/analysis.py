"""Reads and prepares a model as a solve would, and stops before the method starts."""

from typing import Any

import numpy as np

from pyomo_frac.clock import Clock, Stop
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.terms import Ratio
from pyomo_frac.engines.plan import METHODS, applicable_methods, objection_of, planned_engines
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.explanation.convexity import convexity
from pyomo_frac.explanation.ratios import summaries, written_ratios
from pyomo_frac.explanation.results import Explanation
from pyomo_frac.presolve.steps import PREPARATION, rewritten
from pyomo_frac.presolve.structure import nonconvex_term, split, worst_ratio_pieces
from pyomo_frac.reading import read
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler

_MOST_RATIOS_SHOWN = 8
# Some methods solve LPs for each ratio to see whether they apply. On a larger problem, each gets this long.
_MOST_TERMS_WITHOUT_LIMIT, _SECONDS_PER_METHOD = 100, 0.5


def _objective_class(problem: Problem, sense: int) -> str:
    linear, terms = split(problem, problem.objective)
    if not terms:
        return "a linear function"
    pieces = [piece for piece in worst_ratio_pieces(problem) or () if piece.origin]
    ratios = [term for _, term in terms if isinstance(term.function, Ratio)]
    if not (pieces or ratios):
        return "a nonlinear function"
    parts = [term.arguments for term in ratios] or [(piece.top, piece.bottom) for piece in pieces]
    kind = "affine" if all(problem.is_affine(form) for pair in parts for form in pair) else "nonlinear"
    if not ratios:
        return f"the {'largest' if sense > 0 else 'smallest'} of several {kind} ratios"
    text = f"one {kind} ratio" if len(ratios) == 1 else f"a sum of {len(ratios)} {kind} ratios"
    if len(ratios) < len(terms):
        return f"{text} plus other nonlinear terms"
    return f"{text} plus a linear function" if len(linear.columns) else text


def _region_class(problem: Problem) -> str:
    if not problem.nonlinear_rows.any():
        region = "a polyhedron"
    elif nonconvex_term(problem, [], with_rows=True) is None:
        region = "a convex region"
    else:
        region = "a region that may be nonconvex"
    return f"{region}, with integer variables" if problem.integer.any() else region


def _methods(problem: Problem, run: Run, chosen: str) -> tuple[list[str], list[str]]:
    """The methods that apply, and those that would take too long to tell."""
    if len(problem.terms) <= _MOST_TERMS_WITHOUT_LIMIT:
        return applicable_methods(problem, run), []
    methods, unchecked = [], []
    for name in METHODS:
        timed = new_run(problem, None, Clock(_SECONDS_PER_METHOD), run.sense)
        try:
            if name == chosen or objection_of(name, problem, timed) is None:
                methods.append(name)
        except Stop:
            unchecked.append(name)
    return methods, unchecked


@releasing_scheduler
def analyse(model: Any) -> Explanation:
    reading = read(model)
    run, ratios = new_run(reading.problem, sense=reading.sense), written_ratios(reading)
    with np.errstate(all="ignore"), rewritten(run, PREPARATION) as problem:
        shape, shape_reason = convexity(problem, run)
        rewritings, engines = tuple(run.rewritings), list(dict.fromkeys(planned_engines(problem, run)))
        method, method_reason = next((engine.method, engine.reason) for engine in engines if engine.method)
        methods, unchecked = _methods(problem, run, method)
        read_model = model if reading.copied is None else reading.copied.model
        return Explanation(
            sense="minimize" if reading.sense > 0 else "maximize",
            variables=reading.problem.size,
            integer_variables=int(reading.problem.integer.sum()),
            constraints=len(reading.constraints),
            problem_class=f"{_objective_class(problem, reading.sense)} over {_region_class(problem)}",
            ratio_count=len(ratios),
            ratios=summaries(read_model, ratios[:_MOST_RATIOS_SHOWN]),
            convexity=shape,
            convexity_reason=shape_reason,
            methods=tuple(methods),
            unchecked_methods=tuple(unchecked),
            method=method,
            method_reason=method_reason,
            engines=tuple(engine.name for engine in engines),
            rewritings=rewritings,
        )
