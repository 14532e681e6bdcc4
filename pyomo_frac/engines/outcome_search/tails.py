"""Closes an open range where all that depends on the variable dies away, as demand does at high prices."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Exp, Power, Product, Ratio
from pyomo_frac.engines.outcome_search.partition import Partition, supports_of

# A range ends where each summand is below this, and below this share of its size at the start.
_LOG_NEGLIGIBLE = math.log(1e-11)
_MOST_DOUBLINGS = 70


class _Majorant(NamedTuple):
    """`exp(log_factor) * x**power * exp(-rate * x)`, an upper bound on a column's size for all x >= 1."""

    log_factor: float
    power: float = 0.0
    rate: float = 0.0

    def times(self, other: "_Majorant") -> "_Majorant":
        return _Majorant(*np.add(self, other))

    def log_beyond(self, x: float) -> float:
        """The logarithm of an upper bound on all of its values from x on."""
        is_falling = self.rate >= 0 and self.power <= self.rate * x
        return self.log_factor + self.power * math.log(x) - self.rate * x if is_falling else math.inf


_UNKNOWN = _Majorant(math.inf)


class _Tail:
    """The majorants in one variable. `box` has the ranges of all columns."""

    def __init__(self, problem: Problem, box: Box, variable: int) -> None:
        self._problem, self._box, self._variable = problem, box, variable

    def of_column(self, column: int) -> _Majorant:
        problem, variable = self._problem, self._variable
        if column == variable:
            return _Majorant(0.0, 1.0)
        if variable in supports_of(problem)[column]:
            function, arguments = problem.term_at(column).function, problem.term_at(column).arguments
            if isinstance(function, Product):
                return self._of_form(arguments[0]).times(self._of_form(arguments[1]))
            if isinstance(function, Ratio):
                return self._of_form(arguments[0]).times(self._of_negative_power(arguments[1], -1.0))
            if isinstance(function, Power) and function.exponent < 0:
                return self._of_negative_power(arguments[0], function.exponent)
            if isinstance(function, Power):
                return _Majorant(*np.multiply(self._of_form(arguments[0]), function.exponent))
            if isinstance(function, Exp):
                slope, _, most = self._slope_and_rest(arguments[0])
                return _Majorant(most, 0.0, -slope)
        return _Majorant(np.log(max(-self._box.lower[column], self._box.upper[column])))

    def _slope_and_rest(self, form: Affine) -> tuple[float, float, float]:
        is_rest = form.columns != self._variable
        rest = Affine(form.columns[is_rest], form.coefficients[is_rest], form.constant)
        return form.coefficients[~is_rest].sum(), *rest.interval(self._box.lower, self._box.upper)

    def _of_negative_power(self, form: Affine, exponent: float) -> _Majorant:
        term = self._problem.lone_term(form)
        is_rising = form.constant >= 0 and (form.coefficients > 0).all()
        if term and is_rising and isinstance(term.function, Power) and term.function.exponent > 0:
            base = self._of_negative_power(term.arguments[0], exponent * term.function.exponent)
            return base.times(_Majorant(exponent * math.log(form.coefficients[0])))
        slope, least, _ = self._slope_and_rest(form)
        if least >= 0 and (slope > 0 or (slope == 0 and least > 0)):
            return _Majorant(exponent * math.log(slope or least), exponent if slope else 0.0)
        return _UNKNOWN

    def _of_form(self, form: Affine) -> _Majorant:
        parts = [self.of_column(c).times(_Majorant(math.log(abs(weight)))) for c, weight in form.items()]
        parts += [_Majorant(math.log(abs(form.constant)))] if form.constant else []
        if not parts:
            return _Majorant(-math.inf)
        logs, powers, rates = np.transpose(parts)
        return _Majorant(np.logaddexp.reduce(logs), powers.max(), rates.min())


def close_tails(problem: Problem, partition: Partition, box: Box) -> tuple[Floats, Floats]:
    """Upper ends for the variables, and how far the outcomes can move when variables are lowered to them."""
    upper, forms = box.upper[: problem.size].copy(), partition.outcomes.forms
    is_open, supports, moves = upper == math.inf, supports_of(problem), np.zeros(len(forms))
    for row in partition.own_rows:
        is_open[problem.variables_in(problem.row(row))] = False
    for column, term in enumerate(problem.terms if is_open.any() else (), problem.size):
        # Lowering a variable must not take a point out of a term's domain.
        is_inner = term.function.restricts and partition.block_of[column] >= 0
        if is_inner and not term.arguments[-1].interval(box.lower, box.upper)[0] > 0:
            is_open[list(supports[column])] = False
    summands = defaultdict(list)
    for place, form in enumerate(forms if is_open.any() else ()):
        for column, weight in form.items():
            for variable in supports[column]:
                summands[variable].append((place, column, abs(weight)))
    for variable in np.flatnonzero(is_open).tolist():
        tail, end = _Tail(problem, box, variable), max(1.0, math.ceil(max(box.lower[variable], 0.0)))
        parts = [tail.of_column(c).times(_Majorant(math.log(weight))) for _, c, weight in summands[variable]]
        limits = [_LOG_NEGLIGIBLE + min(part.log_factor - part.rate * end, 0.0) for part in parts]
        for _ in range(_MOST_DOUBLINGS):
            end *= 2
            logs = [part.log_beyond(end) for part in parts]
            if all(log <= limit < math.inf for log, limit in zip(logs, limits, strict=True)):
                # A summand moves by at most twice its size. A third time covers the rounding.
                np.add.at(
                    moves,
                    np.array([place for place, *_ in summands[variable]], dtype=int),
                    3 * np.exp(logs) + 1e-300,
                )
                upper[variable] = end
                break
    return upper, moves
