"""Polar coordinates around a corner at which ratios are 0/0, such as x/(x + y) at the origin.

However small a box at that corner is, each ratio takes all its values in it, so no search closes the gap.
With x = corner + radius * u and sum(|u|) = 1, a ratio of degrees a and b is radius**(a - b) * n(u)/d(u).
"""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of, scales_of
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction
from pyomo_frac.core.terms import Absolute, Power, Product, Ratio
from pyomo_frac.presolve.homogeneity import Homogeneity
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.run.state import Run

# Each variable of the corner adds a product, which outweighs the gain when there are many.
_MOST_VARIABLES, _MOST_RATIOS = 8, 40


def _corner_of(problem: Problem, denominator: Affine) -> dict[int, float]:
    """The point at which a denominator would vanish: zero, or with a constant in it an end of each range."""
    columns = np.array(problem.variables_in(denominator), dtype=int)
    lower, upper = problem.lower[columns], problem.upper[columns]
    is_shifted = problem.is_affine(denominator) and denominator.constant != 0
    ends = np.where(denominator.coefficients > 0, lower, upper) if is_shifted else np.clip(0.0, lower, upper)
    return dict(zip(columns.tolist(), ends.tolist(), strict=True))


def _candidate_corners(problem: Problem, ratios: list[int]) -> list[dict[int, float]]:
    """That of each ratio, and their unions where they overlap. The largest come first."""
    corners = [_corner_of(problem, problem.term_at(column).arguments[1]) for column in ratios]
    unions = []
    for corner in corners:
        for other in corners * 2:
            shared = corner.keys() & other.keys()
            if shared and all(corner[j] == other[j] for j in shared):
                corner = corner | other
        unions.append(corner)
    distinct = {tuple(sorted(corner.items())) for corner in unions + corners}
    return [dict(corner) for corner in sorted(distinct, key=lambda corner: (-len(corner), corner))]


def with_polar_coordinates(problem: Problem, run: Run) -> Reduction | None:
    if not any(term.function == Ratio(positive=True) for term in problem.terms):
        return None
    is_used = problem.used_columns()
    ratios = [
        column
        for column, term in enumerate(problem.terms, problem.size)
        if term.function == Ratio(positive=True) and is_used[column]
    ]
    ranges = Ranges(problem, run)
    for corner in _candidate_corners(problem, ratios) if len(ratios) <= _MOST_RATIOS else ():
        variables, centre = np.array(list(corner), dtype=int), np.array(list(corner.values()))
        if not (1 < len(corner) <= _MOST_VARIABLES and np.isfinite(centre).all()):
            continue
        degrees = Homogeneity(problem, variables, centre)
        singular = [c for c in ratios if degrees.of_columns[c] >= 0 and degrees.vanishes(c)]
        if _pays(problem, singular, is_used) and _is_reachable(ranges, variables, centre):
            return _Polar(problem, degrees, variables, centre).rewritten(singular)
    return None


def _pays(problem: Problem, singular: list[int], is_used: Mask) -> bool:
    """One affine ratio has an exact range on linear rows, and such ratios alone suit a projection."""
    if any(not problem.is_affine(form) for c in singular for form in problem.term_at(c).arguments):
        return True
    has_linear_part = (problem.objective.columns < problem.size).any()
    has_more = has_linear_part or is_used[problem.size :].sum() > len(singular)
    is_alone = len(singular) < 2 and not (singular and problem.nonlinear_rows.any())
    return not is_alone and bool(has_more or problem.integer.any())


def _is_reachable(ranges: Ranges, variables: Ints, centre: Floats) -> bool:
    """Whether the linear rows come arbitrarily near the corner, which integers cannot."""
    problem = ranges.problem
    weights = _signs(problem, variables, centre) / scales_of(problem)[variables]
    distance = Affine.of_entries(variables, weights, -float(weights @ centre))
    return not (problem.integer[variables].any() or ranges.by_linear_rows(distance).bound > 0)


def _signs(problem: Problem, variables: Ints, centre: Floats) -> Floats:
    """The way in which each variable can leave the corner: 1 up, -1 down, and 0 for both or neither."""
    return (problem.upper[variables] > centre) * 1.0 - (problem.lower[variables] < centre)


class _Polar:
    def __init__(self, problem: Problem, degrees: Homogeneity, variables: Ints, centre: Floats) -> None:
        self._problem, self._degrees, self._variables, self._centre = problem, degrees, variables, centre
        self._editor = editor = ProblemEditor(problem)
        self._scales, self._signs = scales_of(problem)[variables], _signs(problem, variables, centre)
        reach = np.maximum(centre - problem.lower[variables], problem.upper[variables] - centre)
        self._radius = editor.add_variable(0.0, float((reach / self._scales).sum()))
        self._directions = [editor.add_variable(-1.0 * (s <= 0), 1.0 * (s >= 0)) for s in self._signs]
        #: Each homogeneous column as a function of the direction alone.
        self._at_unit_radius: dict[int, Affine] = dict(
            zip(variables.tolist(), map(Affine.scaled, self._directions, self._scales), strict=True)
        )

    def _of_direction(self, form: Affine) -> Affine:
        """A homogeneous form at the radius 1."""
        if self._degrees.of_form(form) == 0:
            # Its ratios are replaced wherever they occur.
            return form
        parts = []
        for column, weight in zip(form.columns.tolist(), form.coefficients.tolist(), strict=True):
            if column not in self._at_unit_radius:
                term = self._problem.term_at(column)
                arguments = list(map(self._of_direction, term.arguments))
                self._at_unit_radius[column] = self._editor.add_term(term.function, arguments, term.origin)
            parts.append((weight, self._at_unit_radius[column]))
        return Affine.total(parts)

    def _times_radius(self, form: Affine, power: float, origin: Origin) -> Affine:
        if power == 0:
            return form
        factor = self._radius if power == 1 else self._editor.add_term(Power(power), [self._radius], origin)
        return self._editor.add_term(Product(), [factor, form], origin)

    def _replace_ratio(self, column: int) -> None:
        term = self._problem.term_at(column)
        bottom = term.arguments[1]
        grows_with_all = np.array_equal(bottom.columns, self._variables) and (
            (bottom.coefficients * self._signs > 0).all()
        )
        function = Ratio(positive=True, has_pole=not grows_with_all)
        ratio = self._editor.add_term(function, list(map(self._of_direction, term.arguments)), term.origin)
        degree = self._degrees.of_columns[column]
        self._editor.replaced[column] = self._times_radius(ratio, degree, term.origin)

    def _replace_variables(self, origin: Origin) -> None:
        problem, editor, sizes = self._problem, self._editor, []
        for place, variable in enumerate(self._variables.tolist()):
            direction, sign = self._directions[place], self._signs[place]
            moved = self._times_radius(direction, 1, origin).scaled(self._scales[place], self._centre[place])
            editor.replaced[variable] = moved
            lower = -math.inf if sign > 0 else problem.lower[variable]
            upper = math.inf if sign < 0 else problem.upper[variable]
            if lower > -math.inf or upper < math.inf:
                editor.add_row(moved, lower, upper)
            sizes.append(direction.scaled(sign) if sign else editor.add_term(Absolute(), [direction], origin))
        editor.add_row(Affine.total([(1.0, size) for size in sizes]), 1.0, 1.0)
        # This term stays, unused, to keep points off the corner itself.
        editor.add_term(Ratio(positive=True), [self._radius, self._radius], origin)

    def rewritten(self, singular: list[int]) -> Reduction:
        problem, variables = self._problem, self._variables
        for column in singular:
            self._replace_ratio(column)
        self._replace_variables(problem.term_at(singular[0]).origin)
        polar, forms, _ = self._editor.finish([Affine.of_column(variable) for variable in variables])
        kept = np.setdiff1d(np.arange(problem.size), variables)

        def restore(y: Floats) -> Floats:
            x, lifted = np.empty(problem.size), evaluator_of(polar).lift(y)
            x[kept], x[variables] = y[: len(kept)], [form.at(lifted) for form in forms]
            return x

        def reduce(x: Floats) -> Floats:
            steps = (x[variables] - self._centre) / self._scales
            radius = np.abs(steps).sum()
            return np.concatenate([x[kept], [radius], steps / (radius or 1.0)])

        return Reduction(polar, restore, reduce)
