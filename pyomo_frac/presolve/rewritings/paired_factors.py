"""Writes `a/b*c/d` and `a*c/(b*d)` as `(a/b)*(c/d)`, a product of affine ratios."""

from collections import Counter
from dataclasses import dataclass, field

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction
from pyomo_frac.core.terms import Power, Product, Ratio
from pyomo_frac.run.state import Run

_MOST_TERMS = 24


@dataclass
class _Factors:
    """`weight` times the product of `tops` over that of `bottoms`, and the terms that spelled it."""

    weight: float = 1.0
    tops: list[Affine] = field(default_factory=list)
    bottoms: list[Affine] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)


def _collect(problem: Problem, form: Affine, factors: _Factors, is_below: bool = False) -> bool:
    """Multiply or divide `factors` by a form. False unless it consists of affine factors."""
    if problem.is_affine(form):
        if len(form.columns) == 0 and form.constant > 0:
            factors.weight *= form.constant ** (-1 if is_below else 1)
        else:
            (factors.bottoms if is_below else factors.tops).append(form)
        return True
    if len(form.columns) > 1 or form.constant or len(factors.columns) >= _MOST_TERMS:
        return False
    weight, term = form.coefficients.item(), problem.term_at(form.columns.item())
    factors.weight *= 1 / weight if is_below else weight
    factors.columns.append(form.columns.item())
    if isinstance(term.function, Ratio) and term.function.positive and not is_below:
        top, bottom = term.arguments
        return _collect(problem, top, factors) and _collect(problem, bottom, factors, is_below=True)
    if not (isinstance(term.function, Product) or term.function == Power(2.0)):
        return False
    parts = [term.arguments[0], term.arguments[-1]]
    if is_below:
        # A denominator is positive exactly where all of its factors are, provided that none can be negative.
        signs = [_sign(problem, part) for part in parts]
        if not weight * signs[0] * signs[1] > 0:
            return False
        factors.weight *= signs[0] * signs[1]
        parts = [part.scaled(sign) for part, sign in zip(parts, signs, strict=True)]
    return all(_collect(problem, part, factors, is_below) for part in parts)


def _sign(problem: Problem, factor: Affine) -> float:
    """Zero if the bounds allow both. A nonlinear factor has to pass as positive when it is collected."""
    if not problem.is_affine(factor):
        return 1.0
    least, most = factor.interval(problem.lower, problem.upper)
    return 1.0 if least >= 0 else -1.0 if most <= 0 else 0.0


def _product_of_ratios(editor: ProblemEditor, factors: _Factors, origin: Origin) -> Affine:
    """Pairs the factors in the order in which they were written."""
    pairs = list(zip(factors.tops, factors.bottoms, strict=True))
    by_key = {(top.key, bottom.key): (top, bottom) for top, bottom in pairs}
    product = None
    for key, count in Counter((top.key, bottom.key) for top, bottom in pairs).items():
        ratio = editor.add_term(Ratio(positive=True), by_key[key], origin)
        # An odd power is defined only from zero up, and would cut off the points where the ratio is negative.
        even = [editor.add_term(Power(float(count - count % 2)), [ratio], origin)] if count > 1 else []
        for factor in even + [ratio] * (count % 2):
            product = factor if product is None else editor.add_term(Product(), [product, factor], origin)
    assert product is not None
    return product.scaled(factors.weight)


def with_paired_factors(problem: Problem, run: Run) -> Reduction | None:
    """Applies to terms with as many affine factors above as below, or with more below if those are sums."""
    if problem.integer.any():
        return None
    editor, inner = ProblemEditor(problem), set[int]()
    for column, term in reversed(problem.terms_of(Ratio | Product)):
        factors = _Factors()
        if column in inner or not _collect(problem, Affine.of_column(column), factors):
            continue
        parts = [problem.term_at(part) for part in factors.columns]
        is_paired = all(
            problem.has_affine_arguments(part)
            if isinstance(part.function, Ratio)
            else not any(map(problem.is_affine, part.arguments))
            for part in parts
        )
        if all(len(bottom.columns) > 1 for bottom in factors.bottoms):
            factors.tops += [Affine.of_constant(1.0)] * (len(factors.bottoms) - len(factors.tops))
        if len(factors.tops) == len(factors.bottoms) > 0 and not is_paired:
            editor.replaced[column] = _product_of_ratios(editor, factors, term.origin)
            # The new ratios guard the same denominators.
            editor.released.update(factors.columns)
            inner.update(factors.columns)
    return editor.result()
