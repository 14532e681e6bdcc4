"""A convex function of a variable that a binary switches off is replaced by its perspective.

With s = z + e (1 - z), the form s f(b + a x/s) + (1 - s) f(b) equals f(b + a x) where z is 1, and where
x and z are 0. Its tangents are the perspective cuts of Frangioni and Gentile.
"""

import math

import numpy as np

from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Exp, Log, Power
from pyomo_frac.presolve.rewritings.perspectives import ConvexForms
from pyomo_frac.run.state import Run

# The e of the formula above, which keeps s positive.
_SCALE_WHEN_OFF = 2.0**-14


def switches(problem: Problem) -> dict[int, int]:
    """For each nonnegative variable with a row `x <= M z`, that binary z."""
    is_binary, found = problem.free_binaries, {}
    is_pair = (np.diff(problem.rows.indptr) == 2) & ~problem.nonlinear_rows
    for sign, sides in ((1, problem.row_upper), (-1, problem.row_lower)):
        for row in (problem.row(index).scaled(sign) for index in np.flatnonzero(is_pair & (sides == 0))):
            order = np.argsort(row.coefficients)
            switch, variable = row.columns[order[[0, -1]]].tolist()
            is_switch = row.coefficients.min() < 0 < row.coefficients.max() and is_binary[switch]
            if is_switch and problem.lower[variable] == 0 and not problem.integer[variable]:
                found[variable] = switch
    return found


def with_on_off_perspectives(problem: Problem, run: Run) -> Reduction | None:
    candidates = [
        (column, term, term.function)
        for column, term in enumerate(problem.terms, problem.size)
        if isinstance(term.function, Power | Log | Exp) and len(term.arguments[0].columns) == 1
    ]
    switch_of = switches(problem) if candidates and problem.integer.any() else {}
    if not (candidates := [entry for entry in candidates if entry[1].arguments[0].columns[0] in switch_of]):
        return None
    forms = ConvexForms(problem)
    for column, term, function in candidates:
        argument = term.arguments[0]
        at_zero = float(function.value(np.array([[argument.constant]]))[0])
        is_defined = math.isfinite(at_zero) and forms.least(argument) >= function.start
        if is_defined and forms.side(column) == function.curvature:
            switch = Affine.of_column(switch_of[argument.columns[0]])
            scale = switch.scaled(1 - _SCALE_WHEN_OFF, _SCALE_WHEN_OFF)
            top = argument.scaled(1, -argument.constant) + scale.scaled(argument.constant)
            perspective = forms.perspective(function, top, scale, term.origin)
            forms.editor.replaced[column] = Affine.total([(1.0, perspective), (-at_zero, scale)], at_zero)
    return forms.editor.result()
