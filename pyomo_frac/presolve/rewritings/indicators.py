"""A row such as `z*f(y) <= c` or `f(y) >= c*z` only says what must hold at one value of the binary z.

If f is a chain of monotone functions and ratios that ends in affine forms, that is a linear condition
g(y) <= 0, and the row becomes g(y) <= M (1 - z).
"""

import math

import numpy as np

from pyomo_frac.core.arrays import Mask
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Exp, Log, Power, Product, Ratio
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

# A larger M, as a multiple of the other entries, would let a MILP solver's tolerance undo the row.
_LARGEST_M = 1e7


def _switch_of(problem: Problem, row: Affine, is_binary: Mask) -> int | None:
    """The binary of a row `a z + b f` or `a z + b (c z + d) f`, where f is one term."""
    if len(row.columns) > 2 or (len(row.columns) == 2 and row.columns[0] >= problem.size):
        return None
    term, candidates = problem.term_at(row.columns[-1]), row.columns[:-1].tolist()
    if not candidates and isinstance(term.function, Product):
        candidates = [int(form.columns[0]) for form in term.arguments if len(form.columns) == 1]
    return next((j for j in candidates if j < problem.size and is_binary[j]), None)


def _given(problem: Problem, row: Affine, switch: int, value: int) -> Affine:
    """The row at one value of its binary."""
    column, weight = int(row.columns[-1]), float(row.coefficients[-1])
    term, rest = problem.term_at(column), Affine.of_column(column)
    for factor, other in (term.arguments, term.arguments[::-1]) if isinstance(term.function, Product) else ():
        if factor.columns.tolist() == [switch]:
            rest = other.scaled(factor.coefficients[0] * value + factor.constant)
    return rest.scaled(weight, row.constant + value * row.coefficients[:-1].sum())


def _linear_condition(problem: Problem, form: Affine, box: Box) -> Affine | None:
    """An affine form that is at most zero just where `form` is, or None."""
    while not problem.is_affine(form):
        least, most = form.interval(box.lower, box.upper)
        if least > 0 or most <= 0:
            return Affine.of_constant(float(least > 0))
        if (term := problem.lone_term(form)) is None:
            return None
        function, inner = term.function, term.arguments[0]
        sign, level = math.copysign(1, form.coefficients[0]), -form.constant / form.coefficients[0]
        if isinstance(function, Ratio) and function.positive:
            level += sign * ROUNDING * abs(level)
            form = (inner - term.arguments[1].scaled(level)).scaled(sign)
            continue
        is_monotone = function.restricts or inner.interval(box.lower, box.upper)[0] >= 0
        if isinstance(function, Power) and level > 0 and is_monotone:
            sign, limit = sign * math.copysign(1, function.exponent), level ** (1 / function.exponent)
        elif isinstance(function, Log) or (isinstance(function, Exp) and level > 0):
            limit = np.exp(level) if isinstance(function, Log) else np.log(level)
        else:
            return None
        form = inner.scaled(sign, -sign * limit - 10 * ROUNDING * abs(limit))
    return form if np.isfinite(form.numbers).all() else None


def _big_m_row(problem: Problem, row: Affine, switch: int, box: Box) -> Affine | None:
    """A linear form that is at most zero at the same points as `row`, or None."""
    for value in (1, 0):
        if not _given(problem, row, switch, 1 - value).interval(box.lower, box.upper)[1] <= 0:
            continue
        given = _given(problem, row, switch, value)
        # The relaxation of a binary times an affine form is exact as it is.
        if problem.is_affine(given) or (condition := _linear_condition(problem, given, box)) is None:
            return None
        most = max(condition.interval(box.lower, box.upper)[1], 0.0)
        if not most <= _LARGEST_M * np.abs(condition.numbers).max():
            return None
        return condition - Affine.of_column(switch).scaled(1 - 2 * value, value).scaled(most)
    return None


def with_linear_indicators(problem: Problem, run: Run) -> Reduction | None:
    is_one_sided = np.isinf(problem.row_lower) != np.isinf(problem.row_upper)
    rows = np.flatnonzero(problem.nonlinear_rows & is_one_sided).tolist() if problem.integer.any() else []
    is_binary = problem.free_binaries
    switches = {i: j for i in rows if (j := _switch_of(problem, problem.row(i), is_binary)) is not None}
    if not switches:
        return None
    editor, box = ProblemEditor(problem), interval_box(evaluator_of(problem).layout)
    for index, switch in switches.items():
        row, lower, upper = problem.row(index), problem.row_lower[index], problem.row_upper[index]
        excess = row.scaled(1, -upper) if upper < math.inf else row.scaled(-1, lower)
        if (linear := _big_m_row(problem, excess, switch, box)) is not None:
            editor.dropped_rows.add(index)
            editor.add_row(linear, -math.inf, 0.0)
    for column, term in enumerate(problem.terms, problem.size):
        if term.function.restricts and term.arguments[-1].interval(box.lower, box.upper)[0] > 0:
            editor.released.add(column)
    return editor.result()
