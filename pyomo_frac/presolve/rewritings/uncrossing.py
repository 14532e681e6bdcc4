"""Finds the ratio in a cross-multiplied row."""

import math
from collections import defaultdict

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Product, Ratio
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.rewritings.signs import Sign, plain_sign
from pyomo_frac.run.state import Run


def _lone_factors(problem: Problem) -> dict[int, list[tuple[int, int]]]:
    """For each product, the variables that occur in terms only as a bare factor, with their positions."""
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
    for pairs in found.values():
        pairs.sort(key=lambda pair: (not in_objective[pair[0]], linear_uses[pair[0]]))
    return {column: [pair for pair in pairs if wanted[pair[0]]] for column, pairs in found.items()}


def uncross(problem: Problem, run: Run) -> Reduction | None:
    """Write `t * d <= n` as `t <= n / d` where the row never holds with d at zero."""
    if not problem.terms_of(Product):
        return None
    factors, ranges, editor = _lone_factors(problem), Ranges(problem, run), ProblemEditor(problem)
    signs: dict[object, Sign | None] = {}
    for index in np.flatnonzero(problem.nonlinear_rows).tolist():
        run.clock.check()
        row, lower, upper = problem.row(index), problem.row_lower[index], problem.row_upper[index]
        entries = dict(row.items())
        products = [column for column in entries if factors.get(column)]
        has_one_side = lower == upper or math.isinf(lower) != math.isinf(upper)
        if len(products) != 1 or not has_one_side:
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
        # The row compares `t * bottom` with `top`. If it fails at bottom = 0, dividing loses no point.
        signs_that_fail = [sign for sign, end in ((1, lower), (-1, upper)) if math.isfinite(end)]
        if not (found.strict or any(ranges.is_positive(top.scaled(sign)) for sign in signs_that_fail)):
            continue
        arguments = top.scaled(found.sign), bottom.scaled(found.sign)
        ratio = editor.add_term(Ratio(positive=True, has_pole=not found.strict), arguments, term.origin)
        difference = (Affine.of_column(variable) - ratio).scaled(found.sign)
        editor.dropped_rows.add(index)
        editor.add_row(difference, lower - side, upper - side)
    return editor.result()
