"""Gathers the terms of one variable into a curve, whose envelope is tighter than theirs."""

import math
from collections import defaultdict

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Reduction, Term
from pyomo_frac.core.terms import Asinh, Atan, Cos, Curve, Product, Ratio, Sin, Sinh, Step, Tanh, Univariate
from pyomo_frac.relaxation.linear import propagated_box
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

_LONGEST_CURVE = 12
_STEP_KINDS = Univariate | Ratio | Product | Sin | Cos | Atan | Sinh | Tanh | Asinh


def _single_variable_terms(problem: Problem) -> dict[int, tuple[int, list[int]]]:
    """For each short composition of one variable: the variable, and the terms that it is made of.

    A term of several variables, such as a distance, counts as a variable for the terms built on it.
    """
    found: dict[int, tuple[int, list[int]]] = {}
    for column, term in problem.terms_of(_STEP_KINDS):
        if any(len(argument.columns) > _LONGEST_CURVE for argument in term.arguments):
            continue
        inputs = {c for argument in term.arguments for c in argument.columns.tolist()}
        parts: list[tuple[int, list[int]]] = [found.get(c, (c, [])) for c in inputs]
        variables, members = {variable for variable, _ in parts}, {m for _, inner in parts for m in inner}
        if len(variables) == 1 and len(members) < _LONGEST_CURVE:
            found[column] = variables.pop(), [*sorted(members), column]
    return found


def _curve(steps: list[Step], lower: float, upper: float, bounds: tuple[float, float]) -> Curve | None:
    """The curve of some steps if it is defined on a range, but for one point with 0/0 or a pole."""
    bottoms = [(s.matrix[1], s.offsets[1]) for s in steps if isinstance(s.function, Ratio)]
    zeros = [-offset / row[0] + 0.0 for row, offset in bottoms if row[0] and not row[1:].any()]
    holes = filter(math.isfinite, [*zeros, *bounds, 0.0] if bottoms else [])
    curves = [curve for hole in holes if (curve := Curve(steps, hole)).has_hole]
    curves.append(Curve(steps))
    if np.count_nonzero(steps[-1].matrix[0, 1:]) > 1:
        # Only a sum needs this. A lone ratio is bounded well enough beside its pole.
        bases = [(s.matrix[0], s.offsets[0]) for s in steps if isinstance(s.function, Univariate)]
        poles = {*zeros, *(-offset / row[0] + 0.0 for row, offset in bases if row[0] and not row[1:].any())}
        curves += [Curve(steps, pole=pole) for pole in sorted(poles) if lower <= pole <= upper]
    return next((curve for curve in curves if curve.is_defined(lower, upper)), None)


def with_sums_of_one_variable(problem: Problem, run: Run) -> Reduction | None:
    """Terms that diverge, as in `x**4 - x**2` or `1/r**12 - 1/r**6`, have a bound only as a sum.

    The sum is wrapped in a product with 1, which `with_curves` then turns into one curve.
    """
    is_open, evaluator = np.zeros(problem.width, dtype=bool), evaluator_of(problem)
    is_open[: problem.size] = np.isinf(problem.upper - problem.lower)
    found = _single_variable_terms(problem) if is_open.any() or evaluator.has_poles else {}
    if found and evaluator.has_poles:
        box = interval_box(evaluator.layout)
        is_open[[found[c][0] for c in found if box.upper[c] - box.lower[c] == math.inf]] = True
    if not any(is_open[variable] for variable, _ in found.values()):
        return None
    editor = ProblemEditor(problem)

    def gathered(form: Affine, side: int) -> Affine | None:
        groups, changes = defaultdict(list), []
        for column, weight in form.items():
            groups[found[column][0] if column in found else column].append((weight, column))
        for variable, group in groups.items():
            terms = [(weight, problem.term_at(column)) for weight, column in group if column in found]
            is_convex = all(side * weight * term.function.curvature > 0 for weight, term in terms)
            if is_open[variable] and len(terms) > 1 and not is_convex:
                part = Affine.total([(weight, Affine.of_column(column)) for weight, column in group])
                wrapped = editor.add_term(Product(), [part, Affine.of_constant(1.0)], terms[0][1].origin)
                changes += [(1.0, wrapped), (-1.0, part)]
        return Affine.total([(1.0, form), *changes]) if changes else None

    editor.objective = gathered(problem.objective, 1) or problem.objective
    for index in np.flatnonzero(problem.nonlinear_rows).tolist():
        lower, upper = problem.row_lower[index], problem.row_upper[index]
        if (row := gathered(problem.row(index), int(upper < math.inf) - int(lower > -math.inf))) is not None:
            editor.dropped_rows.add(index)
            editor.add_row(row, lower, upper)
    if editor.objective is problem.objective and not editor.is_changed:
        return None
    return Reduction.of_same_variables(editor.finish().problem)


def _is_gathered_sum(term: Term) -> bool:
    return isinstance(term.function, Product) and len(term.arguments[1].columns) == 0


def with_curves(problem: Problem, run: Run) -> Reduction | None:
    """Make one term of each ratio or product that depends on a single variable."""
    found = {
        column: (variable, members)
        for column, (variable, members) in _single_variable_terms(problem).items()
        if variable < problem.size or _is_gathered_sum(problem.term_at(column))
    }
    inner = {member for _, members in found.values() for member in members[:-1]}
    products = {column for column, _ in problem.terms_of(Ratio | Product)}
    wanted = {c: entry for c, entry in found.items() if c not in inner and not products.isdisjoint(entry[1])}
    if not wanted:
        return None
    if (box := propagated_box(problem, rounds=4)) is None:
        return None
    written = interval_box(evaluator_of(problem).layout)
    editor, absorbed, ranges = ProblemEditor(problem), set(), {}
    for column, (variable, members) in wanted.items():
        order, steps = [variable, *members], []
        for count, member in enumerate(members, 1):
            term = problem.term_at(member)
            matrix = np.zeros((len(term.arguments), count))
            for row, argument in zip(matrix, term.arguments, strict=True):
                row[np.searchsorted(order, argument.columns)] = argument.coefficients
            steps.append(Step(term.function, matrix, np.array([a.constant for a in term.arguments])))
        # Only a variable can be given the narrower range on which its curve is known to be defined.
        bounds = written.lower[variable], written.upper[variable]
        ends = (box.lower[variable], box.upper[variable]) if variable < problem.size else bounds
        if (curve := _curve(steps, *ends, bounds)) is None:
            continue
        editor.replaced[column] = editor.add_term(curve, [Affine.of_column(variable)], term.origin)
        ranges[variable] = ends
        if curve.has_pole:
            # Its parts stay, unused, to keep points off the pole.
            continue
        if curve.has_hole:
            # A copy of the term stays, unused, to keep points out of the hole.
            editor.add_term(term.function, term.arguments, term.origin)
        else:
            absorbed.update(members)
    if not ranges:
        return None
    editor.released = absorbed
    for variable in (column for column in ranges if column < problem.size):
        editor.lower[variable], editor.upper[variable] = ranges[variable]
    return editor.result()
