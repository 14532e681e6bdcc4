"""Writes a problem in the logarithms of its variables, by composition rules.

Each column becomes a monomial `sign * exp(form)`, or else a plain affine form, of new variables. A sum F
under a product, a power or a logarithm gets a variable u = log|F|, and those of the rows `|F| <= exp(u)` and
`|F| >= exp(u)` that the rest of the problem presses on. A row with one negative monomial is divided by it,
and is then convex. Each feasible point has an image of the same value, so leaving out a row only relaxes.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Mask, sums
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Affine, Problem, Term, stack
from pyomo_frac.core.terms import Absolute, Exp, Log, Maximum, Power, Product, Ratio
from pyomo_frac.core.tolerances import NOISE, ROUNDING
from pyomo_frac.engines.geometric.program import ExponentialProgram
from pyomo_frac.engines.geometric.signs import Signs

_ZERO = Affine.of_constant(0.0)


class _Row(NamedTuple):
    """`form <= 0`, or `== 0`, over the problem's columns and those that stand for its sums."""

    form: Affine
    is_equality: bool = False
    #: The new variable that the row defines, if any.
    defines: int = -1


def _logarithms_of(lower: float, upper: float, sign: float) -> tuple[float, float]:
    """The range of log|x|, moved outward."""
    least, most = np.log(np.maximum(sorted((sign * lower, sign * upper)), 0.0)).tolist()
    most = max(most, -1e3)
    return least - ROUNDING * (1 + abs(least)), most + ROUNDING * (1 + abs(most))


def _rows_of(problem: Problem) -> list[_Row]:
    rows = []
    for index, (lower, upper) in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
        form = problem.row(index)
        rows += [_Row(form.scaled(1, -upper), lower == upper)] if upper < math.inf else []
        rows += [_Row(form.scaled(-1, lower))] if -math.inf < lower != upper else []
    return rows


class LogarithmicForm:
    """The first variables of `program` stand for those of the problem."""

    def __init__(self, problem: Problem, box: Box) -> None:
        self.problem, self._box, self._rows = problem, box, _rows_of(problem)
        goal = problem.objective.scaled(1, -problem.objective.constant)
        inequalities = [row.form for row in self._rows] + [
            r.form.scaled(-1) for r in self._rows if r.is_equality
        ]
        self._signs = Signs(problem, box, inequalities, None)
        summands, logarithms = self._signs.summands(goal), [column for column, _ in problem.terms_of(Log)]
        is_profit = (summands <= 0).sum() == 1 == (summands < 0).sum()
        is_maximized_variable = summands.tolist() == [0] and goal.coefficients[0] < 0 and not logarithms
        #: Whether only the points are covered at which the objective is below its constant.
        self.assumes_gain = is_maximized_variable or (
            is_profit and not np.isin(goal.columns, logarithms).any()
        )
        if self.assumes_gain:
            self._signs.note(goal, -1.0, is_nonzero=True)
            self._signs.deduce()
        #: For each column: its form in the new variables or None, and its sign, or 0 if it is no monomial.
        self._images: list[Affine | None] = []
        self._kinds: list[float] = []
        self._ranges: list[tuple[float, float]] = []
        #: The rows that keep a new variable from being too low (1) or too high (-1). None if there are none.
        self._definitions: dict[tuple[int, int], list[Affine] | None] = {}
        self._sums: dict[object, Affine] = {}
        self._sum_columns: list[tuple[Affine, float]] = []
        #: The number of rows that had to be left out.
        self.omitted = 0
        for column in range(problem.size):
            self._append(*self._variable_for(column, self._monomial_sign(column)))
        self.is_logarithm: Mask = np.array(self._kinds) != 0
        for column, term in enumerate(problem.terms, problem.size):
            self._append(*self._image_of(column, term))
            if kind := self._kinds[column]:
                self._signs.of_columns[column], self._signs.is_nonzero[column] = kind, True
        #: If this is not 0, the program minimizes `goal_sign * log|objective - constant|`.
        self.goal_sign = 0.0
        if (self.assumes_gain or (summands > 0).all()) and self._are_monomials(goal):
            self.goal_sign, goal = self._logarithmic_goal(goal)
        for image, kind in self._sum_columns:
            self._append(image, kind)
        self.program = self._program(goal) if self._is_known(goal) else None

    def restore(self, point: Floats) -> Floats:
        size = self.problem.size
        return np.where(self.is_logarithm, self._kinds[:size] * np.exp(point[:size]), point[:size])

    def value_of(self, level: float) -> float:
        """The lower bound on the problem that one on the program gives."""
        sign = self.goal_sign
        value = sign * float(np.exp(sign * level)) if sign else level
        value -= ROUNDING * abs(value) if math.isfinite(value) else 0.0
        return self.problem.objective.constant + (min(value, 0.0) if self.assumes_gain else value)

    def _append(self, image: Affine | None, kind: float) -> None:
        self._images.append(image)
        self._kinds.append(kind)

    def _monomial_sign(self, column: int) -> float:
        return float(self._signs.of_columns[column] * self._signs.is_nonzero[column])

    def _is_known(self, form: Affine) -> bool:
        return all(self._images[column] is not None for column in form.columns.tolist())

    def _are_monomials(self, form: Affine) -> bool:
        return self._is_known(form) and all(self._kinds[column] for column in form.columns.tolist())

    def _new_variable(self, lower: float, upper: float, sign: float) -> Affine:
        self._ranges.append(_logarithms_of(lower, upper, sign) if sign else (lower, upper))
        return Affine.of_column(len(self._ranges) - 1)

    def _variable_for(self, column: int, sign: float) -> tuple[Affine, float]:
        return self._new_variable(self._box.lower[column], self._box.upper[column], sign), sign

    def _new_column(self, image: Affine, kind: float) -> Affine:
        self._sum_columns.append((image, kind))
        return Affine.of_column(self.problem.width + len(self._sum_columns) - 1)

    def _named(self, form: Affine, sign: float) -> Affine:
        """A new variable that equals log|form|, or the form itself if `sign` is 0."""
        if (form.key, sign) not in self._sums:
            least, most = form.interval(self._box.lower, self._box.upper)
            ends = np.abs([self._box.lower[form.columns], self._box.upper[form.columns]])
            error = ROUNDING * (np.abs(form.coefficients) @ np.where(ends < np.inf, ends, 0.0).max(0))
            error *= not sign or (self._signs.summands(form) != sign).any()
            variable = self._sums[form.key, sign] = self._new_variable(least - error, most + error, sign)
            excess = (form - self._new_column(variable, sign)).scaled(sign or 1)
            for side in (1, -1):
                self._definitions[len(self._ranges) - 1, side] = [excess.scaled(side)]
        return self._sums[form.key, sign]

    def _logarithm(self, form: Affine) -> tuple[Affine, float] | None:
        """log|form| in the new variables, and the sign of the form."""
        if not (self._is_known(form) and self._signs.is_never_zero(form)):
            return None
        if len(form.columns) == 0:
            return Affine.of_constant(math.log(abs(form.constant))), math.copysign(1, form.constant)
        if len(form.columns) == 1 and not form.constant and (kind := self._kinds[form.columns[0]]):
            factor = float(form.coefficients[0])
            return self._image(form.columns[0]).scaled(1, math.log(abs(factor))), kind * math.copysign(
                1, factor
            )
        sign = self._signs.sign(form) or self._sign_by_rows(form)
        return (self._named(form, sign), sign) if sign else None

    def _image(self, column: int) -> Affine:
        image = self._images[column]
        assert image is not None
        return image

    def _image_of(self, column: int, term: Term) -> tuple[Affine | None, float]:
        function, arguments = term.function, term.arguments
        if not all(map(self._is_known, arguments)):
            return None, 0.0
        if isinstance(function, Exp):
            return self._named(arguments[0], 0.0), 1.0
        if isinstance(function, Maximum | Absolute):
            pieces = arguments if isinstance(function, Maximum) else (arguments[0], arguments[0].scaled(-1))
            sign = self._monomial_sign(column) if all(map(self._are_monomials, pieces)) else 0.0
            image, side = self._variable_for(column, sign)[0], int(sign or 1)
            self._definitions[len(self._ranges) - 1, side] = [a - Affine.of_column(column) for a in pieces]
            self._definitions[len(self._ranges) - 1, -side] = None
            return image, sign
        if not isinstance(function, Product | Ratio | Power | Log):
            return None, 0.0
        factors = [found for form in arguments if (found := self._logarithm(form))]
        if len(factors) < len(arguments):
            return None, 0.0
        (first, sign), (second, other_sign) = factors[0], factors[-1]
        if isinstance(function, Log | Power):
            return (first.scaled(function.exponent), 1.0) if isinstance(function, Power) else (first, 0.0)
        return first + second if isinstance(function, Product) else first - second, sign * other_sign

    def _posynomial(self, form: Affine) -> dict[object, float] | None:
        """`form <= 0` as `posynomial <= 1`: the logarithm of the coefficient of each monomial."""
        if form.columns.max(initial=0) >= len(self._images) or not self._are_monomials(form):
            return None
        parts = [(a * self._kinds[column], self._image(column)) for column, a in form.items()]
        parts += [(form.constant, _ZERO)] if form.constant else []
        negative = [image.scaled(1, math.log(-a)) for a, image in parts if a < 0]
        if len(negative) != 1:
            return None
        found: dict[object, float] = defaultdict(lambda: -math.inf)
        for a, image in parts:
            if a > 0:
                quotient = image - negative[0]
                found[quotient.key[:2]] = np.logaddexp(
                    found[quotient.key[:2]], quotient.constant + math.log(a)
                )
        return dict(found)

    def _sign_by_rows(self, form: Affine) -> float:
        """The sign of a denominator such as `1 - a/b`, from a row that says as much, such as `a <= b`."""
        variables = self.problem.variables_in(form)
        by_column = self.problem.rows[:, [*variables, *form.columns.tolist()]]
        for sign in (1.0, -1.0):
            if (wanted := self._posynomial(form.scaled(-sign))) is None:
                continue
            for index in np.flatnonzero(np.diff(by_column.indptr)).tolist():
                for side, limit in ((1, self.problem.row_upper[index]), (-1, self.problem.row_lower[index])):
                    row = self.problem.row(index).scaled(side, -side * limit)
                    known = self._posynomial(row) if math.isfinite(limit) else None
                    # A denominator within this share of its summands counts as zero.
                    if known and all(
                        known.get(key, -math.inf) >= size - NOISE for key, size in wanted.items()
                    ):
                        return sign
        return 0.0

    def _logarithmic_goal(self, goal: Affine) -> tuple[float, Affine]:
        if (found := self._logarithm(goal)) is None:
            return 0.0, goal
        return found[1], self._new_column(found[0].scaled(found[1]), 0.0)

    def _program(self, goal: Affine) -> ExponentialProgram:
        count = len(self._ranges)
        # The last column is the number one.
        images, shifts = stack([*(image or _ZERO for image in self._images), _ZERO], count)
        kinds, is_plain = np.append(self._kinds, 1.0), np.array([not kind for kind in self._kinds])
        pending = [_Row(goal)]
        for form, is_equality, _ in self._rows:
            plain = is_plain[form.columns]
            is_linear = plain.all() or (not plain.any() and self._has_two_sides(form, kinds))
            if not self._is_known(form):
                self.omitted += 1
            elif is_equality and not is_linear:
                pending += [_Row(form), _Row(form.scaled(-1))]
            else:
                pending.append(_Row(form, is_equality))
        parts: list[tuple[_Functions, Mask]] = []
        while pending:
            functions = _functions_of([row.form for row in pending], images, shifts, kinds, not parts)
            parts.append((functions, np.array([row.is_equality for row in pending])))
            sides, pending = functions.pressed_sides(parts[-1][1], np.array([r.defines for r in pending])), []
            for variable, side in sides:
                forms = self._definitions.pop((variable, side), [])
                self.omitted += forms is None
                pending += [_Row(form, defines=variable) for form in forms or ()]
        starts = np.cumsum([0, *(len(equal) for _, equal in parts)])
        implied = Box(*np.array(self._ranges).T.copy())
        stated = Box(np.full(count, -np.inf), np.full(count, np.inf))
        for j, ends in enumerate(zip(self.problem.lower, self.problem.upper, strict=True)):
            stated.lower[j], stated.upper[j] = _logarithms_of(*ends, kinds[j]) if kinds[j] else ends
        return ExponentialProgram(
            sparse.vstack([part.linear for part, _ in parts], format="csr"),
            np.concatenate([part.constants for part, _ in parts]),
            np.concatenate([equal for _, equal in parts]),
            sparse.vstack([part.exponents for part, _ in parts], format="csr"),
            np.concatenate([part.offsets for part, _ in parts]),
            np.concatenate([part.signs for part, _ in parts]),
            np.concatenate([part.owners + start for (part, _), start in zip(parts, starts, strict=False)]),
            stated,
            implied,
        )

    @staticmethod
    def _has_two_sides(form: Affine, kinds: Floats) -> bool:
        """Whether a form is the difference of two monomials."""
        signs = np.sign(np.append(form.coefficients * kinds[form.columns], form.constant))
        return bool((signs > 0).sum() == 1 == (signs < 0).sum())


class _Functions(NamedTuple):
    """Some functions of an `ExponentialProgram`."""

    linear: sparse.csr_array
    constants: Floats
    exponents: sparse.csr_array
    offsets: Floats
    signs: Floats
    owners: Ints

    def pressed_sides(self, is_equality: Mask, defined: Ints) -> list[tuple[int, int]]:
        """Each variable, with 1 if some function gains from its being too low, and with -1 if too high."""
        signed = sparse.diags_array(self.signs) @ self.exponents
        slopes = sparse.vstack([self.linear, -self.linear[is_equality], signed], format="coo")
        # A definition is what holds its own variable, and does not press on it.
        is_own = (
            np.concatenate([defined, defined[is_equality], defined[self.owners]])[slopes.row] == slopes.col
        )
        pressed = {side: np.unique(slopes.col[(side * slopes.data > 0) & ~is_own]) for side in (1, -1)}
        return [(variable, side) for side in pressed for variable in pressed[side].tolist()]


def _functions_of(
    forms: list[Affine], images: sparse.csr_array, shifts: Floats, kinds: Floats, has_goal: bool
) -> _Functions:
    """Forms of the columns in the new variables. All but a goal, which is first, keep only their sign."""
    one, height = len(kinds) - 1, len(forms)
    matrix, constants = stack(forms, one)
    entries = sparse.hstack([matrix, sparse.csr_array(constants[:, None])], format="coo")
    rows, columns = entries.row, entries.col
    signs, sizes = np.sign(entries.data) * kinds[columns], np.log(np.abs(entries.data)) + shifts[columns]
    plain, positive, negative = (np.bincount(rows[signs == s], minlength=height) for s in (0, 1, -1))
    is_scalable = (plain == 0) & (np.arange(height) >= has_goal)
    # A row is divided by its only negative monomial, or else by its only positive one, or by its constant.
    divisor_sign = np.where(negative == 1, -1, np.where(positive == 1, 1, 0))
    is_divisor = is_scalable[rows] & np.where(divisor_sign[rows], signs == divisor_sign[rows], columns == one)
    divisors, divisor_sizes = np.full(height, one), np.zeros(height)
    divisors[rows[is_divisor]], divisor_sizes[rows[is_divisor]] = columns[is_divisor], sizes[is_divisor]
    exponents, offsets = images[columns] - images[divisors[rows]], sizes - divisor_sizes[rows]
    exponents.eliminate_zeros()
    is_idle = (is_scalable & (positive == 0))[rows]
    # A row `exp(form) <= 1` is `form <= 0`.
    is_pair = (is_scalable & (positive == 1) & (negative == 1))[rows]
    weights = np.where(signs == 0, entries.data, is_pair & (signs > 0))
    offsets = np.where(signs == 0, shifts[columns], offsets)
    is_curved = (signs != 0) & ~is_pair & ~is_idle
    is_constant = is_curved & (np.diff(exponents.indptr) == 0)
    values = np.where(is_constant, signs * np.exp(offsets), weights * offsets)
    values = np.where(is_constant & (columns == one) & ~is_scalable[rows], entries.data, values)
    linear = sparse.csr_array((weights, (rows, np.arange(len(rows)))), shape=(height, len(rows))) @ exponents
    kept = np.flatnonzero(is_curved & ~is_constant)
    return _Functions(
        linear, sums(rows, values, height), exponents[kept], offsets[kept], signs[kept], rows[kept]
    )
