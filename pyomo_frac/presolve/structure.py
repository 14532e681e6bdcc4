"""Recognizes the problem classes that the methods ask for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_frac.clock import without_collection
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Origin, Problem, Term, remembered
from pyomo_frac.core.terms import Absolute, Maximum, Ratio
from pyomo_frac.presolve.analysis import Analysis
from pyomo_frac.relaxation.enforced_sides import enforced_sides
from pyomo_frac.relaxation.propagator import interval_box

_ONE = Affine.of_constant(1.0)


def nonconvex_term(problem: Problem, minimized: list[Affine], with_rows: bool) -> Term | None:
    """A term that keeps the forms, or with `with_rows` the feasible region, from being provably convex."""
    domains = (term.function.restricts and len(term.arguments) == 1 for term in problem.terms)
    rows_matter = with_rows and (any(domains) or problem.nonlinear_rows.any())
    if not rows_matter and all(map(problem.is_affine, minimized)):
        return None
    layout = evaluator_of(problem).layout
    with np.errstate(all="ignore"):
        enforced = enforced_sides(layout, interval_box(layout), minimized, with_rows)
    for batch in layout.batches:
        for column in batch.outputs[enforced.nonconvex(batch)]:
            return problem.term_at(column)
    return None


def is_unsigned(term: Term) -> bool:
    """Whether a term is a ratio whose denominator is not known to keep one sign."""
    return isinstance(term.function, Ratio) and not term.function.positive


def unsigned_ratios(problem: Problem) -> list[Term]:
    return list(filter(is_unsigned, problem.terms))


def curvature(problem: Problem, form: Affine) -> tuple[bool, bool]:
    """Whether a form is provably convex, and whether it is provably concave."""
    convex, concave = (nonconvex_term(problem, [side], False) is None for side in (form, form.scaled(-1)))
    return convex, concave


def split(problem: Problem, form: Affine) -> tuple[Affine, list[tuple[float, Term]]]:
    """The part of a form in the variables, with its constant, and its weighted terms."""
    count = int(np.searchsorted(form.columns, problem.size))
    terms = zip(form.coefficients[count:].tolist(), map(problem.term_at, form.columns[count:]), strict=True)
    return Affine(form.columns[:count], form.coefficients[:count], form.constant), list(terms)


@dataclass(frozen=True)
class AffineRatios:
    """An objective `linear + sum(tops[i] / bottoms[i])` of affine forms, over a polyhedron.

    Weights are folded into the numerators. Denominators are positive wherever they are not zero.
    """

    linear: Affine
    tops: list[Affine]
    bottoms: list[Affine]


@remembered
def affine_ratios(problem: Problem) -> Analysis[AffineRatios]:
    if problem.integer.any():
        return Analysis(objection="it needs continuous variables")
    for term in unsigned_ratios(problem):
        return Analysis(
            objection=f"it needs denominators of one sign, and that of {term.origin} may have both"
        )
    for term in problem.terms:
        if not (isinstance(term.function, Ratio) and all(map(problem.is_affine, term.arguments))):
            return Analysis(
                objection=f"it needs affine numerators and denominators, and {term.origin} has others"
            )
    for row in np.flatnonzero(problem.nonlinear_rows):
        origin = problem.term_at(problem.row(row).columns[-1]).origin
        return Analysis(objection=f"it needs linear constraints, and {origin} is in one that is not")
    linear, terms = split(problem, problem.objective)
    tops = [term.arguments[0].scaled(weight) for weight, term in terms]
    return Analysis(AffineRatios(linear, tops, [term.arguments[1] for _, term in terms]))


class Piece(NamedTuple):
    """`shift + weight * top / bottom`. A piece without a ratio has the denominator 1."""

    shift: float
    weight: float
    top: Affine
    bottom: Affine
    origin: Origin | None


@remembered
@without_collection()
def worst_ratio_pieces(problem: Problem) -> list[Piece] | None:
    """The objective as the largest of one or more ratios, or None if it has no such form."""
    if unsigned_ratios(problem):
        return None
    pieces: list[Piece] = []
    pending = [(0.0, 1.0, problem.objective)]
    while pending:
        shift, weight, form = pending.pop()
        if len(form.columns) == 1 and not problem.is_affine(form):
            term = problem.term_at(form.columns[0])
            inner = shift + weight * form.constant, weight * float(form.coefficients[0])
            if isinstance(term.function, Ratio):
                pieces.append(Piece(*inner, term.arguments[0], term.arguments[1], term.origin))
                continue
            if isinstance(term.function, Maximum) and inner[1] > 0:
                pending += [(*inner, argument) for argument in reversed(term.arguments)]
                continue
            if isinstance(term.function, Absolute) and inner[1] > 0:
                pending += [(inner[0], sign * inner[1], term.arguments[0]) for sign in (-1, 1)]
                continue
        if any(isinstance(term.function, Ratio) for _, term in split(problem, form)[1]):
            return None
        pieces.append(Piece(shift, weight, form, _ONE, None))
    return pieces if any(piece.origin for piece in pieces) else None
