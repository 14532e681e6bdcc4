"""Smooth upper estimates of the largest of several numbers, built from pairs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.core.terms import Curvature, Function


@dataclass(frozen=True)
class SmoothMaximum(Function):
    """The smoothed maximum of two arguments. More are paired off like the rounds of a tournament."""

    epsilon: float
    curvature = Curvature.convex

    def error(self, count: int) -> float:
        """The most by which the result for `count` numbers exceeds their maximum: the paper's beta."""
        raise NotImplementedError

    def _smooth_sign(self, difference: Floats) -> tuple[Floats, Floats]:
        """The smoothed sign of the first argument minus the second, and its derivative."""
        raise NotImplementedError

    def value(self, arguments: Floats) -> Floats:
        return self.express(list(arguments), np)

    def gradient(self, arguments: Floats) -> Floats:
        sign = self._smooth_sign(arguments[0] - arguments[1])[0]
        return np.array([1 + sign, 1 - sign]) / 2

    def hessian(self, arguments: Floats) -> Floats:
        slope = self._smooth_sign(arguments[0] - arguments[1])[1]
        return np.array([[slope, -slope], [-slope, slope]]) / 2

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        return lower.max(0), upper.max(0) + self.error(2)

    def of_all(self, numbers: Floats) -> float:
        while (half := len(numbers) // 2) > 0:
            numbers = np.append(self.value(numbers[: 2 * half].reshape(half, 2).T), numbers[2 * half :])
        return float(numbers[0])


class Entropy(SmoothMaximum):
    """`epsilon * log(sum(exp(y / epsilon)))`, which pairing leaves unchanged."""

    def error(self, count: int) -> float:
        return self.epsilon * math.log(count)

    def _smooth_sign(self, difference: Floats) -> tuple[Floats, Floats]:
        sign = np.tanh(difference / (2 * self.epsilon))
        return sign, (1 - sign * sign) / (2 * self.epsilon)

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        left, right = arguments
        distance = abs(left - right)
        # The exponent is never positive, so nothing overflows. The kinks of the two parts cancel.
        excess = self.epsilon * library.log(1 + library.exp(-distance / self.epsilon))
        return (left + right + distance) / 2 + excess


class Recursive(SmoothMaximum):
    """The function of Chen, Harker, Kanzow and Smale."""

    def error(self, count: int) -> float:
        # Each round adds up to epsilon / 2. The bound that the paper prints is smaller, and does not hold.
        return self.epsilon / 2 * math.ceil(math.log2(count))

    def _smooth_sign(self, difference: Floats) -> tuple[Floats, Floats]:
        root = np.hypot(difference, self.epsilon)
        return difference / root, (self.epsilon / root) ** 2 / root

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        left, right = arguments
        return (left + right + library.sqrt((left - right) ** 2 + self.epsilon**2)) / 2


SMOOTHINGS: dict[str, type[SmoothMaximum]] = {"entropy": Entropy, "recursive": Recursive}
