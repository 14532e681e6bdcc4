"""Finds the columns and forms that have a logarithm: those of one sign that are zero at no feasible point."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Affine, Problem, Term
from pyomo_frac.core.terms import Domain, Exp, Maximum, Power, Product, Ratio

_MOST_ROUNDS = 30


class Signs:
    """What holds at every point of a `box` at which all terms are defined and all `rows` are at most zero."""

    def __init__(self, problem: Problem, box: Box, rows: list[Affine], negative: Affine | None) -> None:
        """The form `negative` is assumed to be below zero."""
        self._problem, self._box = problem, box
        lower, upper = box.lower[: problem.width], box.upper[: problem.width]
        #: 1 for a column that is never negative, -1 for one that is never positive, and else 0.
        self.of_columns = np.where(lower >= 0, 1.0, np.where(upper <= 0, -1.0, 0.0))
        self.is_nonzero = (lower > 0) | (upper < 0)
        self._signs: dict[object, float] = {}
        self._nonzero_forms: set[object] = set()
        if negative is not None:
            self.note(negative, -1.0, is_nonzero=True)
        self._rows = rows
        self.deduce()

    def deduce(self) -> None:
        terms = list(enumerate(self._problem.terms, self._problem.size))
        for _ in range(_MOST_ROUNDS):
            before = self._known()
            for column, term in terms:
                self._forwards(column, term)
            self._rows = [row for row in self._rows if not self._has_used(row)]
            for column, term in reversed(terms):
                self._backwards(column, term)
            if self._known() == before:
                break

    def _known(self) -> int:
        return int(np.count_nonzero(self.of_columns) + self.is_nonzero.sum()) + len(self._nonzero_forms)

    def summands(self, form: Affine) -> Floats:
        """The sign of each summand, or 0 if it is unknown. A constant comes last."""
        signs = np.sign(form.coefficients) * self.of_columns[form.columns]
        return np.append(signs, np.sign(form.constant)) if form.constant else signs

    def sign(self, form: Affine) -> float:
        signs = self.summands(form)
        if len(signs) and (signs == signs[0]).all() and signs[0]:
            return float(signs[0])
        least, most = form.interval(self._box.lower, self._box.upper)
        return self._signs.get(form.key, 1.0 if least >= 0 else -1.0 if most <= 0 else 0.0)

    def is_never_zero(self, form: Affine) -> bool:
        if form.key in self._nonzero_forms:
            return True
        signs = self.summands(form)
        if len(signs) == 1 or abs(signs.sum()) == len(signs):
            return bool(form.constant or self.is_nonzero[form.columns].any())
        least, most = form.interval(self._box.lower, self._box.upper)
        return least > 0 or most < 0

    def note(self, form: Affine, sign: float, is_nonzero: bool) -> None:
        """Keep a fact about a form, and pass it to the one summand that can account for it."""
        if sign:
            self._signs[form.key] = sign
        if is_nonzero:
            self._nonzero_forms.add(form.key)
        signs = self.summands(form)
        others = np.flatnonzero(signs != -sign) if sign else np.arange(len(signs))
        if len(others) == 1 and others[0] < len(form.columns):
            column = form.columns[others[0]]
            self.is_nonzero[column] |= is_nonzero
            self.of_columns[column] = self.of_columns[column] or sign * np.sign(form.coefficients[others[0]])

    def _has_used(self, row: Affine) -> bool:
        """In `a + b - c <= 0`, c is positive if a is. True once the row has nothing more to tell."""
        if self.is_nonzero[row.columns].all() and self.of_columns[row.columns].all():
            return True
        is_positive = self.summands(row)[: len(row.columns)] > 0
        self.note(row, -1.0, is_nonzero=False)
        if row.constant > 0 or self.is_nonzero[row.columns[is_positive]].any():
            rest = Affine(row.columns[~is_positive], row.coefficients[~is_positive], min(row.constant, 0.0))
            self.note(rest, -1.0, is_nonzero=True)
        return False

    def _forwards(self, column: int, term: Term) -> None:
        if self.of_columns[column] and self.is_nonzero[column]:
            return
        function, signs = term.function, np.array(list(map(self.sign, term.arguments)))
        nonzero = np.array(list(map(self.is_never_zero, term.arguments)))
        if isinstance(function, Product | Ratio):
            sign, is_nonzero = signs.prod(), bool(nonzero.all())
        elif isinstance(function, Power | Exp):
            sign, is_nonzero = 1.0, nonzero[0] or isinstance(function, Exp)
        elif isinstance(function, Maximum):
            sign = signs.max()
            is_nonzero = bool(nonzero.all() if sign < 0 else (nonzero & (signs > 0)).any())
        else:
            return
        self.of_columns[column] = self.of_columns[column] or sign
        self.is_nonzero[column] |= is_nonzero

    def _backwards(self, column: int, term: Term) -> None:
        function, last = term.function, term.arguments[-1]
        if isinstance(function, Ratio):
            self.note(last, 1.0 if function.positive else self.sign(last), is_nonzero=True)
        elif function.domain in (Domain.positive, Domain.nonnegative):
            self.note(last, 1.0, is_nonzero=function.domain is Domain.positive)
        if not self.is_nonzero[column]:
            return
        sign = self.of_columns[column]
        if isinstance(function, Product | Ratio):
            for form, other in (term.arguments, term.arguments[::-1]):
                self.note(form, self.sign(form) or sign * self.sign(other), is_nonzero=True)
        elif isinstance(function, Power):
            self.note(last, self.sign(last), is_nonzero=True)
        elif isinstance(function, Maximum) and sign < 0:
            for form in term.arguments:
                self.note(form, -1.0, is_nonzero=True)
