"""Reads an objective as ratios of sums of absolute values, in dense arrays over a polytope."""

import numpy as np

from pyomo_frac.core.absolute_values import as_absolute
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.relaxation.dense.polytope import Polytope
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run


class AbsoluteRatios:
    """The objective is `offset + scale * level`, with `level = weights @ (numerators / denominators) + rest`.

    The numerators, the denominators and the rest are the forms `affine @ z + factors @ abs(arguments @ z)`.
    """

    def __init__(self, problem: Problem, polytope: Polytope, run: Run) -> None:
        """For a problem whose terms are absolute values of affine forms, and ratios that are not nested."""
        terms = enumerate(map(as_absolute, problem.terms), problem.size)
        absolute = {column: term for column, term in terms if term is not None}
        goal, places = problem.objective, {column: place for place, column in enumerate(absolute)}
        is_ratio = (goal.columns >= problem.size) & ~np.isin(goal.columns, list(absolute))
        weights, count = goal.coefficients[is_ratio], int(is_ratio.sum())
        tops, bottoms = zip(*(problem.term_at(c).arguments for c in goal.columns[is_ratio]), strict=True)
        rest = Affine(goal.columns[~is_ratio], goal.coefficients[~is_ratio], goal.constant)
        forms, factors = [*tops, *bottoms, rest], np.zeros((2 * count + 1, len(absolute)))
        for index, (form, row) in enumerate(zip(forms, factors, strict=True)):
            first = np.searchsorted(form.columns, problem.size)
            parts = [(1.0, Affine(form.columns[:first], form.coefficients[:first], form.constant))]
            for column, weight in zip(form.columns[first:].tolist(), form.coefficients[first:], strict=True):
                row[places[column]] = weight * absolute[column].weight
                parts.append((weight, absolute[column].rest))
            forms[index] = Affine.total(parts)
        for index, (top, row) in enumerate(zip(forms[:count], factors, strict=False)):
            # The search needs numerators that are not negative.
            if row.sum() < 0 or (not row.any() and top.interval(problem.lower, problem.upper)[1] <= 0):
                forms[index], factors[index], weights[index] = top.scaled(-1), -row, -weights[index]

        self.polytope, self.count, self.offset = polytope, count, forms[-1].constant
        forms[-1] = forms[-1].scaled(1, -self.offset)
        affine, affine_sizes = polytope.forms(forms)
        self.arguments, argument_sizes = polytope.forms([term.form for term in absolute.values()])
        # A form that cancels to zero in z still has the rounding of its summands.
        affine_sizes *= [len(form.columns) > 0 or form.constant != 0 for form in forms]
        factors *= argument_sizes
        totals = affine_sizes + np.abs(factors).sum(1)
        sizes = power_of_two(totals)
        weights = weights * sizes[:count] / sizes[count:-1]
        self.scale = sizes[-1] = float(power_of_two(max(np.abs(weights).max(), totals[-1])))
        self.weights: Floats = weights / self.scale
        self.affine, self.factors = affine * (affine_sizes / sizes)[:, None], factors / sizes[:, None]
        relaxation = Relaxation(problem, run.resources, bottoms)
        least = [relaxation.minimize(d.dense(len(relaxation.cost))).plus(d.constant).bound for d in bottoms]
        self.least_denominators = np.array(least) / sizes[count:-1]

        #: Whether nothing but a constant is added to a single ratio.
        self.is_one_ratio = count == 1 and not (self.affine[-1].any() or self.factors[-1].any())
        #: 1 for each form whose growth lowers the objective, and -1 for the others.
        self.directions = np.concatenate([-np.sign(self.weights), np.sign(self.weights), [-1.0]])
        #: The absolute values whose growth can lower the objective. Only these need branching.
        self.concave = np.flatnonzero((self.directions[:, None] * self.factors > 0).any(0))
        #: The positive factors that those have in `directions * forms`.
        self.gains = np.maximum(self.directions[:, None] * self.factors[:, self.concave], 0.0)

    def forms_at(self, z: Floats) -> Floats:
        return self.affine @ z + self.factors @ np.abs(self.arguments @ z)

    def level_of(self, forms: Floats) -> float:
        return float(self.weights @ (forms[: self.count] / forms[self.count : -1]) + forms[-1])
