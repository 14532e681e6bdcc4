"""Makes a MILP of ratios of binary choices, such as averages and variances over chosen groups.

With u = 1/d, the variables y = u x and z = u x x' make a quadratic numerator over d linear. Their rows are
products of u, and of each y, with the bounds, with the definition of d, and with the equalities.
"""

import itertools
import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Absolute, Maximum, Power, Product, Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.structure import split
from pyomo_frac.run.state import Run

_MOST_PRODUCTS = 4000
# If max d / min d exceeds this, the tolerance of a MILP solver would hide the small values of u.
_LARGEST_DENOMINATOR_RATIO = 1e3


def _quadratic(problem: Problem, form: Affine, is_binary: Mask) -> dict[tuple[int, ...], float] | None:
    """The coefficient of each product of at most two different binaries."""
    linear, terms = split(problem, form)
    pairs = [(1.0, linear, Affine.of_constant(1.0))]
    for weight, term in terms:
        if term.function not in (Power(2.0), Product()) or not problem.has_affine_arguments(term):
            return None
        pairs.append((weight, term.arguments[0], term.arguments[-1]))
    monomials: dict[tuple[int, ...], float] = {}
    for weight, *factors in pairs:
        count = math.prod(len(factor.columns) for factor in factors)
        if count > _MOST_PRODUCTS or not all(is_binary[factor.columns].all() for factor in factors):
            return None
        entries = [[((), f.constant), *(((c,), a) for c, a in f.items())] for f in factors]
        for (first, a), (second, b) in itertools.product(*entries):
            key = tuple(sorted({*first, *second}))
            monomials[key] = monomials.get(key, 0.0) + weight * a * b
    return {key: value for key, value in monomials.items() if value}


class _Reciprocal:
    """The products of one reciprocal with binaries, each scaled to lie between zero and one."""

    def __init__(self, editor: ProblemEditor, bottom: Affine, least: float, most: float) -> None:
        self._editor, self.bottom, self.least, self._least_u = editor, bottom, least, least / most
        self.products: dict[tuple[int, ...], Affine] = {(): editor.add_variable(self._least_u, 1.0)}

    def product(self, key: tuple[int, ...]) -> Affine:
        """The variable for u times the binaries in `key`, held by McCormick's rows."""
        if key not in self.products:
            editor = self._editor
            self.products[key] = own = editor.add_variable(0.0, 1.0)
            u, factors = self.products[()], [self.product((j,)) for j in key]
            if len(key) == 1:
                x, least = Affine.of_column(key[0]), self._least_u
                rows = [x.scaled(least) - own, own - x, own - u + x.scaled(-least, least)]
                rows.append(u - own + x.scaled(1, -1))
            else:
                rows = [own - factors[0], own - factors[1], factors[0] + factors[1] - u - own]
            for row in rows:
                editor.add_row(row, -math.inf, 0.0)
        return self.products[key]

    def times(self, form: Affine, key: tuple[int, ...]) -> Affine:
        """A form of binaries, times u, times the binaries in `key`."""
        parts = [(weight, self.product(tuple(sorted({*key, j})))) for j, weight in form.items()]
        return Affine.total([*parts, (form.constant, self.product(key))])

    def define(self, equalities: list[Affine]) -> None:
        """Add the rows u d = 1 and y d = x, and the products with the equalities among its binaries."""
        editor, paired = self._editor, sorted({j for key in self.products if len(key) == 2 for j in key})
        editor.add_row(self.times(self.bottom, ()), self.least, self.least)
        for j in paired:
            editor.add_row(self.times(self.bottom, (j,)) - Affine.of_column(j).scaled(self.least), 0.0, 0.0)
        for equality in equalities:
            if all((j,) in self.products for j in equality.columns.tolist()):
                editor.add_row(self.times(equality, ()), 0.0, 0.0)


def with_linear_binary_ratios(problem: Problem, run: Run) -> Reduction | None:
    """Applies if every ratio is of this kind. A plain sum of affine ratios is left to the tree."""
    is_binary = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    ratios, others = problem.terms_of(Ratio), problem.terms_of(Product | Maximum | Absolute)
    squares = sum(term.function == Power(2.0) for _, term in problem.terms_of(Power))
    is_plain_sum = len(ratios) == len(problem.terms) and not problem.nonlinear_rows.any()
    are_all_known = len(ratios + others) + squares == len(problem.terms)
    if is_plain_sum or not (is_binary.any() and ratios and are_all_known):
        return None
    tops = []
    for _, term in ratios:
        top, bottom = term.arguments
        is_count = problem.is_affine(bottom) and is_binary[bottom.columns].all()
        is_positive = term.function == Ratio(positive=True, has_pole=False)
        if not (is_count and is_positive) or (monomials := _quadratic(problem, top, is_binary)) is None:
            return None
        tops.append(monomials)
    if sum(map(len, tops)) + sum(len(t.arguments[1].columns) for _, t in ratios) > _MOST_PRODUCTS:
        return None
    editor, ranges, reciprocals = ProblemEditor(problem), Ranges(problem, run), dict[object, _Reciprocal]()
    for (column, term), monomials in zip(ratios, tops, strict=True):
        bottom = term.arguments[1]
        if bottom.key not in reciprocals:
            least, most = (sign * ranges.by_linear_rows(bottom.scaled(sign)).bound for sign in (1, -1))
            if not 0 < most <= _LARGEST_DENOMINATOR_RATIO * least < math.inf:
                return None
            reciprocals[bottom.key] = _Reciprocal(editor, bottom, least * (1 - NOISE), most * (1 + NOISE))
        reciprocal = reciprocals[bottom.key]
        parts = [(a / reciprocal.least, reciprocal.product(key)) for key, a in monomials.items()]
        editor.replaced[column] = Affine.total(parts)
    linear = np.flatnonzero(~problem.nonlinear_rows & (problem.row_lower == problem.row_upper))
    equalities = [problem.row(row).scaled(1, -problem.row_upper[row]) for row in linear]
    for reciprocal in reciprocals.values():
        reciprocal.define(equalities)
    linearized, _, places = editor.finish()

    def reduce(x: Floats) -> Floats:
        full = np.append(x, np.zeros(linearized.size - len(x)))
        for reciprocal in reciprocals.values():
            u = reciprocal.least / np.float64(reciprocal.bottom.at(x))
            for key, product in reciprocal.products.items():
                full[places[product.columns[0]]] = u * x[list(key)].prod()
        return full

    return Reduction(linearized, lambda x: x[: problem.size], reduce)
