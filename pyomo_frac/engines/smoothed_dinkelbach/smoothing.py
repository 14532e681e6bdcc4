"""Smooth overestimators of the largest of several numbers.

With a small epsilon their formulas are nearly as sharp as the maximum, and Newton steps stall on them. So an
NLP solver gets their epigraphs instead, in extra variables in which every function is gently curved.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Origin
from pyomo_frac.core.terms import Exp

# Beyond this size, the exponential of an extra variable is lost in rounding.
_MAX_EXPONENT = 40.0


def _add_below(editor: ProblemEditor, level: Affine, *summands: tuple[float, Affine]) -> None:
    editor.add_row(Affine.total([*summands, (-1.0, level)]), -math.inf, 0.0)


@dataclass(frozen=True)
class ExactMaximum:
    """The maximum itself. Subclasses smooth it by `epsilon`."""

    epsilon: float

    def error(self, count: int) -> float:
        """The most by which the result for `count` numbers exceeds their maximum: the paper's beta."""
        return 0.0

    def of_all(self, numbers: Floats) -> float:
        return float(numbers.max())

    def add_epigraph(self, editor: ProblemEditor, forms: list[Affine]) -> Affine:
        """Add variables and rows, and return a form t whose least value is the result for `forms`."""
        level = editor.add_variable()
        for form in forms:
            _add_below(editor, level, (1.0, form))
        return level


class Entropy(ExactMaximum):
    """`epsilon * log(sum(exp(y / epsilon)))`."""

    def error(self, count: int) -> float:
        return self.epsilon * math.log(count)

    def of_all(self, numbers: Floats) -> float:
        largest = numbers.max()
        return float(largest + self.epsilon * np.logaddexp.reduce((numbers - largest) / self.epsilon))

    def add_epigraph(self, editor: ProblemEditor, forms: list[Affine]) -> Affine:
        """y - epsilon u <= t for each y, and sum(exp(u)) <= 1."""
        level, shares = editor.add_variable(), []
        for form in forms:
            exponent = editor.add_variable(-_MAX_EXPONENT, 1.0)
            _add_below(editor, level, (1.0, form), (-self.epsilon, exponent))
            shares.append((1.0, editor.add_term(Exp(), [exponent], Origin())))
        editor.add_row(Affine.total(shares), -math.inf, 1.0)
        return level


class Recursive(ExactMaximum):
    """(a + b + hypot(a - b, epsilon)) / 2, of Chen, Harker, Kanzow and Smale, on pairs as in a tournament."""

    def error(self, count: int) -> float:
        # Each round adds up to epsilon / 2. The bound that the paper prints is smaller, and does not hold.
        return self.epsilon / 2 * math.ceil(math.log2(count))

    def of_all(self, numbers: Floats) -> float:
        while (paired := len(numbers) // 2 * 2) > 0:
            a, b = numbers[:paired:2], numbers[1:paired:2]
            numbers = np.append((a + b + np.hypot(a - b, self.epsilon)) / 2, numbers[paired:])
        return float(numbers[0])

    def _add_pair(self, editor: ProblemEditor, pair: list[Affine]) -> Affine:
        """t - a >= exp(u) epsilon / 2 and t - b >= exp(-u) epsilon / 2."""
        level, exponent = editor.add_variable(), editor.add_variable(-_MAX_EXPONENT, _MAX_EXPONENT)
        for form, sign in zip(pair, (1.0, -1.0), strict=True):
            margin = editor.add_term(Exp(), [exponent.scaled(sign)], Origin())
            _add_below(editor, level, (1.0, form), (self.epsilon / 2, margin))
        return level

    def add_epigraph(self, editor: ProblemEditor, forms: list[Affine]) -> Affine:
        while (paired := len(forms) // 2 * 2) > 0:
            forms = [self._add_pair(editor, forms[i : i + 2]) for i in range(0, paired, 2)] + forms[paired:]
        return forms[0]


SMOOTHINGS: dict[str, type[ExactMaximum]] = {"entropy": Entropy, "recursive": Recursive}
