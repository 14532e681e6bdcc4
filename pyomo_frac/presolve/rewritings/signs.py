"""Proves the sign of every denominator, and turns the negative ones round."""

import dataclasses
import math
from collections.abc import Hashable
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Mask
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of, with_scales
from pyomo_frac.core.multiples import common_step
from pyomo_frac.core.problem import Affine, Problem, Reduction, Term, remembered
from pyomo_frac.core.terms import Absolute, Domain, Floor, Maximum, Power, Product, Ratio
from pyomo_frac.core.tolerances import LP, NOISE
from pyomo_frac.errors import DenominatorError
from pyomo_frac.presolve.quadratic_bounds import least_of_quadratic
from pyomo_frac.presolve.ranges import Ranges, least_over_integers, nonzero_range, touches_zero
from pyomo_frac.presolve.structure import is_unsigned
from pyomo_frac.run.state import Run

# From so many rows on, inequalities are not tested for holding a denominator at zero.
_MOST_ROWS_FOR_A_ZERO_TEST = 100
# From so many rows on, an LP costs as much as a step of the solve, which is too much to rule out a pole.
_MOST_ROWS_FOR_A_POLE_TEST = 5000
_LARGEST_DENOMINATOR, _DECIMAL_ERROR = 10**6, 1e-6
# The nodes of a search for a sign: where a method needs it, and on a small problem where none does.
_NODES_IF_NEEDED, _NODES_IF_SMALL, _COLUMNS_IF_SMALL = 3000, 60, 25
# A MILP for each denominator pays only if there are this few terms.
_MOST_TERMS_FOR_MILPS = 3
# Signs that no method needs may take this share of the time left.
_TIME_SHARE = 0.4


class Sign(NamedTuple):
    sign: int
    #: Whether the bounds and linear rows keep the form away from zero.
    strict: bool
    #: If positive, they do so only with a new row `sign * form >= least`, which every point meets.
    least: float = 0.0


class _Searched(NamedTuple):
    sign: Sign | None
    #: Whether points of both signs are known to exist.
    takes_both: bool = False


def _sign_by_intervals(ranges: Ranges, form: Affine) -> Sign | None:
    for sign in (1, -1):
        if ranges.by_intervals(form.scaled(sign)) > 0:
            return Sign(sign, True)
    return next(
        (Sign(sign, False) for sign in (1, -1) if ranges.is_nonnegative_on_box(form.scaled(sign))), None
    )


def plain_sign(ranges: Ranges, form: Affine) -> Sign | None:
    """The sign that the bounds and the linear rows give a form."""
    if (found := _sign_by_intervals(ranges, form)) is not None and found.strict:
        return found
    is_plain = {sign: ranges.is_nonnegative_on_box(form.scaled(sign)) for sign in (1, -1)}
    for sign in (1, -1):
        if is_plain[sign] and ranges.is_zero_at_a_point(form.scaled(sign)):
            return Sign(sign, False)
        if ranges.by_propagation(form.scaled(sign)) > 0 or ranges.is_positive_on_simplex(form.scaled(sign)):
            return Sign(sign, True)
    for sign in (-1, 1) if is_plain[-1] and not is_plain[1] else (1, -1):
        is_large = len(ranges.problem.row_lower) > _MOST_ROWS_FOR_A_POLE_TEST
        if ranges.problem.is_affine(form) and not (is_plain[sign] and is_large):
            solution = ranges.by_linear_rows(form.scaled(sign))
            if solution.bound > 0 or touches_zero(solution):
                return Sign(sign, solution.bound > 0)
        if is_plain[sign]:
            return Sign(sign, False)
    return None


def _propagated_sign(ranges: Ranges, form: Affine) -> Sign | None:
    """The sign that propagation through the nonlinear equalities gives a form."""
    if not ranges.problem.has_nonlinear_equalities or (ends := nonzero_range(ranges.problem, form)) is None:
        return None
    sign, least = (1, ends[0]) if ends[0] > 0 else (-1, -ends[1])
    is_needed = not ranges.by_intervals(form.scaled(sign)) > 0
    # A denominator that may be tiny is better treated as having a pole.
    return Sign(sign, True, least) if is_needed and least > LP * ranges.scale_of(form) else None


def _sign_by_milps(ranges: Ranges, form: Affine, run: Run) -> Sign | None:
    """The sign that the integers give a form, as in the output of a neural network."""
    problem = ranges.problem
    is_a_milp = problem.integer.any() and problem.is_affine(form) and not problem.nonlinear_rows.any()
    if is_a_milp and problem.width > _COLUMNS_IF_SMALL and len(problem.terms) <= _MOST_TERMS_FOR_MILPS:
        for sign in (1, -1):
            if (
                LP * ranges.scale_of(form)
                < (least := least_over_integers(run, problem, form.scaled(sign)))
                < math.inf
            ):
                return Sign(sign, True, 0.99 * least)
    return None


def _searched_sign(ranges: Ranges, form: Affine, run: Run, nodes: int) -> _Searched:
    """The sign that integrality and the nonlinear rows give a form."""
    if ranges.is_polyhedral and ranges.problem.is_affine(form) and not run.resources.last_failure:
        return _Searched(None, takes_both=True)
    sides = {1: form, -1: form.scaled(-1)}
    for sign, side in sides.items():
        if ranges.is_nonnegative(side, is_thorough=nodes > 0):
            return _Searched(Sign(sign, False))
    for sign, side in sides.items():
        if (least := least_of_quadratic(ranges.problem, side)) > LP * ranges.scale_of(form):
            return _Searched(Sign(sign, True, 0.99 * least))
    if (by_milps := _sign_by_milps(ranges, form, run)) is not None:
        return _Searched(by_milps)
    takes_both = nodes > 0
    for sign, side in sides.items() if nodes else ():
        if (found := ranges.can_be_negative(side, nodes)) is False:
            return _Searched(Sign(sign, False))
        takes_both = takes_both and found is True
    return _Searched(None, takes_both)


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
    return _searched_sign(ranges, form, run, _NODES_IF_NEEDED).takes_both


def _sign_of(ranges: Ranges, term: Term, run: Run, is_needed: bool) -> Sign | None:
    problem, form = ranges.problem, term.arguments[1]
    if (found := _propagated_sign(ranges, form) or plain_sign(ranges, form)) is not None:
        return found
    is_small = problem.width <= _COLUMNS_IF_SMALL and np.isfinite(problem.upper - problem.lower).all()
    # Where the search can branch on the sign, a long search for it is wasted.
    nodes = _NODES_IF_NEEDED if is_needed else _NODES_IF_SMALL if is_small else 0
    found, takes_both = _searched_sign(ranges, form, run, nodes)
    if found is not None or not is_needed:
        return found
    if not takes_both and run.resources.last_failure:
        raise Stop(Status.error, run.resources.failure_message)
    raise both_signs_error(ranges, term, takes_both)


def _is_always_zero(ranges: Ranges, form: Affine) -> bool:
    """For a form that is never negative. Inequalities seldom hold one at zero."""
    problem = ranges.problem
    has_equalities = (problem.row_lower == problem.row_upper).any()
    most_rows = _MOST_ROWS_FOR_A_POLE_TEST if has_equalities else _MOST_ROWS_FOR_A_ZERO_TEST
    if len(problem.row_lower) >= most_rows or not problem.is_affine(form):
        return False
    negated = ranges.by_linear_rows(form.scaled(-1))
    return negated.bound > 0 or touches_zero(negated)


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
    unsigned = [(column, term) for column, term in problem.terms_of(Ratio) if is_unsigned(term)]
    denominators: dict[Hashable, Term] = {}
    for _, term in unsigned:
        denominators.setdefault(term.arguments[1].key, term)
    signs: dict[Hashable, Sign | None] = {}
    with nullcontext() if are_needed else run.clock.budget(_TIME_SHARE):
        for key, term in denominators.items():
            run.clock.check()
            signs[key] = _sign_of(ranges, term, run, are_needed)

    functions: dict[Hashable, tuple[int, Ratio]] = {}
    new_rows: list[tuple[Affine, float]] = []
    for key, term in denominators.items():
        bottom = term.arguments[1]
        if (found := signs[key] if key in signs else _sign_by_intervals(ranges, bottom)) is None:
            functions[key] = 1, Ratio(least_size=_least_nonzero_size(problem, bottom))
            continue
        bottom = bottom.scaled(found.sign)
        if least := found.least if found.strict else _least_nonzero_size(problem, bottom):
            new_rows.append((bottom, least))
        has_pole = not (found.strict or least)
        if has_pole and key in signs and _is_always_zero(ranges, bottom):
            run.raise_bound(math.inf)
        functions[key] = found.sign, Ratio(positive=True, has_pole=has_pole)
    for column, term in unsigned:
        sign, function = functions[term.arguments[1].key]
        arguments = term.arguments if sign > 0 else tuple(form.scaled(-1) for form in term.arguments)
        terms[column - problem.size] = Term(function, arguments, term.origin)
    for term in terms:
        if len(term.arguments) == 1 and term.function.domain is Domain.positive:
            form = term.arguments[0]
            if (least := _least_nonzero_size(problem, form)) and ranges.by_intervals(form) <= 0:
                new_rows.append((form, least))
    if not (functions or new_rows):
        return None
    signed = with_scales(dataclasses.replace(problem, terms=tuple(terms)), evaluator_of(problem).scales)
    editor = ProblemEditor(signed)
    for form, least in new_rows:
        editor.add_row(form, least, math.inf)
    return editor.result() or Reduction.of_same_variables(signed)
