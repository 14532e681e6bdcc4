"""Arithmetic on forms, which makes the terms of the problem. Equal terms are made once."""

import math
from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Ints
from pyomo_frac.core.norms import norm_of
from pyomo_frac.core.problem import Affine, Origin, Term
from pyomo_frac.core.terms import Function, Power, Product, Ratio
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.errors import ModelError
from pyomo_frac.reading.completing import CANCELLED_SHARE, completed
from pyomo_frac.reading.form import Form, Pair
from pyomo_frac.reading.quadratic import Quadratic, decompose
from pyomo_frac.reading.variables import Variables

# Terms are numbered from here until the number of variables is known.
_FIRST_TERM = 1 << 40
_LEAST_CONSTANT_TO_CANCEL = 100.0
_MOST_INTERVAL_DEPTH = 6
_KEY = attrgetter("key")
_ONE = Affine.of_constant(1.0)
_SQUARE, _PRODUCT, _RATIO = Power(2.0), Product(), Ratio()


def require_finite(form: Affine, origin: Origin) -> None:
    if not math.isfinite(form.constant + form.coefficients.sum()):
        raise ModelError(f"{origin} has a NaN or infinite number in it. Correct the data.")


class Algebra:
    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._terms: list[Term] = []
        self._known: dict[tuple[Any, ...], int] = {}

    @property
    def count(self) -> int:
        return len(self._terms)

    def truncate(self, count: int) -> None:
        """Forget all but the first terms."""
        while len(self._terms) > count:
            self._terms.pop()
            self._known.popitem()

    def interval(self, form: Affine, depth: int = _MOST_INTERVAL_DEPTH) -> tuple[float, float]:
        """The range of a form from the variables' bounds, through so many levels of terms."""
        lower, upper, _ = self._variables.ranges(form.columns)
        for place in np.flatnonzero(form.columns >= _FIRST_TERM).tolist() if depth else ():
            term = self._terms[form.columns[place] - _FIRST_TERM]
            ends = np.array([self.interval(argument, depth - 1) for argument in term.arguments])
            with np.errstate(all="ignore"):
                least, most = term.function.interval(ends[:, :1], ends[:, 1:])
            lower[place], upper[place] = np.fmax(least[0], -math.inf), np.fmin(most[0], math.inf)
        return Affine(np.arange(len(lower)), form.coefficients, form.constant).interval(lower, upper)

    def final(self, form: Affine) -> Affine:
        """A form with its terms in their final columns, right after the variables."""
        if len(form.columns) == 0 or form.columns.item(-1) < _FIRST_TERM:
            return form
        shift = _FIRST_TERM - len(self._variables.members)
        return Affine(form.columns - shift * (form.columns >= _FIRST_TERM), form.coefficients, form.constant)

    def final_terms(self, chosen: slice) -> tuple[Term, ...]:
        terms = self._terms[chosen]
        for place, term in enumerate(terms):
            # Forms compare by identity, and `final` keeps one that has no term in it.
            if (arguments := tuple(map(self.final, term.arguments))) != term.arguments:
                terms[place] = Term(term.function, arguments, term.origin)
        return tuple(terms)

    def add_term(
        self, into: Form, weight: float, function: Function, arguments: tuple[Affine, ...], origin: Origin
    ) -> None:
        key = (function, *(argument.key for argument in arguments))
        column = self._known.get(key)
        if column is None:
            for argument in arguments:
                require_finite(argument, origin)
            column = self._known[key] = _FIRST_TERM + len(self._terms)
            self._terms.append(Term(function, arguments, origin))
        into.entries[column] = into.entries.get(column, 0.0) + weight

    def columns_of(self, function: Function, terms: Iterable[tuple[tuple[Affine, ...], Origin]]) -> Ints:
        """The columns of many terms of one function, each given by its finite arguments and its origin."""
        known, made, columns = self._known, self._terms, []
        for arguments, origin in terms:
            new = _FIRST_TERM + len(made)
            columns.append(column := known.setdefault((function, *map(_KEY, arguments)), new))
            if column == new:
                made.append(Term(function, arguments, origin))
        return np.array(columns, dtype=np.int64)

    def settle(self, form: Form) -> Affine:
        """The form as an affine function of variables and terms."""
        if form.settled is None:
            total = form
            if not form.is_affine:
                total = Form()
                for weight, top, bottom, origin in _merged(form.quotients):
                    self.add_term(total, weight, _RATIO, (top, bottom), origin)
                if form.products:
                    self._add_quadratic(total, self._decomposed(form))
                else:
                    total.add_affine(form.linear_part())
            form.settled = total.linear_part()
        return form.settled

    def _decomposed(self, form: Form) -> Quadratic:
        """The products and the linear part. Squares are completed where that cancels a large constant."""
        linear, quadratic = form.linear_part(), decompose(form.products, self._variables.magnitudes)
        rest = quadratic.rest + linear
        size = abs(rest.constant)
        squares = completed(form.products, linear, quadratic) if size > _LEAST_CONSTANT_TO_CANCEL else None
        if squares and abs(squares.rest.constant) < CANCELLED_SHARE * size:
            return squares
        return Quadratic(quadratic.pairs, rest)

    def _add_quadratic(self, into: Form, quadratic: Quadratic) -> None:
        into.add_affine(quadratic.rest)
        for weight, left, right, origin in quadratic.pairs:
            if left is right:
                self.add_term(into, weight, _SQUARE, (left,), origin)
            elif len(right.columns) == 0:
                into.add_affine(left, weight * right.constant)
            else:
                self.add_term(into, weight, _PRODUCT, (left, right), origin)

    def constant_of(self, form: Form) -> float | None:
        if not form.is_affine:
            return None
        affine = self.settle(form)
        return None if len(affine.columns) else affine.constant

    def add_product(self, into: Form, weight: float, left: Form, right: Form, origin: Origin) -> None:
        for one, other in ((left, right), (right, left)):
            if (constant := self.constant_of(one)) is not None:
                return into.add(other, weight * constant)
        for one, other in ((left, right), (right, left)):
            if len(one.quotients) == 1 and not (one.products or one.entries or one.blocks or one.constant):
                quotient = one.quotients[0]
                if len(quotient.left.columns) == 0:
                    weight *= quotient.weight * quotient.left.constant
                    return into.quotients.append(quotient._replace(weight=weight, left=self.settle(other)))
        first, second = self.settle(left), self.settle(right)
        if not (len(first.columns) and len(second.columns)):
            first, second = sorted((first, second), key=lambda factor: len(factor.columns))
            return into.add_affine(second, weight * first.constant)
        if weight:
            into.products.append(Pair(weight, first, first if first.key == second.key else second, origin))

    def add_quotient(self, into: Form, weight: float, top: Form, bottom: Form, origin: Origin) -> None:
        denominator = self.settle(bottom)
        if len(denominator.columns):
            into.quotients.append(Pair(weight, self.settle(top), denominator, origin))
        elif denominator.constant == 0:
            raise ModelError(f"{origin} divides by zero. Correct the data, or unfix its variables.")
        else:
            require_finite(denominator, origin)
            into.add(top, weight / denominator.constant)

    def add_power(self, into: Form, weight: float, base: Form, exponent: float, origin: Origin) -> None:
        if exponent == 1:
            return into.add(base, weight)
        if exponent == 2:
            return self.add_product(into, weight, base, base, origin)
        if exponent == 0.5 and self._add_norm(into, weight, base, origin):
            return None
        argument = self.settle(base)
        if exponent == 0 or len(argument.columns) == 0:
            into.add_constant(weight * float(np.float64(argument.constant) ** exponent))
        elif exponent == -1:
            into.quotients.append(Pair(weight, _ONE, argument, origin))
        elif exponent % 1 or (exponent > 0 and exponent % 2 == 0) or self._variables.least(argument) >= 0:
            self.add_term(into, weight, Power(exponent), (argument,), origin)
        else:
            # These powers change curvature at zero, so they are built from ones that do not.
            part = Form()
            self.add_power(part, 1.0, base, exponent - 1 if exponent > 0 else -exponent, origin)
            if exponent > 0:
                self.add_term(into, weight, _PRODUCT, (argument, self.settle(part)), origin)
            else:
                into.quotients.append(Pair(weight, _ONE, self.settle(part), origin))
        return None

    def _add_norm(self, into: Form, weight: float, radicand: Form, origin: Origin) -> bool:
        """Add the root of a convex quadratic as a norm, if the square can be completed."""
        if radicand.quotients or not radicand.products:
            return False
        # Negative eigenvalues that come from rounding are dropped, as they only make the root undefined.
        linear, quadratic = radicand.linear_part(), decompose(radicand.products, np.zeros_like)
        if not (quadratic.pairs and quadratic.is_sum_of_squares):
            return False
        squares = completed(radicand.products, linear, quadratic)
        if squares is None or len(squares.rest.columns):
            return False
        left_over = squares.rest.constant
        if not left_over >= -ROUNDING * (abs(linear.constant) + abs(quadratic.rest.constant)):
            return False
        roots = [pair.left.scaled(math.sqrt(pair.weight)) for pair in squares.pairs]
        for root in roots:
            require_finite(root, origin)
        self.add_term(into, weight, *norm_of(roots, max(left_over, 0.0), _FIRST_TERM), origin)
        return True


def _merged(quotients: list[Pair]) -> list[Pair]:
    """Add up the quotients whose denominators are multiples of one another."""
    if len(quotients) < 2:
        return quotients
    groups: defaultdict[Any, list[Pair]] = defaultdict(list)
    for pair in quotients:
        bottom, lead = pair.right, pair.right.coefficients[0]
        key = bottom.columns.tobytes(), (bottom.coefficients / lead).tobytes(), bottom.constant / lead
        groups[key].append(pair)
    merged = []
    for first, *others in groups.values():
        if others:
            lead = first.right.coefficients[0]
            parts = [(p.weight * lead / p.right.coefficients[0], p.left) for p in (first, *others)]
            first = first._replace(weight=1.0, left=Affine.total(parts))
        merged.append(first)
    return merged
