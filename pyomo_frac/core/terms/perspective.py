"""The perspective of a convex or concave function, which has the same curvature."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms.base import Curvature, Cuts, Domain, Function, finite_range, lines, multiply
from pyomo_frac.core.terms.exponential import Exp, Log
from pyomo_frac.core.terms.power import Power
from pyomo_frac.core.terms.ratio import Ratio
from pyomo_frac.core.tolerances import EPSILON

_RATIO = Ratio(positive=True)
# Tangents touch only where u/s is within this factor of its usual size, to keep the LP well scaled.
_MAX_RATIO_FACTOR = 1e9


@dataclass(frozen=True)
class Perspective(Function):
    """s f(u/s) for s > 0, such as u**2/s or s log(u/s). Only its convex side has a relaxation."""

    inner: Power | Log | Exp
    #: False if the bounds keep s away from zero.
    has_pole: bool = True

    @property
    def curvature(self) -> Curvature:
        return self.inner.curvature

    @property
    def domain(self) -> Domain:
        return Domain.positive if self.has_pole else Domain.everywhere

    def value(self, arguments: Floats) -> Floats:
        return arguments[1] * self.inner.value(_RATIO.value(arguments)[None])

    def _slopes_at(self, ratios: Floats) -> Floats:
        values = self.inner.value(ratios[None])
        if isinstance(self.inner, Power):
            by_s = (1 - self.inner.exponent) * values
        else:
            by_s = values - 1 if isinstance(self.inner, Log) else values * (1 - ratios)
        return np.array([self.inner.gradient(ratios[None])[0], by_s])

    def gradient(self, arguments: Floats) -> Floats:
        return self._slopes_at(_RATIO.value(arguments))

    def hessian(self, arguments: Floats) -> Floats:
        ratios = _RATIO.value(arguments)
        direction = np.array([np.ones_like(ratios), -ratios])
        return self.inner.hessian(ratios[None]) / arguments[1] * direction * direction[:, None]

    def _ratios(self, lower: Floats, upper: Floats) -> Bounds:
        least, most = _RATIO.interval(lower, upper)
        return np.maximum(least, self.inner.start)[None] + 0.0, np.maximum(most, self.inner.start)[None] + 0.0

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        least, most = self._ratios(lower, upper)
        values = self.inner.interval(least - 2 * EPSILON * np.abs(least), most + 2 * EPSILON * np.abs(most))
        return multiply(np.maximum(lower[1], 0.0), upper[1], *values)

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        """Both slopes are monotone on each side of a ratio of zero."""
        least, most = self._ratios(lower, upper)
        ends = np.array([self._slopes_at(at[0]) for at in (least, most, np.clip(0.0, least, most))])
        is_known = ~np.isnan(ends).any(0)
        return np.where(is_known, ends.min(0), -np.inf), np.where(is_known, ends.max(0), np.inf)

    def tangents(self, arguments: Floats, lower: Floats, upper: Floats, side: int) -> Cuts | None:
        """A tangent passes through the origin, and touches along a whole ray."""
        if side != self.curvature:
            return None
        sizes = np.maximum(-lower, upper)
        usual = np.where(np.isfinite(sizes).all(0) & (sizes > 0).all(0), sizes[0] / sizes[1], 1.0)
        ratios = np.nan_to_num(arguments[0] / np.maximum(arguments[1], 0.0), nan=1.0) / usual
        most = _MAX_RATIO_FACTOR
        ratios = usual * np.clip(ratios, 1 / most if self.inner.restricts else -most, most)
        return lines(self._slopes_at(ratios)[None], np.zeros((1, len(ratios))), side)

    def first_tangents(self, lower: Floats, upper: Floats) -> list[Floats]:
        left, right = finite_range(lower, upper)
        return [np.array([left[0] + share * (right - left)[0], right[1]]) for share in (0.02, 0.3, 1.0)]

    def natural_size(self, scales: Floats) -> Floats:
        return scales[1] * self.inner.natural_size((scales[0] / scales[1])[None])

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        return arguments[1] * self.inner.express([arguments[0] / arguments[1]], library)
