"""The change of variables of Charnes and Cooper for many ratios over one total T, such as shares of a blend.

With y = s x and s = T0 / T(x), the total is the constant T0, so that each ratio over it is linear in (y, s).
A column of degree k stands for its old value times s**k.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import scales_of, with_scales
from pyomo_frac.core.multiples import multiple
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction, Term, stack
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.terms import Absolute, Floor, Maximum, Norm, Power, Product, Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.presolve.structure import is_unsigned
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.run.state import Run

_MOST_ROWS_AND_VARIABLES = 20_000


class _MixedDegrees(Exception):
    """The model is not homogeneous enough for the change of variables."""


def _base(problem: Problem, form: Affine) -> Affine | None:
    """The affine form of which `form` is a multiple of a power."""
    term = None if form.constant else problem.lone_term(form)
    if term is not None and isinstance(term.function, Power):
        form = term.arguments[0]
    return form if len(form.columns) and problem.is_affine(form) else None


def _shared_base(problem: Problem, forms: list[Affine]) -> Affine | None:
    bases = filter(None, (_base(problem, form) for form in forms))
    first = next(bases, None)
    return first if first is not None and all(multiple(base, first) for base in bases) else None


def _quotient_count(problem: Problem) -> int:
    return sum(len(term.arguments[0].columns) > 0 for _, term in problem.terms_of(Ratio))


def _linked_variables(problem: Problem, total: Affine) -> Mask:
    """Those of the total, and all that share a row or an argument with one that is linked."""
    arguments = stack([form for term in problem.terms for form in term.arguments], problem.width)[0]
    patterns = [abs(matrix[:, : problem.size]) for matrix in (problem.rows, arguments)]
    is_linked, count = total.dense(problem.size) != 0, 0
    while count < (count := int(is_linked.sum())):
        for pattern in patterns:
            is_linked |= pattern.T @ (1.0 * (pattern @ is_linked > 0)) > 0
    return is_linked


class _Scaling:
    def __init__(self, problem: Problem, total: Affine, size: float, ends: tuple[float, float]) -> None:
        """`size` is T0, and `ends` is a range of the total."""
        self.editor, self.is_scaled = ProblemEditor(problem), _linked_variables(problem, total)
        most = (1 + NOISE) * size / ends[0] if ends[0] > 0 else math.inf
        #: Of s.
        self.range = (1 - NOISE) * size / ends[1], most
        self._scale = self.editor.add_variable(*self.range)
        self._size, self._total = size, self._homogeneous(total)
        self._variable_count = problem.size
        #: The new form of each old term, and its degree.
        self._images: dict[int, tuple[Affine, float]] = {}
        self.editor.add_row(self._total, size, size)

    def _homogeneous(self, form: Affine) -> Affine:
        return Affine.total([(1.0, form), (form.constant, self._scale)], -form.constant)

    def _parts(self, form: Affine) -> dict[float, Affine]:
        """The new form of each degree's summands, without the constant."""
        is_variable = form.columns < self._variable_count
        columns, weights = form.columns[is_variable], form.coefficients[is_variable]
        parts: dict[float, list[tuple[float, Affine]]] = {}
        for degree in 0.0, 1.0:
            if (chosen := self.is_scaled[columns] == degree).any():
                parts[degree] = [(1.0, Affine(columns[chosen], weights[chosen]))]
        for column, weight in Affine(form.columns[~is_variable], form.coefficients[~is_variable]).items():
            image, degree = self._images[column]
            parts.setdefault(degree, []).append((weight, image))
        return {degree: Affine.total(summands) for degree, summands in parts.items()}

    def free_of_scale(self, form: Affine, origin: Origin) -> Affine:
        """A form of degree zero. A part of degree one becomes a ratio over s."""
        parts = self._parts(form)
        if not set(parts) <= {0.0, 1.0}:
            raise _MixedDegrees
        if 1.0 in parts:
            parts[1.0] = self.editor.add_term(Ratio(positive=True), (parts[1.0], self._scale), origin)
        return Affine.total([(1.0, part) for part in parts.values()], form.constant)

    def _image(self, form: Affine, origin: Origin) -> tuple[Affine, float]:
        parts = self._parts(form)
        if set(parts) == {1.0}:
            image = Affine.total([(1.0, parts[1.0]), (form.constant, self._scale)])
            share = multiple(image, self._total)
            return image if share is None else Affine.of_constant(share * self._size), 1.0
        if len(parts) == 1 and not form.constant:
            return next((part, degree) for degree, part in parts.items())
        return self.free_of_scale(form, origin), 0.0

    def _images_of_one_degree(self, term: Term) -> tuple[list[Affine], float]:
        """For a function that is positively homogeneous, whose constants can take the degree one."""
        pairs = [self._image(form, term.origin) for form in term.arguments if len(form.columns)]
        if {degree for _, degree in pairs} != {1.0}:
            return [self.free_of_scale(form, term.origin) for form in term.arguments], 0.0
        images = (image for image, _ in pairs)
        return [
            next(images) if len(f.columns) else self._scale.scaled(f.constant) for f in term.arguments
        ], 1.0

    def replace(self, column: int, term: Term) -> None:
        function, origin = term.function, term.origin
        if isinstance(function, Product | Ratio):
            (left, first), (right, second) = (self._image(form, origin) for form in term.arguments)
            arguments, degree = (
                [left, right],
                first + second if isinstance(function, Product) else first - second,
            )
        elif isinstance(function, Power):
            base, degree = self._image(term.arguments[0], origin)
            arguments, degree = [base], degree * function.exponent
        elif isinstance(function, Absolute | Maximum) or (
            isinstance(function, Norm) and not function.shift.any()
        ):
            arguments, degree = self._images_of_one_degree(term)
        else:
            arguments, degree = [self.free_of_scale(form, origin) for form in term.arguments], 0.0
        if isinstance(function, Ratio):
            # Where s is zero, a denominator can vanish that never did before.
            function = Ratio(positive=function.positive)
        self._images[column] = self._folded(Term(function, tuple(arguments), origin)), degree
        self.editor.replaced[column] = self._images[column][0]

    def _folded(self, term: Term) -> Affine:
        """A term that has become linear or constant is no term."""
        function, arguments = term.function, term.arguments
        is_constant = [len(form.columns) == 0 for form in arguments]
        if isinstance(function, Product) and any(is_constant):
            factor = is_constant.index(True)
            return arguments[1 - factor].scaled(arguments[factor].constant)
        if isinstance(function, Ratio) and is_constant[1] and arguments[1].constant > 0:
            return arguments[0].scaled(1 / arguments[1].constant)
        if all(is_constant):
            value = float(function.value(np.array([[form.constant] for form in arguments]))[0])
            if math.isfinite(value):
                return Affine.of_constant(value)
        return self.editor.add_term(function, arguments, term.origin)

    def add_row(self, form: Affine, lower: float, upper: float, origin: Origin) -> None:
        parts = self._parts(form)
        if set(parts) == {1.0}:
            sides = (
                [(lower, 0.0, 0.0)] if lower == upper else [(lower, 0.0, math.inf), (upper, -math.inf, 0.0)]
            )
            for side, least, most in sides:
                if math.isfinite(side):
                    self.editor.add_row(Affine.total([(1.0, parts[1.0]), (-side, self._scale)]), least, most)
        elif len(parts) == 1 and {lower, upper} <= {0.0, -math.inf, math.inf}:
            self.editor.add_row(next(iter(parts.values())), lower, upper)
        else:
            self.editor.add_row(self.free_of_scale(form, origin), lower, upper)


def _rewritten(problem: Problem, total: Affine, ends: tuple[float, float]) -> Reduction:
    usual = float(np.abs(total.dense(problem.size)) @ scales_of(problem))
    size = float(power_of_two(np.exp(np.log([end for end in ends if 0 < end < math.inf] or [usual]).mean())))
    scaling, origin = _Scaling(problem, total, size, ends), problem.terms[0].origin
    editor, is_scaled = scaling.editor, scaling.is_scaled
    for column, term in enumerate(problem.terms, problem.size):
        scaling.replace(column, term)
    editor.objective = scaling.free_of_scale(problem.objective, origin)
    for index, (lower, upper) in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
        editor.dropped_rows.add(index)
        scaling.add_row(problem.row(index), lower, upper, origin)
    for column in np.flatnonzero(is_scaled).tolist():
        lower, upper = problem.lower[column], problem.upper[column]
        scaling.add_row(Affine.of_column(column), lower or -math.inf, upper or math.inf, origin)
    bounds = np.array([problem.lower, problem.upper])
    products = np.where(bounds[:, None] == 0, 0.0, bounds[:, None] * np.array(scaling.range)[:, None])
    editor.lower = np.where(is_scaled, np.fmin(*products[0]), problem.lower)
    editor.upper = np.where(is_scaled, np.fmax(*products[1]), problem.upper)

    def reduce(x: Floats) -> Floats:
        scale = size / np.float64(total.at(x))
        return np.append(np.where(is_scaled, x * scale, x), scale)

    result = with_scales(editor.finish().problem, np.append(scales_of(problem), 1.0))
    return Reduction(result, lambda y: np.where(is_scaled, y[:-1] / y[-1], y[:-1]), reduce)


def _is_best_where_large(problem: Problem, total: Affine) -> bool:
    """Whether the objective is a ratio whose numerator, the square of the total, is wanted large."""
    ratio = problem.lone_term(problem.objective)
    if ratio is None or not isinstance(ratio.function, Ratio) or is_unsigned(ratio):
        return False
    square = None if (top := ratio.arguments[0]).constant else problem.lone_term(top)
    is_square = square is not None and square.function == Power(2.0) and multiple(square.arguments[0], total)
    return bool(is_square and top.coefficients[0] * problem.objective.coefficients[0] < 0)


class Cases(NamedTuple):
    #: One for each sign of the total. Their points with s = 0 stand for rays.
    reductions: list[Reduction]
    #: The objective where the total is zero, which they leave out.
    at_zero: float = math.inf


def with_common_denominator(problem: Problem, run: Run) -> Cases | None:
    """None unless the change leaves fewer quotients, and at most one."""
    if problem.integer.any() or problem.size + problem.rows.shape[0] > _MOST_ROWS_AND_VARIABLES:
        return None
    # The change would alter the rounding of an argument, and at a jump the last digit decides.
    if problem.terms_of(Floor):
        return None
    ratios = [term for _, term in problem.terms_of(Ratio)]
    below = _shared_base(problem, [term.arguments[1] for term in ratios])
    if (total := below or _shared_base(problem, [term.arguments[0] for term in ratios])) is None:
        return None
    region = LinearRegion(problem, run.resources)
    is_nonnegative = total.interval(problem.lower, problem.upper)[0] >= 0
    least = max(0.0 if is_nonnegative else -math.inf, region.least(total).bound)
    most = -region.least(total.scaled(-1)).bound
    is_guarded = any(not is_unsigned(term) and term.arguments[1].key == total.key for term in ratios)
    is_positive = least > 0 or is_guarded or (below is not None and least == 0)
    if least > most or not (is_positive or _is_best_where_large(problem, total)):
        return None
    sides = [(total, (least, most))] + [(total.scaled(-1), (-most, -least))] * (not is_positive)
    try:
        reductions = [_rewritten(problem, side, ends) for side, ends in sides if ends[1] > 0]
    except _MixedDegrees:
        return None
    if not reductions or _quotient_count(reductions[0].problem) >= min(_quotient_count(problem), 2):
        return None
    return Cases(reductions) if is_positive else Cases(reductions, problem.objective.constant)
