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
from pyomo_frac.relaxation.linear_region import linear_rows
from pyomo_frac.run.state import Run

_MOST_PRODUCTS = 4000
# Beyond this spread of a denominator, the tolerance of a MILP solver would hide the small values of u.
_SPREAD = 1e3


def _quadratic(problem: Problem, form: Affine, is_binary: Mask) -> dict[tuple[int, ...], float] | None:
    """The coefficient of each product of at most two different binaries."""
    linear, terms = split(problem, form)
    pairs = [(1.0, linear, Affine.of_constant(1.0))]
    for weight, term in terms:
        if term.function not in (Power(2.0), Product()) or not all(map(problem.is_affine, term.arguments)):
            return None
        pairs.append((weight, term.arguments[0], term.arguments[-1]))
    monomials: dict[tuple[int, ...], float] = {}
    for weight, *factors in pairs:
        if (
            not all(is_binary[f.columns].all() for f in factors)
            or math.prod(len(f.columns) for f in factors) > _MOST_PRODUCTS
        ):
            return None
        entries = [
            [((), f.constant), *(((c,), a) for c, a in zip(f.columns.tolist(), f.coefficients, strict=True))]
            for f in factors
        ]
        for (first, a), (second, b) in itertools.product(*entries):
            key = tuple(sorted({*first, *second}))
            monomials[key] = monomials.get(key, 0.0) + weight * a * b
    return {key: value for key, value in monomials.items() if value}


class _Reciprocal:
    """The products of one reciprocal with binaries, each scaled to lie between zero and one."""

    def __init__(self, editor: ProblemEditor, bottom: Affine, least: float, most: float) -> None:
        self._editor, self.bottom, self.least, self._floor = editor, bottom, least, least / most
        self.products: dict[tuple[int, ...], Affine] = {(): editor.add_variable(self._floor, 1.0)}

    def product(self, key: tuple[int, ...]) -> Affine:
        if key not in self.products:
            editor = self._editor
            self.products[key] = own = editor.add_variable(0.0, 1.0)
            u, factors = self.products[()], [self.product((j,)) for j in key]
            if len(key) == 1:
                x = Affine.of_column(key[0])
                rows = [[(self._floor, x), (-1.0, own)], [(1.0, own), (-1.0, x)]]
                rows += [
                    [(1.0, own), (-1.0, u), (self._floor, x.scaled(-1, 1))],
                    [(1.0, u), (-1.0, own), (1.0, x.scaled(1, -1))],
                ]
            else:
                rows = [[(1.0, own), (-1.0, y)] for y in factors]
                rows.append([*((1.0, y) for y in factors), (-1.0, u), (-1.0, own)])
            for parts in rows:
                editor.add_row(Affine.total(parts), -math.inf, 0.0)
        return self.products[key]

    def times(self, form: Affine, key: tuple[int, ...]) -> Affine:
        """The product of a form of binaries with that of `key`."""
        entries = zip(form.coefficients.tolist(), form.columns.tolist(), strict=True)
        parts = [(weight, self.product(tuple(sorted({*key, j})))) for weight, j in entries]
        return Affine.total([*parts, (form.constant, self.product(key))])

    def define(self, equalities: list[Affine]) -> None:
        """Add the rows u d = 1 and y d = x, and the products with the equalities among its binaries."""
        editor, paired = self._editor, sorted({j for key in self.products if len(key) == 2 for j in key})
        editor.add_row(self.times(self.bottom, ()), self.least, self.least)
        for j in paired:
            editor.add_row(
                Affine.total([(1.0, self.times(self.bottom, (j,))), (-self.least, Affine.of_column(j))]),
                0.0,
                0.0,
            )
        for equality in equalities:
            if all((j,) in self.products for j in equality.columns.tolist()):
                editor.add_row(self.times(equality, ()), 0.0, 0.0)


def with_linear_binary_ratios(problem: Problem, run: Run) -> Reduction | None:
    """Taken if every ratio is of this kind, but not for a plain sum of affine ones: that suits the tree."""
    is_binary = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    ratios = [(c, t) for c, t in enumerate(problem.terms, problem.size) if isinstance(t.function, Ratio)]
    known = all(
        t.function == Power(2.0) or isinstance(t.function, Ratio | Product | Maximum | Absolute)
        for t in problem.terms
    )
    if not (is_binary.any() and ratios and known) or (
        len(ratios) == len(problem.terms) and not problem.nonlinear_rows.any()
    ):
        return None
    tops = []
    for _, term in ratios:
        top, bottom = term.arguments
        is_count = (
            term.function == Ratio(True, False)
            and problem.is_affine(bottom)
            and is_binary[bottom.columns].all()
        )
        if not is_count or (monomials := _quadratic(problem, top, is_binary)) is None:
            return None
        tops.append(monomials)
    if sum(map(len, tops)) + sum(len(t.arguments[1].columns) for _, t in ratios) > _MOST_PRODUCTS:
        return None
    editor, ranges, reciprocals = ProblemEditor(problem), Ranges(problem, run), dict[object, _Reciprocal]()
    for (column, term), monomials in zip(ratios, tops, strict=True):
        bottom = term.arguments[1]
        if bottom.key not in reciprocals:
            least, most = (sign * ranges.by_linear_rows(bottom.scaled(sign)).bound for sign in (1, -1))
            if not 0 < most <= _SPREAD * least < math.inf:
                return None
            reciprocals[bottom.key] = _Reciprocal(editor, bottom, least * (1 - NOISE), most * (1 + NOISE))
        reciprocal = reciprocals[bottom.key]
        editor.replaced[column] = Affine.total(
            [(a / reciprocal.least, reciprocal.product(key)) for key, a in monomials.items()]
        )
    _, lower, upper = linear_rows(problem)
    linear = np.flatnonzero(~problem.nonlinear_rows)[lower == upper]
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
