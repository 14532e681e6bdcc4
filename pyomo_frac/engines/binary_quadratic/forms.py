"""The objective and the rows where some counts are fixed, as rising functions of quotients of quadratics."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import add, mul
from typing import Any, Literal, NamedTuple

import numpy as np

from pyomo_frac.core.binary_polynomials import quadratic_of
from pyomo_frac.core.multiples import slope_along
from pyomo_frac.core.problem import Affine, Problem, Term
from pyomo_frac.core.terms import Log, Norm, Power, Product, Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.binary_quadratic.algebra import ONE, NotQuadratic, Polynomial, Quotient
from pyomo_frac.search.examiner import is_outside_the_domain

_MOST_TERMS_PER_SLICE, _MOST_DEPTH = 400, 30


class Undefined(Exception):
    """A term is undefined on the whole slice."""


@dataclass(frozen=True)
class Underestimator:
    """A form is at least `shift + weight * g(quotient)`, with g(t) = t, sign(t) sqrt(|t|) or log(t)."""

    quotient: Quotient
    outer: Literal["identity", "root", "log"] = "identity"
    shift: float = 0.0
    weight: float = 1.0
    #: For a root whose sign varies: an affine form with the same sign.
    sign: Polynomial | None = None

    def value_at(self, level: float) -> float:
        """The least value of the form where the quotient is at least this."""
        if self.outer == "root":
            level = math.copysign(math.sqrt(abs(level)), level)
        elif self.outer == "log":
            level = math.log(level) if level > 0 else -math.inf
        return self.shift + self.weight * level

    def level_at(self, value: float) -> float:
        """The largest quotient at which the form may be at most this."""
        level = (value - self.shift) / self.weight
        if self.outer == "root":
            return level * abs(level)
        return float(np.exp(level)) if self.outer == "log" else level

    def excess_over(self, value: float) -> Polynomial:
        """A quadratic that is at most zero wherever the form is at most `value`."""
        return self.quotient.top + self.quotient.bottom.scaled(-self.level_at(value))


class _Parts(NamedTuple):
    """A form as a polynomial, plus multiples of counts, plus multiples of the terms in some columns."""

    polynomial: Polynomial
    counts: list[tuple[int, float]]
    terms: list[tuple[int, float]]


class SlicedForms:
    """Sums what is the same on all slices once, and works out the remaining terms for each."""

    def __init__(self, problem: Problem, counts: Sequence[Affine]) -> None:
        self._problem, self._counts = problem, counts
        self._splits: dict[Any, _Parts] = {}
        self._levels: tuple[int, ...] = ()
        self._terms: dict[int, Quotient] = {}

    def underestimator(self, form: Affine, levels: tuple[int, ...]) -> Underestimator:
        """Where the counts are at these levels. Raises `NotQuadratic` or `Undefined`."""
        if levels != self._levels:
            self._levels, self._terms = levels, {}
        try:
            return Underestimator(self._form(form, 0))
        except NotQuadratic:
            if np.isin(form.columns, [column for column, _ in self._problem.terms_of(Log)]).all():
                return self._logarithm(form)
            square, sign = self._square(form.scaled(1, -form.constant), 0)
            if sign.sign:
                return Underestimator(square.scaled(sign.sign), "root", form.constant)
            # A value of either sign is at least minus the root of its square.
            return Underestimator(square.scaled(-1), "root", form.constant, sign=sign)

    def _logarithm(self, form: Affine) -> Underestimator:
        """A sum of logarithms as the logarithm of one quotient."""
        unit, factors = float(np.abs(form.coefficients).min()), []
        for column, weight in form.items():
            if abs(weight) not in (unit, 2 * unit):
                raise NotQuadratic
            factor = self._form(self._problem.term_at(column).arguments[0], 1)
            if factor.is_constant and not factor.top.entries > 0:
                raise Undefined
            factors += [factor if weight > 0 else factor.reciprocal()] * round(abs(weight) / unit)
        return Underestimator(reduce(mul, factors), "log", form.constant, unit)

    def _as_count(self, form: Affine) -> tuple[int, float] | None:
        # The reader splits a quadratic by its eigenvalues, so the square of a count comes back with noise.
        factors = ((index, slope_along(form, count, NOISE)) for index, count in enumerate(self._counts))
        return next(((index, factor) for index, factor in factors if factor), None)

    def _split(self, form: Affine) -> _Parts:
        if (key := form.key) in self._splits:
            return self._splits[key]
        problem, size, is_term = self._problem, self._problem.size, form.columns >= self._problem.size
        linear = Affine(form.columns[~is_term], form.coefficients[~is_term])
        count, own = self._as_count(linear), Polynomial.of(form.constant)
        if count is None and len(linear.columns):
            own = Polynomial.of(np.append(linear.dense(size), form.constant))
        matrix, summands, terms = np.zeros((size + 1, size + 1)), 0.0, []
        for column, weight in Affine(form.columns[is_term], form.coefficients[is_term]).items():
            term = problem.term_at(column)
            if any(map(self._as_count, term.arguments)) or (found := quadratic_of(problem, term)) is None:
                terms.append((column, weight))
            else:
                matrix[np.ix_(found[0], found[0])] += weight * found[1]
                summands += abs(weight) * np.abs(found[1]).sum()
        own = own + Polynomial(matrix, summands) if summands else own
        self._splits[key] = _Parts(own, [] if count is None else [count], terms)
        return self._splits[key]

    def _form(self, form: Affine, depth: int) -> Quotient:
        own, counts, terms = self._split(form)
        for index, factor in counts:
            size = abs(factor) * np.abs(self._counts[index].coefficients).sum()
            own += Polynomial(np.float64(factor * self._levels[index]), size)
        for column, _ in terms:
            if depth > _MOST_DEPTH or len(self._terms) > _MOST_TERMS_PER_SLICE:
                raise NotQuadratic
            if column not in self._terms:
                self._terms[column] = self._term(self._problem.term_at(column), depth + 1)
        parts = [self._terms[column].scaled(weight) for column, weight in terms]
        return reduce(add, [*parts, Quotient(own)] if own.size or not parts else parts)

    def _term(self, term: Term, depth: int) -> Quotient:
        function, arguments = term.function, [self._form(form, depth) for form in term.arguments]
        first, last = arguments[0], arguments[-1]
        if isinstance(function, Ratio) and last.is_constant:
            if not np.isfinite(function.value(np.array([[0.0], [last.top.entries]]))[0]):
                raise Undefined
            return first * last.reciprocal()
        if all(argument.is_constant for argument in arguments):
            values = np.array([[argument.top.entries] for argument in arguments])
            if not np.isfinite(value := function.value(values)[0]):
                is_sure = is_outside_the_domain(function, values[-1], np.array([last.top.size]))[0]
                raise Undefined if is_sure else NotQuadratic
            carried = np.abs(function.gradient(values)[:, 0]) @ [argument.top.size for argument in arguments]
            return Quotient(Polynomial(value, float(np.nan_to_num(abs(value) + carried, nan=np.inf))))
        if function in (Product(), Power(2.0)):
            return first * last
        if isinstance(function, Ratio) and function.positive:
            return first * last.reciprocal()
        if function in (Power(-1.0), Power(-2.0)):
            return (first if function == Power(-1.0) else first * first).reciprocal()
        raise NotQuadratic

    def _square(self, form: Affine, depth: int) -> tuple[Quotient, Polynomial]:
        """The square of a form, and a polynomial with the sign of the form."""
        problem = self._problem
        with suppress(NotQuadratic):
            value = self._form(form, depth)
            return value * value, ONE.scaled(value.top.sign) if value.top.sign else value.top
        if (term := problem.lone_term(form)) is None or form.constant or depth > _MOST_DEPTH:
            raise NotQuadratic
        square, sign = self._square_of_term(term, depth + 1)
        weight = float(form.coefficients[0])
        return square.scaled(weight**2), sign.scaled(math.copysign(1, weight))

    def _square_of_term(self, term: Term, depth: int) -> tuple[Quotient, Polynomial]:
        function = term.function
        if function in (Power(0.5), Power(-0.5)):
            inner = self._form(term.arguments[0], depth)
            return inner if function == Power(0.5) else inner.reciprocal(), ONE
        if isinstance(function, Norm) and self._problem.has_affine_arguments(term):
            size = self._problem.size
            forms = np.array([np.append(form.dense(size), form.constant) for form in term.arguments])
            rows, sizes = function.matrix @ forms, abs(function.matrix) @ np.abs(forms).sum(1)
            rows[:, -1] += function.shift[:, 0]
            return Quotient(
                Polynomial(rows.T @ rows, ((sizes + np.abs(function.shift[:, 0])) ** 2).sum())
            ), ONE
        if not isinstance(function, Product | Ratio):
            raise NotQuadratic
        (first, sign), (second, other_sign) = (self._square(form, depth) for form in term.arguments)
        if isinstance(function, Product):
            return first * second, sign * other_sign
        if second.is_constant and second.top.entries == 0:
            raise Undefined
        return first * second.reciprocal(), sign if function.positive else sign * other_sign
