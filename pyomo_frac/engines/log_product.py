"""A product of many positive factors is searched in its logarithm, where each factor has one concave term."""

import math
from typing import NamedTuple

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Log, Power, Product, Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Record, Run, shared_in_run

# With fewer factors that are sums, the products themselves relax well enough.
_FEWEST_SUMS, _MOST_FACTORS = 4, 200
_LARGEST_LOGARITHM = 700.0


class _Monomial(NamedTuple):
    """The objective is its constant plus `sign * exp(log_size) * prod(factor ** exponent)`."""

    sign: float
    log_size: float
    factors: list[tuple[float, Affine]]


@shared_in_run
def _monomial(problem: Problem, run: Run) -> _Monomial | None:
    goal = problem.objective
    if problem.lone_term(goal) is None:
        return None
    log_size, factors = math.log(abs(goal.coefficients[0])), list[tuple[float, Affine]]()
    pending = [(1.0, Affine.of_column(goal.columns[0]))]
    while pending and len(factors) <= _MOST_FACTORS:
        exponent, form = pending.pop()
        term = problem.lone_term(form) if form.constant == 0 and (form.coefficients > 0).all() else None
        if term is None or not isinstance(term.function, Product | Ratio | Power):
            factors.append((exponent, form))
            continue
        log_size += exponent * math.log(form.coefficients[0])
        function = term.function
        powers = (
            [function.exponent]
            if isinstance(function, Power)
            else [1, -1 if isinstance(function, Ratio) else 1]
        )
        pending += [(exponent * power, part) for power, part in zip(powers, term.arguments, strict=True)]
    if pending or sum(len(form.columns) > 1 for _, form in factors) < _FEWEST_SUMS:
        return None
    box, region = interval_box(evaluator_of(problem).layout), LinearRegion(problem, run.resources)
    for _, form in factors:
        is_plain = form.interval(box.lower, box.upper)[0] > NOISE * abs(form.constant)
        if not (is_plain or (problem.is_affine(form) and region.least(form).bound > 0)):
            return None

    def is_open(form: Affine) -> bool:
        if form.interval(box.lower, box.upper)[1] < math.inf:
            return False
        return not problem.is_affine(form) or region.least(form.scaled(-1)).bound == -math.inf

    # The logarithms of factors that grow together above and below would leave no bound.
    if all(any(is_open(form) for exponent, form in factors if side * exponent > 0) for side in (-1, 1)):
        return None
    return _Monomial(math.copysign(1.0, goal.coefficients[0]), log_size, factors)


def _objection(problem: Problem, run: Run) -> str | None:
    return None if _monomial(problem, run) else f"it needs a product of {_FEWEST_SUMS} or more positive sums"


def _steps(problem: Problem, run: Run) -> Steps:
    monomial = _monomial(problem, run)
    assert monomial is not None
    sign, log_size, factors = monomial
    editor, constant = ProblemEditor(problem), problem.objective.constant
    origin = problem.term_at(problem.objective.columns[0]).origin
    logs = [
        (
            sign * exponent,
            editor.add_term(Log(), [f], origin)
            if len(f.columns)
            else Affine.of_constant(math.log(f.constant)),
        )
        for exponent, f in factors
    ]
    editor.objective = Affine.total(logs, sign * log_size)
    child, nodes = run.child(editor.finish().problem, rel_gap=0.0), run.nodes

    def pass_on(child: Run, record: Record | None = None) -> None:
        run.nodes = nodes + child.nodes
        if child.incumbent is not None:
            run.offer(child.incumbent)
        if (bound := min(child.bound, child.value)) == math.inf:
            run.raise_bound(math.inf)
        elif (level := sign * bound) < _LARGEST_LOGARITHM:
            product = sign * math.exp(level)
            margin = NOISE * (abs(product) * (1 + min(abs(level), _LARGEST_LOGARITHM)) + abs(constant))
            run.raise_bound(constant + product - margin)
        size = abs(run.value - constant)
        share = run.tolerance / size if 0 < size < math.inf else run.settings.rel_gap
        child.settings.abs_gap = 0.99 * math.log1p(share)
        run.record()

    pass_on(child)
    child.observers.append(pass_on)
    limit = run.settings.node_limit
    status = run.solve_subproblem(child, math.inf if limit is None else limit - nodes)
    pass_on(child)
    if status is Status.node_limit and not run.closed:
        raise Stop(status, f"the node limit of {limit} was reached")
    yield
    return "the search in the logarithm left a gap"


LOG_PRODUCT = Engine(
    name="log_product",
    method="branch_and_bound",
    reason="the objective is a product of positive factors, whose logarithm is a sum",
    steps=_steps,
    objection=_objection,
)
