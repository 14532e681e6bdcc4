"""The optimization problem that every method sees: arrays, sparse rows and a list of terms."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Mask, Sparse, sums

if TYPE_CHECKING:
    from pyomo_frac.core.terms import Function

Derived = TypeVar("Derived")
_NO_COLUMNS: Ints = np.zeros(0, dtype=np.int64)
_NO_COEFFICIENTS: Floats = np.zeros(0)
_ONE: Floats = np.ones(1)


@dataclass(frozen=True, eq=False, slots=True)
class Affine:
    """`coefficients @ point[columns] + constant`, with rising columns and no zero coefficient."""

    columns: Ints
    coefficients: Floats
    constant: float = 0.0

    @staticmethod
    def of_constant(constant: float) -> Affine:
        return Affine(_NO_COLUMNS, _NO_COEFFICIENTS, constant)

    @staticmethod
    def of_column(column: int) -> Affine:
        return Affine(np.array([column]), _ONE)

    @staticmethod
    def of_dense(coefficients: Floats, constant: float = 0.0) -> Affine:
        columns = np.flatnonzero(coefficients)
        return Affine(columns, coefficients[columns], float(constant))

    @staticmethod
    def of_entries(columns: Ints, coefficients: Floats, constant: float = 0.0) -> Affine:
        """Sort the entries, add those of one column, and drop zeros."""
        if len(columns) > 1 and not (columns[1:] > columns[:-1]).all():
            columns, position = np.unique(columns, return_inverse=True)
            coefficients = sums(position, coefficients)
        if not coefficients.all():
            kept = coefficients != 0
            columns, coefficients = columns[kept], coefficients[kept]
        return Affine(columns, coefficients, float(constant))

    @staticmethod
    def total(parts: Sequence[tuple[float, Affine]], constant: float = 0.0) -> Affine:
        """The weighted sum of `parts`."""
        return Affine.of_entries(
            np.concatenate([_NO_COLUMNS, *(part.columns for _, part in parts)]),
            np.concatenate([_NO_COEFFICIENTS, *(weight * part.coefficients for weight, part in parts)]),
            constant + sum(weight * part.constant for weight, part in parts),
        )

    def __add__(self, other: Affine) -> Affine:
        return Affine.total([(1.0, self), (1.0, other)])

    def __sub__(self, other: Affine) -> Affine:
        return Affine.total([(1.0, self), (-1.0, other)])

    def items(self) -> Iterator[tuple[int, float]]:
        """Each column with its coefficient."""
        return zip(self.columns.tolist(), self.coefficients.tolist(), strict=True)

    def scaled(self, factor: float, shift: float = 0.0) -> Affine:
        if factor == 0:
            return Affine.of_constant(shift)
        return Affine(self.columns, factor * self.coefficients, factor * self.constant + shift)

    def dense(self, width: int) -> Floats:
        result = np.zeros(width)
        result[self.columns] = self.coefficients
        return result

    def at(self, point: Floats) -> float:
        return float(self.coefficients @ point[self.columns]) + self.constant

    def interval(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        ends = self.coefficients * lower[self.columns], self.coefficients * upper[self.columns]
        return float(np.minimum(*ends).sum()) + self.constant, float(np.maximum(*ends).sum()) + self.constant

    @property
    def numbers(self) -> Floats:
        """The coefficients, and then the constant."""
        return np.append(self.coefficients, self.constant)

    @property
    def is_column(self) -> bool:
        return len(self.columns) == 1 and self.constant == 0 and self.coefficients[0] == 1

    @property
    def key(self) -> tuple[bytes, bytes, float]:
        """Equal for equal forms, and hashable."""
        return self.columns.tobytes(), self.coefficients.tobytes(), self.constant


def stack(forms: Sequence[Affine], width: int) -> tuple[Sparse, Floats]:
    """The forms as the rows of a sparse matrix, and their constants."""
    supports = [_NO_COLUMNS, *[form.columns for form in forms]]
    starts, columns = np.fromiter(map(len, supports), np.int64).cumsum(), np.concatenate(supports)
    coefficients = np.concatenate([_NO_COEFFICIENTS, *[form.coefficients for form in forms]])
    matrix = sparse.csr_array((coefficients, columns, starts), shape=(len(forms), width))
    return matrix, np.array([form.constant for form in forms], dtype=float)


class Origin:
    """Where in the user's model a term came from, for messages."""

    def __init__(self, component: str = "the model") -> None:
        self._component = component

    @property
    def component(self) -> str:
        return self._component

    def text(self, argument: int | None = None) -> str:
        """The shortened expression of the term, or of one of its arguments."""
        return "a nonlinear term"

    def __str__(self) -> str:
        return f"`{self.text()}` in {self.component}"

    def __reduce__(self) -> tuple[Any, ...]:
        # Subclasses point into a Pyomo model, which must not travel with a Problem.
        return Origin, (self.component,)


@dataclass(frozen=True, eq=False, slots=True)
class Term:
    """A nonlinear function of affine forms of earlier columns."""

    function: Function
    arguments: tuple[Affine, ...]
    origin: Origin = field(default_factory=Origin)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize `objective` subject to `row_lower <= rows @ columns <= row_upper`.

    The columns are the variables, followed by one for the value of each term. A point at which a term
    is undefined is no part of the problem.
    """

    lower: Floats
    upper: Floats
    integer: Mask
    terms: tuple[Term, ...]
    objective: Affine
    rows: Sparse
    row_lower: Floats
    row_upper: Floats
    #: The natural size of each variable, if it was handed down from the problem that this one was made from.
    scales: Floats | None = None
    #: The results of the `remembered` functions. They follow from the other fields, so no copy takes them.
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    #: The problem without an objective that `with_objective` made this one from.
    _region: Problem | None = field(default=None, init=False, repr=False)

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.lower) + len(self.terms)

    def with_objective(self, objective: Affine, terms: tuple[Term, ...]) -> Problem:
        """The same variables and rows. The `terms` begin with those that the rows use."""
        rows, width = self.rows, self.size + len(terms)
        if width != self.width:
            rows = sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], width))
        other = replace(self, terms=terms, objective=objective, rows=rows)
        object.__setattr__(other, "_region", self.region)
        return other

    @property
    def region(self) -> Problem:
        """What is remembered of this serves every objective over the same variables and rows."""
        return self._region or self

    def term_at(self, column: int | np.integer[Any]) -> Term:
        return self.terms[column - self.size]

    def terms_of(self, kind: Any) -> list[tuple[int, Term]]:
        """The terms whose function is of a class, or of a union of classes, each with its column."""
        return [pair for pair in enumerate(self.terms, self.size) if isinstance(pair[1].function, kind)]

    def lone_term(self, form: Affine) -> Term | None:
        """The term t of a form `a * t + b`, or None if it is no such form."""
        return self.term_at(form.columns[0]) if len(form.columns) == 1 and not self.is_affine(form) else None

    def has_affine_arguments(self, term: Term) -> bool:
        return all(map(self.is_affine, term.arguments))

    def is_affine(self, form: Affine) -> bool:
        """Whether `form` uses variables alone."""
        return len(form.columns) == 0 or form.columns.item(-1) < len(self.lower)

    def variables_in(self, form: Affine) -> list[int]:
        """The variables that a form depends on, directly or through terms."""
        pending = form.columns.tolist()
        seen = set(pending)
        while pending:
            if (column := pending.pop()) >= self.size:
                inputs = {c for argument in self.term_at(column).arguments for c in argument.columns.tolist()}
                pending += inputs - seen
                seen |= inputs
        return sorted(column for column in seen if column < self.size)

    def used_columns(self, with_rows: bool = True) -> Mask:
        """The columns that the objective or the rows depend on. Any other term only restricts the domain."""
        is_used = self.objective.dense(self.width) != 0
        is_used[self.rows.indices] |= with_rows
        for column in range(self.width - 1, self.size - 1, -1):
            for form in self.term_at(column).arguments if is_used[column] else ():
                is_used[form.columns] = True
        return is_used

    def row(self, index: int | np.integer[Any]) -> Affine:
        start, end = self.rows.indptr[index : index + 2]
        return Affine.of_entries(self.rows.indices[start:end].astype(np.int64), self.rows.data[start:end])

    @property
    def free_binaries(self) -> Mask:
        """The integer variables that may be 0 and may be 1, and nothing else."""
        return self.integer & (self.lower == 0) & (self.upper == 1)

    @cached_property
    def nonlinear_rows(self) -> Mask:
        uses_term = np.concatenate([[0], np.cumsum(self.rows.indices >= self.size)])
        return np.diff(uses_term[self.rows.indptr]) > 0

    @property
    def has_nonlinear_equalities(self) -> bool:
        return bool((self.nonlinear_rows & (self.row_lower == self.row_upper)).any())

    def __getstate__(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.init}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Problem.__init__(self, **state)


def remembered(function: Callable[[Problem], Derived]) -> Callable[[Problem], Derived]:
    """Work out a function of a problem once, and keep the result for as long as the problem lives."""

    @wraps(function)
    def recall(problem: Problem) -> Derived:
        if function not in problem.memo:
            problem.memo[function] = function(problem)
        return problem.memo[function]

    return recall


@dataclass(frozen=True)
class Reduction:
    """A problem with the same optimal value as another, and the maps between their variables."""

    problem: Problem
    restore: Callable[[Floats], Floats]
    reduce: Callable[[Floats], Floats]
    #: Whether it brings infinity within reach, so that a ray of one problem may be a pole of the other.
    is_projective: bool = False
    #: The name of the rewriting for the report, unless it is a matter of course.
    name: str = ""

    @staticmethod
    def of_same_variables(problem: Problem) -> Reduction:
        return Reduction(problem, np.asarray, np.asarray)
