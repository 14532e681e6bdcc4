"""Ratios of sums of absolute values, as dense arrays over a polytope."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.problem import Affine
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.relaxation.dense.polytope import Polytope


class AbsoluteRatios(NamedTuple):
    """The objective `weights @ (numerators / denominators) + rest`.

    Form r of the numerators, the denominators and the rest is `affine[r] + factors[r] @ abs(kinks)`.
    """

    weights: Floats
    affine: Sequence[Affine]
    factors: Floats
    kinks: Sequence[Affine]
    #: A positive lower bound on each denominator.
    least_denominators: Floats


@dataclass(frozen=True)
class DenseRatios:
    """The same in scaled columns z. The objective is `offset + scale * level`."""

    polytope: Polytope
    weights: Floats
    affine: Floats
    factors: Floats
    kinks: Floats
    least_denominators: Floats
    scale: float
    offset: float

    @staticmethod
    def of(ratios: AbsoluteRatios, polytope: Polytope) -> DenseRatios:
        count, rest = len(ratios.weights), ratios.affine[-1]
        affine, affine_sizes = polytope.forms([*ratios.affine[:-1], rest.scaled(1, -rest.constant)])
        kinks, kink_sizes = polytope.forms(ratios.kinks)
        # A form that cancels to zero in z still has the rounding of its summands.
        is_present = [len(form.columns) > 0 or form.constant != 0 for form in ratios.affine[:-1]]
        affine_sizes = affine_sizes * np.array([*is_present, len(rest.columns) > 0])
        factors = ratios.factors * kink_sizes
        totals = affine_sizes + np.abs(factors).sum(1)
        sizes = power_of_two(totals)
        weights = ratios.weights * sizes[:count] / sizes[count:-1]
        scale = sizes[-1] = float(power_of_two(max(np.abs(weights).max(), totals[-1])))
        return DenseRatios(
            polytope,
            weights / scale,
            affine * (affine_sizes / sizes)[:, None],
            factors / sizes[:, None],
            kinks,
            ratios.least_denominators / sizes[count:-1],
            scale,
            rest.constant,
        )

    @property
    def count(self) -> int:
        return len(self.weights)

    @cached_property
    def is_one_ratio(self) -> bool:
        """Whether nothing but a constant is added to a single ratio."""
        return self.count == 1 and not (self.affine[-1].any() or self.factors[-1].any())

    @cached_property
    def pushes(self) -> Floats:
        """1 for each form that the objective would like to be large, and -1 for the others."""
        return np.concatenate([-np.sign(self.weights), np.sign(self.weights), [-1.0]])

    @cached_property
    def concave(self) -> Ints:
        """The kinks that the objective would like to be large in some form. Only these need branching."""
        return np.flatnonzero((self.pushes[:, None] * self.factors > 0).any(0))

    @cached_property
    def gains(self) -> Floats:
        """What each concave kink adds to each form, in the direction of its push."""
        return np.maximum(self.pushes[:, None] * self.factors[:, self.concave], 0.0)

    def forms_at(self, z: Floats) -> Floats:
        return self.affine @ z + self.factors @ np.abs(self.kinks @ z)

    def level_of(self, forms: Floats) -> float:
        count = self.count
        return float(self.weights @ (forms[:count] / forms[count:-1]) + forms[-1])
