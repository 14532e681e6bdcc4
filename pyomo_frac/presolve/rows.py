"""Rows that hide something simpler: a cross-multiplied ratio, or one ratio against a constant."""

import math
from collections import defaultdict

import numpy as np

from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.signs import Sign, plain_sign
from pyomo_frac.problem import Affine, Problem
from pyomo_frac.rewriting import Draft
from pyomo_frac.run import Run
from pyomo_frac.terms import Product, Ratio


def _lone_factors(problem: Problem) -> dict[int, list[tuple[int, int]]]:
    """For each product, the variables that occur in terms only as a whole factor, and their positions."""
    barred = problem.integer.copy()
    found = defaultdict(list)
    for column, term in enumerate(problem.terms, problem.size):
        for position, argument in enumerate(term.arguments):
            is_lone = len(argument.columns) == 1 and argument.constant == 0 and problem.is_affine(argument)
            if is_lone and isinstance(term.function, Product):
                found[column].append((int(argument.columns[0]), position))
            else:
                barred[argument.columns[argument.columns < problem.size]] = True
    in_objective = problem.objective.dense(problem.width)[: problem.size] != 0
    linear_uses = np.bincount(problem.rows.indices, minlength=problem.width)
    # A bounded variable outside the objective is an ordinary factor, not the name of a ratio.
    wanted = ~barred & (in_objective | np.isinf(problem.upper - problem.lower))
    return {
        column: sorted(
            (pair for pair in pairs if wanted[pair[0]]),
            key=lambda p: (not in_objective[p[0]], linear_uses[p[0]]),
        )
        for column, pairs in found.items()
    }


def uncross(problem: Problem, run: Run) -> Problem:
    """Write `t * d <= n` as `t <= n / d` where the row never holds with d at zero."""
    if not any(isinstance(term.function, Product) for term in problem.terms):
        return problem
    factors, ranges, draft = _lone_factors(problem), Ranges(problem, run), Draft(problem)
    signs: dict[object, Sign | None] = {}
    for index in np.flatnonzero(problem.nonlinear_rows).tolist():
        run.clock.check()
        row, lower, upper = problem.row(index), problem.row_lower[index], problem.row_upper[index]
        entries = dict(zip(row.columns.tolist(), row.coefficients.tolist(), strict=True))
        products = [column for column in entries if factors.get(column)]
        if (
            len(products) != 1
            or (-math.inf < lower < upper < math.inf)
            or upper - lower == math.inf == upper == -lower
        ):
            continue
        term, weight = problem.term_at(products[0]), entries.pop(products[0])
        variable, position = factors[products[0]][0]
        scale = weight * term.arguments[position].coefficients[0]
        bottom = term.arguments[1 - position].scaled(scale, entries.pop(variable, 0.0))
        if variable in bottom.columns:
            continue
        if bottom.key not in signs:
            signs[bottom.key] = plain_sign(ranges, bottom)
        if (found := signs[bottom.key]) is None:
            continue
        side = upper if upper < math.inf else lower
        top = Affine(np.array(list(entries), dtype=np.int64), -np.array(list(entries.values())), side)
        # The row reads `t * bottom` against `top`. If it fails where bottom is zero, dividing loses nothing.
        fails_at_zero = (lower > -math.inf and ranges.by_intervals(top) > 0) or (
            upper < math.inf and ranges.by_intervals(top.scaled(-1)) > 0
        )
        if not (found.strict or fails_at_zero):
            continue
        arguments = top.scaled(found.sign), bottom.scaled(found.sign)
        ratio = draft.add_term(Ratio(positive=True, restricts=not found.strict), arguments, term.origin)
        difference = Affine.total([(found.sign, Affine.of_column(variable)), (-found.sign, ratio)])
        draft.dropped_rows.add(index)
        draft.add_row(difference, lower - side, upper - side)
    return draft.finish().problem if draft.is_changed else problem


def clear_denominators(problem: Problem) -> Problem:
    """Write `n / d <= c` as `n - c d <= 0`. A ratio that may meet a pole stays, unused, to rule it out."""
    draft = Draft(problem)
    for index in np.flatnonzero(problem.nonlinear_rows & (np.diff(problem.rows.indptr) == 1)).tolist():
        row = problem.row(index)
        if len(row.columns) == 0:
            continue
        term, weight = problem.term_at(row.columns[0]), row.coefficients[0]
        if not isinstance(term.function, Ratio):
            continue
        top, bottom = term.arguments
        lower, upper = problem.row_lower[index], problem.row_upper[index]
        draft.dropped_rows.add(index)
        for level in sorted({lower, upper} - {-math.inf, math.inf}):
            difference = Affine.total([(weight, top), (-level, bottom)])
            draft.add_row(
                difference, 0.0 if level == lower else -math.inf, 0.0 if level == upper else math.inf
            )
        if term.function.restricts and problem.is_affine(bottom):
            draft.add_row(bottom, 0.0, math.inf)
    return draft.finish().problem if draft.is_changed else problem
