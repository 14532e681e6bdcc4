"""Simplifies products, ratios and integer powers as monomials in affine forms.

It merges terms that are multiples of one another, cancels factors, and makes a product with a constant
linear. It must come before denominators get their signs, because the ratios that it writes have none.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction, Term
from pyomo_frac.core.terms import Power, Product, Ratio
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.presolve.ranges import nonzero_range
from pyomo_frac.run.state import Run

# Forms that were scaled apart differ in their last bits, so this many are left out when they are compared.
_IGNORED_BITS = 3
_MOST_SUMMANDS_TO_EXPAND = 2
_ONE = Affine.of_constant(1.0)


class _Monomial(NamedTuple):
    """`number` times integer powers of forms. The forms are listed by the keys of `_direction`."""

    number: float
    powers: dict[Hashable, int]


def _direction(form: Affine) -> tuple[Hashable, float]:
    """A key that all multiples of a form share, and the multiple that this form is."""
    lead = float(form.coefficients[0]) if len(form.columns) else form.constant
    bits = (form.numbers / (lead or 1.0) + 0.0).view(np.int64)
    return (form.columns.tobytes(), ((bits + 2 ** (_IGNORED_BITS - 1)) >> _IGNORED_BITS).tobytes()), lead


def _exponents(term: Term) -> tuple[int, ...] | None:
    """The power of each argument, if the term is their product."""
    function = term.function
    if isinstance(function, Power):
        return (int(function.exponent),) if function.exponent % 1 == 0 else None
    return (1, 1) if isinstance(function, Product) else (1, -1) if isinstance(function, Ratio) else None


class _Simplifier:
    """One pass over the terms, innermost first. A replaced term's domain is kept by an unused term."""

    def __init__(self, problem: Problem, noise: float = ROUNDING) -> None:
        self.editor, self._guards = ProblemEditor(problem, noise), set[Hashable]()
        self._monomials: dict[int, _Monomial] = {}
        self._forms: dict[Hashable, Affine] = {}
        #: The first term of each shape, and the multiple of that shape which it is.
        self._first: dict[Hashable, tuple[int, float]] = {}
        is_used = problem.used_columns()
        for column, term in enumerate(problem.terms, problem.size):
            if is_used[column] and (simpler := self._simpler(column, term)) is not None:
                self.editor.replaced[column] = simpler
                if term.function.restricts and len(term.arguments[-1].columns):
                    self._guard(term)

    def _guard(self, term: Term) -> None:
        arguments = (_ONE, term.arguments[1]) if isinstance(term.function, Ratio) else term.arguments
        if (key := (term.function, *(form.key for form in arguments))) not in self._guards:
            self._guards.add(key)
            self.editor.add_term(term.function, arguments, term.origin)

    def _monomial_of(self, form: Affine) -> _Monomial:
        if len(form.columns) == 0:
            return _Monomial(form.constant, {})
        if len(form.columns) == 1 and not form.constant and (inner := self._monomials.get(form.columns[0])):
            return _Monomial(form.coefficients[0] * inner.number, inner.powers)
        key, lead = _direction(form)
        return _Monomial(lead / self._forms.setdefault(key, form).coefficients[0], {key: 1})

    def _simpler(self, column: int, term: Term) -> Affine | None:
        if (exponents := _exponents(term)) is None:
            first, _ = self._first.setdefault((term.function, *(a.key for a in term.arguments)), (column, 1))
            return None if first == column else Affine.of_column(first)
        left, right = term.arguments[0], term.arguments[-1]
        if isinstance(term.function, Ratio) and not right.numbers.any():
            # The editor turns a constant term that is undefined into a row that cannot hold.
            return self.editor.add_term(term.function, [_ONE, right], term.origin)
        number, powers, has_cancelled = 1.0, dict[Hashable, int](), False
        for argument, exponent in zip(term.arguments, exponents, strict=True):
            factor = self._monomial_of(argument)
            number *= float(np.float64(factor.number) ** exponent)
            for key, power in factor.powers.items():
                has_cancelled |= powers.get(key, 0) * power * exponent < 0
                powers[key] = powers.get(key, 0) + power * exponent
        if not all(form.numbers.any() for form in term.arguments) and min(exponents[:1]) > 0:
            return Affine.of_constant(0.0)
        if not 0 < abs(number) < np.inf:
            return None
        monomial = self._monomials[column] = _Monomial(number, {k: p for k, p in powers.items() if p})
        first, multiple = self._first.setdefault(frozenset(monomial.powers.items()), (column, number))
        if first != column:
            return Affine.of_column(first).scaled(number / multiple)
        is_product = isinstance(term.function, Product)
        if len(exponents) == 2 and len(right.columns) == 0:
            return left.scaled(right.constant if is_product else 1 / right.constant)
        if is_product and len(left.columns) == 0:
            return right.scaled(left.constant)
        is_square = is_product and _direction(left)[0] == _direction(right)[0]
        if has_cancelled or is_square:
            return self._written(monomial, term.origin)
        expansions = (self._expanded(*pair, term.origin) for pair in ((left, right), (right, left)))
        return next(filter(None, expansions), None) if is_product else None

    def _expanded(self, form: Affine, factor: Affine, origin: Origin) -> Affine | None:
        """`form * factor`, with `a/x * (x + y)` multiplied out, so that the next pass cancels x."""
        if len(factor.columns) > _MOST_SUMMANDS_TO_EXPAND:
            return None
        summands = [self._monomial_of(Affine.of_column(column)) for column, _ in factor.items()]
        above = {key for summand in summands for key, power in summand.powers.items() if power > 0}
        cancels = np.zeros(len(form.columns), dtype=bool)
        for place in np.flatnonzero(form.columns >= self.editor.problem.size) if above else ():
            powers = self._monomials.get(form.columns[place], _Monomial(1.0, {})).powers
            cancels[place] = any(powers.get(key, 0) < 0 for key in above)
        if not cancels.any():
            return None
        rest = Affine(form.columns[~cancels], form.coefficients[~cancels], form.constant)
        parts = [(1.0, self.editor.add_term(Product(), [rest, factor], origin))]
        for column, weight in zip(form.columns[cancels], form.coefficients[cancels], strict=True):
            quotient = Affine.of_column(column)
            parts.append((weight * factor.constant, quotient))
            for other, share in factor.items():
                product = self.editor.add_term(Product(), [quotient, Affine.of_column(other)], origin)
                parts.append((weight * share, product))
        return Affine.total(parts)

    def _written(self, monomial: _Monomial, origin: Origin) -> Affine:
        top, bottom = (self._product(monomial, sign, origin) for sign in (1, -1))
        quotient = top if bottom is _ONE else self.editor.add_term(Ratio(), [top, bottom], origin)
        return quotient.scaled(monomial.number)

    def _product(self, monomial: _Monomial, sign: int, origin: Origin) -> Affine:
        """Of the factors whose powers have a sign. An odd power is a product, since it may be negative."""
        factors = []
        for key, power in monomial.powers.items():
            even, odd = divmod(max(sign * power, 0), 2)
            factors += [self._forms[key]] * odd
            factors += [self.editor.add_term(Power(2.0 * even), [self._forms[key]], origin)] if even else []
        while len(factors) > 1:
            factors[:2] = [self.editor.add_term(Product(), factors[:2], origin)]
        return factors[0] if factors else _ONE

    def divide_row(self, index: int) -> None:
        """Divide an equality by a factor that all its summands share and that is never zero."""
        problem = self.editor.problem
        row = problem.row(index).scaled(1, -problem.row_upper[index])
        monomials = {
            column: self._monomials[column] for column, _ in row.items() if column in self._monomials
        }
        for key in {
            key: None for each in monomials.values() for key, power in each.powers.items() if power > 0
        }:
            has_it = np.array(
                [c in monomials and monomials[c].powers.get(key, 0) > 0 for c, _ in row.items()]
            )
            rest, factor = (
                Affine(row.columns[~has_it], row.coefficients[~has_it], row.constant),
                self._forms[key],
            )
            if rest.numbers.any() and _direction(rest)[0] != key:
                continue
            if (ends := nonzero_range(problem, factor)) is None:
                continue
            parts = []
            for column, weight in zip(row.columns[has_it], row.coefficients[has_it], strict=True):
                number, powers = monomials[column]
                quotient = _Monomial(number, powers | {key: powers[key] - 1})
                parts.append((weight, self._written(quotient, problem.term_at(column).origin)))
            self.editor.dropped_rows.add(index)
            self.editor.add_row(Affine.total(parts, _direction(rest)[1] / factor.coefficients[0]), 0.0, 0.0)
            return self.editor.add_row(factor, *ends)


def simplified(problem: Problem, noise: float = ROUNDING) -> Problem:
    """The same variables and rows, with fewer terms if there can be. `noise` is as for the editor."""
    if any(not any(len(form.columns) for form in term.arguments) for term in problem.terms):
        problem = ProblemEditor(problem, noise).finish().problem
    while (editor := _Simplifier(problem, noise).editor).replaced:
        problem = editor.finish().problem
    return problem


def without_common_factors(problem: Problem, run: Run) -> Reduction | None:
    """Write a balance such as `flow * x == flow * y` as `x == y`."""
    simplifier = _Simplifier(problem)
    for index in np.flatnonzero(problem.nonlinear_rows & (problem.row_lower == problem.row_upper)).tolist():
        simplifier.divide_row(index)
    return simplifier.editor.result()
