"""Makes a new Problem from an old one by substituting columns and changing rows."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.clock import without_collection
from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction, Term, stack
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.sides import shifted_sides
from pyomo_frac.core.terms import Function
from pyomo_frac.core.tolerances import ROUNDING

# An entry below this share of its summands has lost too many digits to be taken as it is.
_CANCELLED = 1e-5


class Rewritten(NamedTuple):
    problem: Problem
    #: The forms that were asked to be kept, over the new columns.
    forms: list[Affine]
    #: The new column of each column of the editor, or -1.
    places: Ints


class ProblemEditor:
    """Columns keep their numbers until `finish`; new variables and terms are numbered after them."""

    def __init__(self, problem: Problem, noise: float = ROUNDING) -> None:
        """`noise` is the relative error of the problem's numbers. A sum that is within it counts as zero."""
        self.problem, self.objective, self._noise = problem, problem.objective, noise
        #: The term of each column that has one. Entries may be replaced by terms of equal value.
        self.terms: dict[int, Term] = dict(enumerate(problem.terms, problem.size))
        #: Columns to be substituted by forms. They must not depend on themselves.
        self.replaced: dict[int, Affine] = {}
        #: Terms whose domain no longer needs guarding, so that they go if they are unused.
        self.released: set[int] = set()
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.dropped_rows: set[int] = set()
        self._added_rows: list[tuple[Affine, float, float]] = []
        self._added_variables: list[int] = []
        self._added_domains: list[tuple[float, float, bool]] = []
        self._width = problem.width

    @property
    def is_changed(self) -> bool:
        return bool(self.replaced or self.dropped_rows or self._added_rows)

    def result(self) -> Reduction | None:
        """The edited problem over the same variables, or None if nothing was changed."""
        return Reduction.of_same_variables(self.finish().problem) if self.is_changed else None

    def add_term(self, function: Function, arguments: Sequence[Affine], origin: Origin) -> Affine:
        self.terms[self._width] = Term(function, tuple(arguments), origin)
        self._width += 1
        return Affine.of_column(self._width - 1)

    def add_variable(
        self, lower: float = -math.inf, upper: float = math.inf, is_integer: bool = False
    ) -> Affine:
        """It comes after the old ones."""
        self._added_variables.append(self._width)
        self._added_domains.append((lower, upper, is_integer))
        self._width += 1
        return Affine.of_column(self._width - 1)

    def add_row(self, form: Affine, lower: float, upper: float) -> None:
        self._added_rows.append((form, lower, upper))

    def _needs(self, column: int, inner: list[bool]) -> Iterable[int]:
        forms = [self.replaced[column]] if column in self.replaced else self.terms[column].arguments
        lowest = self._lowest_inner
        return [
            c
            for form in forms
            if len(form.columns) and form.columns[-1] >= lowest
            for c in form.columns.tolist()
            if inner[c]
        ]

    def _order(self, roots: Iterable[int]) -> list[int]:
        """The terms and replaced columns that the roots need, each after those that it needs."""
        inner = [False] * self._width
        for column in (*self.terms, *self.replaced):
            inner[column] = True
        self._lowest_inner = min((*self.terms, *self.replaced), default=0)
        order, visited = [], set()
        pending = [(column, False) for column in sorted(set(roots), reverse=True) if inner[column]]
        while pending:
            column, finished = pending.pop()
            if finished:
                order.append(column)
            elif column not in visited:
                visited.add(column)
                pending.append((column, True))
                pending += [(needed, False) for needed in self._needs(column, inner)]
        return order

    def _reach(self, columns: Ints) -> Floats:
        """How large each column gets: by its bounds, or else by its scale. Terms count as one."""
        reach, scales = np.ones(self._width), scales_of(self.problem)
        ends = np.abs([self.lower, self.upper])
        reach[: self.problem.size] = np.maximum(np.where(ends < np.inf, ends, 0.0).max(0), scales)
        return reach[columns]

    @without_collection()
    def finish(self, keep: Sequence[Affine] = (), keep_domains: bool = True) -> Rewritten:
        """Drop the terms that nothing uses, except those that restrict the domain if `keep_domains`."""
        problem = self.problem
        kept_rows = np.setdiff1d(np.arange(problem.rows.shape[0]), list(self.dropped_rows))
        rows = problem.rows[kept_rows] if self.dropped_rows else problem.rows
        used = np.zeros(self._width, dtype=bool)
        used[rows.indices] = True
        for form in (self.objective, *keep, *(row[0] for row in self._added_rows)):
            used[form.columns] = True
        guards = [
            c
            for c, term in self.terms.items()
            if keep_domains and term.function.restricts and c not in self.replaced and c not in self.released
        ]
        order = self._order([*np.flatnonzero(used).tolist(), *guards])

        is_replaced = np.zeros(self._width, dtype=bool)
        is_replaced[list(self.replaced)] = True
        old_variables = np.flatnonzero(~is_replaced[: problem.size])
        live = [column for column in order if column not in self.replaced]
        sources = np.concatenate([old_variables, self._added_variables, live]).astype(np.int64)
        places = np.full(self._width, -1)
        places[sources] = np.arange(len(sources))
        moved = np.flatnonzero(places != np.arange(self._width))
        first_moved = moved[0] if len(moved) else self._width
        substitutes: dict[int, Affine] = {}

        def mapped(form: Affine) -> Affine:
            if len(form.columns) == 0 or form.columns[-1] < first_moved:
                return form
            gone = is_replaced[form.columns]
            if not gone.any():
                return Affine.of_entries(places[form.columns], form.coefficients, form.constant)
            rest = Affine(places[form.columns[~gone]], form.coefficients[~gone], form.constant)
            parts = zip(form.coefficients[gone].tolist(), form.columns[gone].tolist(), strict=True)
            return _total_without_noise([(1.0, rest), *((w, substitutes[c]) for w, c in parts)], self._noise)

        terms = []
        for column in order:
            if column in self.replaced:
                substitutes[column] = mapped(self.replaced[column])
            else:
                term = self.terms[column]
                terms.append(Term(term.function, tuple(map(mapped, term.arguments)), term.origin))

        width, (shifts, sizes, doubts) = len(sources), np.zeros((3, rows.shape[0]))
        if rows.nnz and rows.indices.max() >= first_moved:
            images = [
                substitutes.get(c)
                or (Affine.of_column(places[c]) if places[c] >= 0 else Affine.of_constant(0.0))
                for c in range(problem.width)
            ]
            substitution, constants = stack(images, width)
            if substitutes:
                shifts, sizes = rows @ constants, abs(rows) @ np.abs(constants)
                rows, doubts = substituted_rows(
                    rows, substitution, constants, self._reach(sources), self._noise
                )
            else:
                rows = rows @ substitution
            rows.sort_indices()
        else:
            rows = sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], width))
        row_lower, row_upper = problem.row_lower[kept_rows] - doubts, problem.row_upper[kept_rows] + doubts
        if self._added_rows:
            forms, lowers, uppers = zip(*self._added_rows, strict=True)
            added, constants = stack(list(map(mapped, forms)), width)
            rows = sparse.vstack([rows, added], format="csr")
            row_lower, row_upper = np.append(row_lower, lowers), np.append(row_upper, uppers)
            shifts = np.append(shifts, constants)
            sizes = np.append(sizes, np.abs(constants) + np.abs([form.constant for form in forms]))
        if sizes.any():
            row_lower, row_upper = shifted_sides(row_lower, row_upper, shifts, sizes)
        lower, upper, integer = np.array(self._added_domains, dtype=float).reshape(-1, 3).T
        extra = np.where(integer, 1.0, power_of_two(np.maximum(-lower, upper)))
        result = Problem(
            np.append(self.lower[old_variables], lower),
            np.append(self.upper[old_variables], upper),
            np.append(problem.integer[old_variables], integer > 0),
            tuple(terms),
            mapped(self.objective),
            rows,
            row_lower,
            row_upper,
            np.append(scales_of(problem)[old_variables], extra),
        )
        return _with_constants_folded(
            Rewritten(result, [mapped(form) for form in keep], places), keep_domains, self._noise
        )


def _total_without_noise(parts: list[tuple[float, Affine]], noise: float) -> Affine:
    """What cancels must become zero, or a factor that is zero would force the other factor to be."""
    total = Affine.total(parts)
    if sum(len(part.columns) + bool(part.constant) for _, part in parts) == np.count_nonzero(total.numbers):
        return total
    sizes = Affine.total(
        [(abs(w), Affine(p.columns, np.abs(p.coefficients), abs(p.constant))) for w, p in parts]
    )
    is_kept = (
        np.abs(total.coefficients)
        > 0.5 * noise * sizes.coefficients[np.searchsorted(sizes.columns, total.columns)]
    )
    constant = 0.0 if abs(total.constant) <= 0.5 * noise * sizes.constant else total.constant
    return Affine(total.columns[is_kept], total.coefficients[is_kept], constant)


def substituted_rows(
    rows: Sparse, substitution: Sparse, constants: Floats, reach: Floats, noise: float
) -> tuple[Sparse, Floats]:
    """The new rows, and how far rounding leaves their sides in doubt.

    A row that depends on the substituted ones cancels to rounding noise, which must not become a constraint.
    """
    result, summands = rows @ substitution, abs(rows) @ abs(substitution)
    result.eliminate_zeros()
    residues = sparse.csr_array(result.multiply(abs(result) < _CANCELLED * summands))
    has_cancelled = (abs(residues).sum(1) > 0) | (np.diff(result.indptr) == 0)
    if not has_cancelled.any():
        return result, np.zeros(rows.shape[0])
    doubts = noise * (summands @ reach + abs(rows) @ np.abs(constants)) * has_cancelled
    result = sparse.csr_array(result.multiply(abs(result) > 0.5 * noise * summands))
    result.eliminate_zeros()
    return result, doubts


def _with_constants_folded(rewritten: Rewritten, keep_domains: bool, noise: float) -> Rewritten:
    """Replace each term whose arguments have become constant by its value."""
    problem, forms, places = rewritten
    constant = [
        c for c, t in enumerate(problem.terms, problem.size) if not any(len(a.columns) for a in t.arguments)
    ]
    if not constant:
        return rewritten
    editor = ProblemEditor(problem, noise)
    for column in constant:
        term = problem.term_at(column)
        with np.errstate(all="ignore"):
            value = float(term.function.value(np.array([[a.constant] for a in term.arguments]))[0])
        editor.replaced[column] = Affine.of_constant(value if math.isfinite(value) else 0.0)
        if not math.isfinite(value):
            # The term is undefined everywhere, so no point is left.
            editor.add_row(Affine.of_constant(0.0), 1.0, 1.0)
    folded, forms, moved = editor.finish(forms, keep_domains)
    return Rewritten(folded, forms, np.where(places >= 0, moved[places], -1))
