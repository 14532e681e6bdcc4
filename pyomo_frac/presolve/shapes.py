"""Replaces terms by others of equal value whose relaxation is tighter. The variables stay the same."""

import math
from collections import defaultdict

import numpy as np

from pyomo_frac.evaluation import evaluator
from pyomo_frac.problem import Affine, Problem
from pyomo_frac.rewriting import Draft
from pyomo_frac.search.box import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.search.relaxation import column_units
from pyomo_frac.terms import BinarySum, Curve, Power, Product, Ratio, Step, Univariate

_LONGEST_CURVE = 12
# Sums of many terms in binaries are split in about this many parts, each with rows of its own.
_BINARY_PARTS = 25


def _finished(draft: Draft) -> Problem:
    return draft.finish().problem if draft.is_changed else draft.problem


def with_reciprocals(problem: Problem) -> Problem:
    """(a d + b) / d is a + b / d, which is convex or concave in d."""
    draft, reciprocals = Draft(problem), {}
    for column, term in enumerate(problem.terms, problem.size):
        if not isinstance(term.function, Ratio) or len(term.arguments[1].columns) == 0:
            continue
        top, bottom = term.arguments
        slope = 0.0
        if len(top.columns):
            slope = top.coefficients[0] / bottom.coefficients[0]
            if (
                top.key[0] != bottom.key[0]
                or not (
                    abs(top.coefficients - slope * bottom.coefficients) <= 1e-15 * abs(top.coefficients)
                ).all()
            ):
                continue
        rest = top.constant - slope * bottom.constant
        if abs(rest) <= 1e-15 * abs(top.constant):
            rest = 0.0
        if bottom.key not in reciprocals and (rest or term.function.restricts):
            reciprocals[bottom.key] = draft.add_term(Power(-1.0), [bottom], term.origin)
        draft.replaced[column] = (
            reciprocals[bottom.key].scaled(rest, slope) if rest else Affine.of_constant(slope)
        )
    return _finished(draft)


def with_shared_squares(problem: Problem) -> Problem:
    """Expand (a x + b)**2 where one variable has many such squares, so that they share x**2."""
    groups = defaultdict(list)
    for column, term in enumerate(problem.terms, problem.size):
        base = term.arguments[0]
        if term.function == Power(2.0) and len(base.columns) == 1 and problem.is_affine(base):
            variable = int(base.columns[0])
            ends = problem.lower[variable], problem.upper[variable]
            # Far from zero, the expansion would cancel away its own accuracy.
            if (
                max(-ends[0], ends[1], abs(base.constant / base.coefficients[0]))
                <= 2 * (ends[1] - ends[0])
                < math.inf
            ):
                groups[variable].append(column)
    draft = Draft(problem)
    for variable, columns in groups.items():
        if len(columns) >= 3:
            x = Affine.of_column(variable)
            square = draft.add_term(Power(2.0), [x], problem.term_at(columns[0]).origin)
            for column in columns:
                base = problem.term_at(column).arguments[0]
                a, b = base.coefficients[0], base.constant
                draft.replaced[column] = Affine.total([(a * a, square), (2 * a * b, x)], b * b)
    return _finished(draft)


def _single_variable_terms(problem: Problem) -> dict[int, tuple[int, list[int]]]:
    """For each short composition of one variable: the variable, and the terms that it is made of."""
    found: dict[int, tuple[int, list[int]]] = {}
    for column, term in enumerate(problem.terms, problem.size):
        if not isinstance(term.function, Univariate | Ratio | Product):
            continue
        if any(len(argument.columns) > _LONGEST_CURVE for argument in term.arguments):
            continue
        inputs = {c for argument in term.arguments for c in argument.columns.tolist()}
        parts = [(c, []) if c < problem.size else found.get(c, (-1, [])) for c in inputs]
        variables, members = {variable for variable, _ in parts}, {m for _, inner in parts for m in inner}
        if len(variables) == 1 and -1 not in variables and len(members) < _LONGEST_CURVE:
            found[column] = variables.pop(), [*sorted(members), column]
    return found


def _curve(steps: list[Step], lower: float, upper: float, bounds: tuple[float, float]) -> Curve | None:
    """The curve of some steps if it is defined on a range, with a hole wherever it is 0/0."""
    bottoms = [(s.matrix[1], s.offsets[1]) for s in steps if isinstance(s.function, Ratio)]
    zeros = [-offset / row[0] + 0.0 for row, offset in bottoms if row[0] and not row[1:].any()]
    holes = filter(math.isfinite, [*zeros, *bounds, 0.0] if bottoms else [])
    curves = [curve for hole in holes if (curve := Curve(steps, hole)).has_hole]
    return next((curve for curve in (*curves, Curve(steps)) if curve.is_defined(lower, upper)), None)


def with_curves(problem: Problem) -> Problem:
    """Make one term of each ratio or product that depends on a single variable."""
    found = _single_variable_terms(problem)
    inner = {member for _, members in found.values() for member in members[:-1]}
    wanted = {
        column: entry
        for column, entry in found.items()
        if column not in inner and any(len(problem.term_at(member).arguments) == 2 for member in entry[1])
    }
    if not wanted:
        return problem
    judge = evaluator(problem)
    box = interval_box(judge.layout)
    if not Propagator(
        judge.layout, linear_system(judge.layout), column_units(judge, box), ROOT_ENTRIES
    ).narrow(box, math.inf, 4):
        return problem
    draft, absorbed, ranges = Draft(problem), set(), {}
    for column, (variable, members) in wanted.items():
        order, steps = [variable, *members], []
        for count, member in enumerate(members, 1):
            term = problem.term_at(member)
            matrix = np.zeros((len(term.arguments), count))
            for row, argument in zip(matrix, term.arguments, strict=True):
                row[np.searchsorted(order, argument.columns)] = argument.coefficients
            steps.append(Step(term.function, matrix, np.array([a.constant for a in term.arguments])))
        ends = box.lower[variable], box.upper[variable]
        if (curve := _curve(steps, *ends, (problem.lower[variable], problem.upper[variable]))) is None:
            continue
        draft.replaced[column] = draft.add_term(curve, [Affine.of_column(variable)], term.origin)
        ranges[variable] = ends
        if curve.has_hole:
            # A copy of the term stays, unused, to keep points out of the hole.
            draft.add_term(term.function, term.arguments, term.origin)
        else:
            absorbed.update(members)
    if not ranges:
        return problem
    draft.released = absorbed
    for variable, ends in ranges.items():
        draft.lower[variable], draft.upper[variable] = ends
    return draft.finish().problem


def with_binary_sums(problem: Problem) -> Problem:
    """Gather the convex summands of the objective that are functions of a weighted count of binaries."""
    is_binary = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    if not is_binary.any():
        return problem
    groups = defaultdict(list)
    for column, weight in zip(
        problem.objective.columns.tolist(), problem.objective.coefficients, strict=True
    ):
        if column >= problem.size and isinstance(function := problem.term_at(column).function, Univariate):
            form = problem.term_at(column).arguments[0]
            if weight * function.curvature > 0 and problem.is_affine(form) and is_binary[form.columns].all():
                ends = form.constant + np.array(
                    [[np.minimum(form.coefficients, 0).sum(), np.maximum(form.coefficients, 0).sum()]]
                )
                if np.isfinite([function.value(ends), function.gradient(ends)[0]]).all():
                    groups[function].append((column, weight, form))
    draft, cost = Draft(problem), problem.objective.dense(problem.width)
    sums = []
    for function, members in groups.items():
        step = math.ceil(len(members) / _BINARY_PARTS)
        for first in range(0, len(members), step):
            columns, weights, forms = zip(*members[first : first + step], strict=True)
            support = np.unique(np.concatenate([form.columns for form in forms]))
            matrix = np.array([form.dense(problem.size)[support] for form in forms])
            total = BinarySum(
                function, np.array(weights), matrix, np.array([form.constant for form in forms])
            )
            arguments = [Affine.of_column(variable) for variable in support]
            sums.append((1.0, draft.add_term(total, arguments, problem.term_at(columns[0]).origin)))
            cost[list(columns)] = 0.0
            draft.released.update(columns)
    draft.objective = Affine.total([(1.0, Affine.of_dense(cost, problem.objective.constant)), *sums])
    return draft.finish().problem if sums else problem
