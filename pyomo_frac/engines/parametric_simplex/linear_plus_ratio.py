"""An objective `linear + top / bottom` over a polyhedron, and its pseudoconcavity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of, with_scales
from pyomo_frac.core.least_squares import refined_solution
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.presolve.rewritings.projective import cone_rows, homogeneous
from pyomo_frac.presolve.structure import AffineRatios
from pyomo_frac.relaxation.linear_region import linear_rows

GENERAL = "general"


def _multiple_of(form: Floats, other: Floats, own: Floats) -> float | None:
    """The factor `a` in `form = a * other + b * own`, or None if there are no such numbers."""
    basis = np.array([other, own]).T
    sizes, factors = np.abs(basis).max(0), refined_solution(basis, form)
    factors[np.abs(factors) * sizes <= NOISE * np.abs(form).max()] = 0.0
    fits = np.abs(form - basis @ factors) <= NOISE * (np.abs(form) + np.abs(basis) @ np.abs(factors))
    return float(factors[0]) if fits.all() else None


def pseudoconcavity_case(ratios: AffineRatios, size: int) -> str:
    """The paper's case "I", "II" or "III" if the negated objective is pseudoconcave, and else `GENERAL`.

    This is Theorem 2.1 of Carosi and Martein. A linear part counts as a ratio with the denominator 1, so
    the same test covers two ratios.
    """
    first = [ratios.linear, Affine.of_constant(1.0)]
    if len(ratios.tops) == 2:
        first = [ratios.tops[0], ratios.bottoms[0]]
    forms = *first, ratios.tops[-1], ratios.bottoms[-1]
    linear, one, top, bottom = (np.append(form.dense(size), form.constant) for form in forms)
    alpha, gamma = _multiple_of(linear, bottom, one), _multiple_of(top, one, bottom)
    holds = [factor is not None and factor >= 0 for factor in (alpha, gamma)]
    if not any(holds):
        return GENERAL
    return "I" if alpha is not None and gamma is not None else "II" if holds[0] else "III"


@dataclass(frozen=True)
class LinearPlusRatio:
    #: The rows and bounds. Its objective is the linear part.
    region: Problem
    top: Affine
    bottom: Affine
    #: Whether the variables are the (y, s) of Charnes and Cooper, which make the first of two ratios linear.
    is_projected: bool

    @staticmethod
    def of(problem: Problem, ratios: AffineRatios) -> LinearPlusRatio:
        size, scales = problem.size, evaluator_of(problem).scales
        if len(ratios.tops) == 1:
            bounds = problem.lower, problem.upper
            region = Problem(*bounds, problem.integer, (), ratios.linear, *linear_rows(problem))
            return LinearPlusRatio(with_scales(region, scales), ratios.tops[0], ratios.bottoms[0], False)
        scales = np.append(scales, 1.0)
        forms = [homogeneous(form, size) for form in (*ratios.tops, *ratios.bottoms)]
        usual = float(power_of_two(np.abs(forms[2].dense(size + 1) * scales).max()))
        linear, top, fixed, bottom = (form.scaled(1 / usual) for form in forms)
        rows, row_lower, row_upper, lower, upper = cone_rows(problem)
        rows = sparse.vstack([rows, stack([fixed], size + 1)[0]], format="csr")
        sides = np.append(row_lower, 1.0), np.append(row_upper, 1.0)
        linear = linear.scaled(1.0, ratios.linear.constant)
        region = Problem(lower, upper, np.zeros(size + 1, dtype=bool), (), linear, rows, *sides)
        return LinearPlusRatio(with_scales(region, scales), top, bottom, True)

    @property
    def linear(self) -> Affine:
        return self.region.objective

    def scaled_value(self, level: float, point: Floats) -> float:
        """The objective times the denominator, at a point whose denominator is `level`."""
        return level * self.linear.at(point) + self.top.at(point)

    def homogeneous(self, vector: Floats, is_ray: bool = False) -> Floats:
        """A point or ray as (y, s): the point y / s of the problem, or its ray y if s is zero."""
        return vector if self.is_projected else np.append(vector, 0.0 if is_ray else 1.0)
