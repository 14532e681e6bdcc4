"""Splits a problem into a few outcomes `y = phi(x)`, an outer problem in y, and a region that y lies in."""

from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Affine, Problem, Term, stack
from pyomo_frac.core.terms import Absolute, Exp, Log, Maximum, Power, Product, Ratio

MOST_OUTCOMES, MOST_OUTER_TERMS = 20, 30
_OUTER_FUNCTIONS = Ratio | Product | Power | Exp | Log | Absolute | Maximum


class Outcomes(NamedTuple):
    #: Its variables are the outcomes.
    outer: Problem
    #: Each outcome over the columns of the whole problem.
    forms: list[Affine]


class Support(NamedTuple):
    #: No point of the region has a lower `prices @ y`. Infinity says that the region is empty.
    bound: float
    #: A point that comes near the bound, and its outcomes.
    point: Floats | None = None
    outcomes: Floats | None = None


class Cut(NamedTuple):
    """Where to split the range of a variable, and how much of the gap is due to its block."""

    error: float
    variable: int
    left_end: float
    right_start: float


class Region:
    """The set of the outcomes. Proofs rest on `support` alone. A point may have coordinates of its own."""

    #: Whether a rough call of `support` does a part of the work of a later, finer one.
    is_incremental = True

    def support(self, prices: Floats, tolerance: float) -> Support:
        """Minimize `prices @ y`, if possible to within `tolerance`."""
        raise NotImplementedError

    def restrict(self, box: Box) -> None:
        """Keep to these ranges of the variables from now on, or to any larger set."""

    def holds(self, points: Floats) -> Mask:
        """Which of the points, one in each row, lie within the present ranges."""
        return np.ones(len(points), dtype=bool)

    def moved_inside(self, points: Floats) -> tuple[Floats, Floats]:
        """Points within the present ranges that are near some outside them, and their outcomes."""
        raise NotImplementedError

    def variables(self, points: Floats, weights: Floats) -> Floats:
        """Values of the problem's variables whose outcomes are near the weighted mean of the points'."""
        return weights @ points

    def starts(self, points: Floats, weights: Floats) -> list[Floats]:
        """The same and others like it, for local solves."""
        return [self.variables(points, weights)]

    def cut(self, points: Floats, weights: Floats, prices: Floats) -> Cut | None:
        """A split that separates points whose mean outcomes no single point has."""
        return None


def outcomes_of(problem: Problem, is_inner: Mask, rows: Ints, is_projective: bool = False) -> Outcomes | None:
    """The outcomes are the sums of inner columns in the objective, the `rows` and the other terms.

    If it `is_projective`, they include their constants, and the outer problem must not change when all of
    them are multiplied by one positive number. None if it would, or if the outer problem is not small.
    """
    columns = np.flatnonzero(~is_inner)
    if len(columns) > MOST_OUTER_TERMS or len(rows) > MOST_OUTCOMES:
        return None
    terms = [problem.term_at(column) for column in columns]
    if not all(isinstance(term.function, _OUTER_FUNCTIONS) for term in terms):
        return None

    def is_scaled(*forms: Affine) -> bool:
        return is_projective and all(is_inner[form.columns].all() for form in forms)

    # Each form of the outer problem, and whether it scales with the outcomes.
    entries, sides = [(problem.objective, False)], []
    for row in rows:
        form, lower, upper = problem.row(row), problem.row_lower[row], problem.row_upper[row]
        if not is_scaled(form):
            entries.append((form, False))
            sides.append((lower, upper))
            continue
        for side, ends in {lower: (0.0, np.inf), upper: (0.0 if lower == upper else -np.inf, 0.0)}.items():
            if np.isfinite(side):
                entries.append((form.scaled(1, -side), True))
                sides.append(ends)
    for term in terms:
        scales = (
            isinstance(term.function, Ratio) and not term.function.least_size and is_scaled(*term.arguments)
        )
        entries += [(argument, scales) for argument in term.arguments]

    known: dict[object, tuple[int, Affine]] = {}
    parts = []
    for form, scales in entries:
        inner = is_inner[form.columns]
        part = form if scales else Affine(form.columns[inner], form.coefficients[inner])
        if not (scales or inner.any()):
            parts.append(Affine.of_constant(form.constant))
            continue
        if (is_projective and not scales) or len(known) > MOST_OUTCOMES:
            return None
        # Only factors that cause no rounding are taken out.
        factor = float(np.copysign(1.0, part.numbers[0]))
        if len(part.columns) == 1 and not scales:
            factor, part = part.coefficients[0], Affine.of_column(part.columns[0])
        else:
            part = part.scaled(factor)
        place = known.setdefault(part.key, (len(known), part))[0]
        parts.append(Affine.of_column(place).scaled(factor, 0.0 if scales else form.constant))
    if not 0 < (count := len(known)) <= MOST_OUTCOMES:
        return None

    def in_outcomes(form: Affine, part: Affine) -> Affine:
        outer = ~is_inner[form.columns]
        return part + Affine(count + np.searchsorted(columns, form.columns[outer]), form.coefficients[outer])

    forms = (in_outcomes(form, part) for (form, _), part in zip(entries, parts, strict=True))
    objective, matrix = next(forms), stack([next(forms) for _ in sides], count + len(terms))[0]
    outer_terms = tuple(Term(t.function, tuple(next(forms) for _ in t.arguments), t.origin) for t in terms)
    free, (lower, upper) = np.full(count, np.inf), np.reshape(sides, (-1, 2)).T
    outer = Problem(-free, free, np.zeros(count, dtype=bool), outer_terms, objective, matrix, lower, upper)
    return Outcomes(outer, [form for _, form in known.values()])
