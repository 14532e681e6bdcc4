"""`abs`, `max` and `min` of one affine form are one term and a linear part, however they were written."""

import struct
from collections import defaultdict

import numpy as np

from pyomo_frac.clock import without_collection
from pyomo_frac.core.absolute_values import as_absolute
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.multiples import multiple, slope_along
from pyomo_frac.core.problem import Affine, Problem, Reduction, Term
from pyomo_frac.core.terms import Absolute, Maximum, Norm, Power
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.run.state import Run

_TWO_FLOAT32 = struct.Struct("ff")


@without_collection()
def with_shared_absolute_values(problem: Problem, run: Run) -> Reduction | None:
    """Terms with the same breakpoint share one absolute value, so that their curvatures can cancel."""
    groups = defaultdict(list)
    for column, term in enumerate(problem.terms, problem.size):
        part = as_absolute(term)
        if part is not None and len(part.form.columns):
            lead, last = part.form.coefficients.item(0), part.form.coefficients.item(-1)
            # Rounded to single precision, near multiples get the same key. The exact test follows.
            ends = (min(max(end / lead, -1e38), 1e38) + 0.0 for end in (last, part.form.constant))
            shape = _TWO_FLOAT32.pack(*ends)
            groups[part.form.columns.tobytes(), shape].append((column, part))
    editor = ProblemEditor(problem)
    for members in (members for members in groups.values() if len(members) > 1):
        base = members[0][1].form
        alike = [(column, part, factor) for column, part in members if (factor := multiple(part.form, base))]
        if len(alike) > 1:
            shared = editor.add_term(Absolute(), [base], problem.term_at(members[0][0]).origin)
            for column, part, factor in alike:
                rest, size = part.rest, part.weight * abs(factor)
                # The shared column is the last of all, so the entries stay in order.
                columns = np.concatenate((rest.columns, shared.columns))
                coefficients = np.concatenate((rest.coefficients, (size,)))
                editor.replaced[column] = Affine(columns, coefficients, rest.constant)
    return editor.result()


def _as_hinge(problem: Problem, editor: ProblemEditor, form: Affine) -> Affine:
    """`c * abs(u) + k * u + b` with `abs(k) <= abs(c)` as a maximum, whose range shows its sign."""
    if len(form.columns) < 2 or form.columns.item(-2) >= problem.size or problem.is_affine(form):
        return form
    term, weight = problem.term_at(form.columns[-1]), float(form.coefficients[-1])
    if (part := as_absolute(term)) is None:
        return form
    linear = Affine(form.columns[:-1], form.coefficients[:-1], form.constant) + part.rest.scaled(weight)
    size, slope = weight * part.weight, slope_along(linear, part.form)
    if slope is None or abs(slope) > abs(size) * (1 + ROUNDING):
        return form
    # One piece must be exactly zero, or rounding would hide the sign again.
    share = float(np.sign(slope / size)) if abs(slope) >= abs(size) * (1 - ROUNDING) else slope / size
    offset = linear.constant - slope * part.form.constant
    offset = offset if abs(offset) > ROUNDING * abs(linear.constant) else 0.0
    pieces = [part.form.scaled(share + side) for side in (1, -1)]
    return editor.add_term(Maximum(), pieces, term.origin).scaled(size, offset)


def with_hinges(problem: Problem, run: Run) -> Reduction | None:
    """Under a power or a norm, `(abs(u) - u) / 2` becomes `max(-u, 0)`, which is known to be nonnegative."""
    editor, is_changed = ProblemEditor(problem), False
    for column, term in problem.terms_of(Power | Norm):
        arguments = tuple(_as_hinge(problem, editor, form) for form in term.arguments)
        if any(new is not old for new, old in zip(arguments, term.arguments, strict=True)):
            editor.terms[column], is_changed = Term(term.function, arguments, term.origin), True
    return Reduction.of_same_variables(editor.finish().problem) if is_changed else None
