"""Proves the sign of every denominator, and turns the negative ones round."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Mask
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of, with_scales
from pyomo_frac.core.multiples import common_step
from pyomo_frac.core.problem import Affine, Problem, Reduction, Term, remembered
from pyomo_frac.core.terms import Absolute, Domain, Floor, Maximum, Power, Product, Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.errors import DenominatorError
from pyomo_frac.presolve.ranges import Ranges, touches_zero
from pyomo_frac.run.state import Run

_MANY_ROWS = 100
_LARGEST_DENOMINATOR, _DECIMAL_ERROR = 10**6, 1e-6
_NODES, _FEW_NODES, _SMALL = 3000, 60, 25


class Sign(NamedTuple):
    sign: int
    #: Whether the bounds and linear rows alone keep the form away from zero.
    strict: bool


def plain_sign(ranges: Ranges, form: Affine) -> Sign | None:
    """The sign that the bounds and the linear rows give a form."""
    floors = {sign: ranges.by_intervals(form.scaled(sign)) for sign in (1, -1)}
    if max(floors.values()) > 0:
        return Sign(1 if floors[1] > 0 else -1, True)
    is_plain = {sign: ranges.is_nonnegative_on_box(form.scaled(sign)) for sign in (1, -1)}
    for sign in (1, -1):
        if is_plain[sign] and ranges.is_zero_at_a_point(form.scaled(sign)):
            return Sign(sign, False)
        if ranges.by_propagation(form.scaled(sign)) > 0 or ranges.is_positive_on_simplex(form.scaled(sign)):
            return Sign(sign, True)
    for sign in (-1, 1) if is_plain[-1] and not is_plain[1] else (1, -1):
        if ranges.problem.is_affine(form):
            solution = ranges.by_linear_rows(form.scaled(sign))
            if solution.bound > 0 or touches_zero(solution):
                return Sign(sign, solution.bound > 0)
        if is_plain[sign]:
            return Sign(sign, False)
    return None


def _searched_sign(ranges: Ranges, form: Affine, run: Run, nodes: int) -> Sign | bool:
    """The sign that integrality and the nonlinear rows give a form, or whether it certainly takes both."""
    if ranges.is_polyhedral and ranges.problem.is_affine(form) and not run.resources.last_failure:
        return True
    sides = {1: form, -1: form.scaled(-1)}
    for sign, side in sides.items():
        if ranges.is_nonnegative(side, is_thorough=nodes > 0):
            return Sign(sign, False)
    is_certain = nodes > 0
    for sign, side in sides.items() if nodes else ():
        if (found := ranges.can_be_negative(side, nodes)) is False:
            return Sign(sign, False)
        is_certain = is_certain and found is True
    return is_certain


def both_signs_error(ranges: Ranges, term: Term, is_certain: bool, consequence: str = "") -> DenominatorError:
    form = term.arguments[1]
    is_linear = ranges.is_polyhedral and ranges.problem.is_affine(form)
    least, most = (
        ranges.by_linear_rows(side).bound if is_linear else ranges.by_relaxation(side)
        for side in (form, form.scaled(-1))
    )
    least, most = (0.0 if abs(end) < NOISE else end for end in (least, -most))
    fault = "takes both signs" if is_certain else "could not be shown to keep one sign"
    return DenominatorError(
        f"The denominator `{term.origin.text(1)}` of {term.origin} "
        f"{fault} on the feasible region: "
        f"its range is {'' if is_linear else 'within '}[{least:.6g}, {most:.6g}]. {consequence}"
        "Add a bound or a constraint that keeps it on one side of zero, or solve the two sides separately."
    )


def has_both_signs(ranges: Ranges, form: Affine, run: Run) -> bool:
    """False if that is not certain."""
    return _searched_sign(ranges, form, run, _NODES) is True


def _sign_of(ranges: Ranges, term: Term, run: Run, is_needed: bool) -> Sign | None:
    problem = ranges.problem
    is_small = problem.width <= _SMALL and np.isfinite(problem.upper - problem.lower).all()
    # Where the search can branch on the sign, a long search for it is wasted.
    nodes = _NODES if is_needed else _FEW_NODES if is_small else 0
    found = plain_sign(ranges, term.arguments[1]) or _searched_sign(ranges, term.arguments[1], run, nodes)
    if isinstance(found, Sign):
        return found
    if not is_needed:
        return None
    if not found and run.resources.last_failure:
        raise Stop(Status.error, run.resources.failure_message)
    raise both_signs_error(ranges, term, found)


@remembered
def _integer_columns(problem: Problem) -> Mask:
    """The columns that are integers at every point: the integer variables, and polynomials of them."""
    is_integer = np.append(problem.integer, np.zeros(len(problem.terms), dtype=bool))
    for column, term in enumerate(problem.terms, problem.size) if problem.integer.any() else ():
        function = term.function
        is_polynomial = isinstance(function, Power) and function.exponent > 0 and function.exponent % 1 == 0
        is_integer[column] = isinstance(function, Floor) or (
            (is_polynomial or isinstance(function, Product | Absolute | Maximum))
            and all(is_integer[a.columns].all() and not (a.numbers % 1).any() for a in term.arguments)
        )
    return is_integer


def _least_nonzero_size(problem: Problem, form: Affine) -> float:
    """How near to zero a form of integers can come without being zero, or 0 if that is unknown."""
    if not (len(form.columns) and _integer_columns(problem)[form.columns].all()):
        return 0.0
    if problem.is_affine(form) and form.interval(problem.lower, problem.upper)[0] == 0:
        return float(np.abs(form.coefficients).min())
    if (step := common_step(form.numbers, _LARGEST_DENOMINATOR)) is None:
        return 0.0
    # Decimal coefficients are rounded, so their sum may fall a little short of a step.
    return float(step) * (1 if step.denominator == 1 else 1 - _DECIMAL_ERROR)


def with_signs(problem: Problem, run: Run, are_needed: bool = True) -> Reduction | None:
    """The problem with positive denominators. If one is always zero, the run learns that it is infeasible.

    Unless signs `are_needed`, a denominator that has none stays as it is.
    """
    ranges, terms = Ranges(problem, run), list(problem.terms)
    known: dict[object, tuple[int, Ratio, Affine]] = {}
    floors = []
    # Inequalities seldom hold a denominator at zero, so on a large region that is not worth an LP.
    may_pin_to_zero = len(problem.row_lower) < _MANY_ROWS or (problem.row_lower == problem.row_upper).any()
    for index, term in enumerate(terms):
        if not isinstance(term.function, Ratio) or term.function.positive:
            continue
        top, bottom = term.arguments
        if (key := bottom.key) not in known:
            run.clock.check()
            if (found := _sign_of(ranges, term, run, are_needed)) is None:
                known[key] = 1, Ratio(least_size=_least_nonzero_size(problem, bottom)), bottom
                terms[index] = Term(known[key][1], term.arguments, term.origin)
                continue
            sign, strict = found
            bottom = bottom if sign > 0 else bottom.scaled(-1)
            if not strict and (floor := _least_nonzero_size(problem, bottom)):
                floors.append((bottom, floor))
                strict = True
            if not strict and problem.is_affine(bottom) and may_pin_to_zero:
                negated = ranges.by_linear_rows(bottom.scaled(-1))
                if negated.bound > 0 or touches_zero(negated):
                    run.raise_bound(math.inf)
            known[key] = sign, Ratio(positive=True, has_pole=not strict), bottom
        sign, function, bottom = known[key]
        terms[index] = Term(function, (top if sign > 0 else top.scaled(-1), bottom), term.origin)
    for term in terms:
        is_univariate = len(term.arguments) == 1 and term.function.domain is Domain.positive
        if (
            is_univariate
            and ranges.by_intervals(term.arguments[0]) <= 0
            and (floor := _least_nonzero_size(problem, term.arguments[0]))
        ):
            floors.append((term.arguments[0], floor))
    if not (known or floors):
        return None
    signed = with_scales(dataclasses.replace(problem, terms=tuple(terms)), evaluator_of(problem).scales)
    editor = ProblemEditor(signed)
    for form, floor in floors:
        editor.add_row(form, floor, math.inf)
    return editor.result() or Reduction.of_same_variables(signed)
