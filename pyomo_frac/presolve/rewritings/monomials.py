"""Writes a convex or concave product of powers so that its curvature shows."""

import math

from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction
from pyomo_frac.core.terms import Exp, Log, Perspective, Power, Product, Ratio
from pyomo_frac.presolve.rewritings.merged_powers import factors_of
from pyomo_frac.presolve.rewritings.perspectives import ConvexForms
from pyomo_frac.run.state import Run

_MOST_FACTORS = 300
Factors = list[tuple[Affine, float]]


def _nonnegative_factors(forms: ConvexForms, column: int) -> tuple[float, Factors] | None:
    """A term as a number times powers of distinct nonnegative affine forms."""
    number, factors = factors_of(forms.problem, column, _MOST_FACTORS, opens_powers=True)
    found: dict[object, tuple[Affine, float]] = {}
    for form, exponent, _ in factors:
        least = forms.least(form) if len(form.columns) and forms.problem.is_affine(form) else -math.inf
        # A factor that can be zero must not cancel against itself.
        if least < 0 or (least == 0 and (exponent < 0 or form.key in found)):
            return None
        found[form.key] = form, exponent + found.get(form.key, (form, 0.0))[1]
    return number, [pair for pair in found.values() if pair[1]]


def _geometric_mean(forms: ConvexForms, factors: Factors, origin: Origin) -> Affine:
    """The geometric mean of positive forms with the weights |exponent|, as nested concave perspectives."""
    (mean, weight), *others = ((form, abs(exponent)) for form, exponent in factors)
    for form, more in others:
        share, weight = weight / (weight + more), weight + more
        mean = forms.editor.add_term(Perspective(Power(share), has_pole=False), [mean, form], origin)
    return mean


def _convex_form(forms: ConvexForms, factors: Factors, side: float, origin: Origin) -> Affine | None:
    """The product of `factors` in terms that are convex if `side` is positive, and else concave."""
    editor, total = forms.editor, sum(exponent for _, exponent in factors)
    tops, bottoms = ([pair for pair in factors if sign * pair[1] > 0] for sign in (1, -1))
    if side > 0 and not tops:
        logarithms = [(exponent, editor.add_term(Log(), [form], origin)) for form, exponent in factors]
        return editor.add_term(Exp(), [Affine.total(logarithms)], origin)
    if side > 0 and len(tops) == 1 and total >= 1:
        inner = Perspective(Power(tops[0][1] / total), has_pole=False)
        base = editor.add_term(inner, [tops[0][0], _geometric_mean(forms, bottoms, origin)], origin)
        return base if total == 1 else editor.add_term(Power(total), [base], origin)
    tops.sort(key=lambda pair: forms.least(pair[0]))
    if side < 0 and not bottoms and total <= 1 and forms.least(tops[1][0]) > 0:
        mean = _geometric_mean(forms, tops, origin)
        return mean if total == 1 else editor.add_term(Power(total), [mean], origin)
    return None


def with_convex_monomials(problem: Problem, run: Run) -> Reduction | None:
    products = problem.terms_of(Product | Ratio)
    arguments = [form for _, term in products for form in term.arguments]
    inner = {int(form.columns[0]) for form in arguments if len(form.columns) == 1 and not form.constant}
    candidates = [c for c, term in products if c not in inner and not problem.has_affine_arguments(term)]
    if not candidates:
        return None
    forms = ConvexForms(problem)
    for column in candidates:
        found = _nonnegative_factors(forms, column) if forms.side(column) else None
        if found is None or len(found[1]) < 2 or not math.isfinite(found[0]):
            continue
        number, factors = found
        convex = _convex_form(forms, factors, forms.side(column) * number, problem.term_at(column).origin)
        if convex is not None:
            forms.editor.replaced[column] = convex.scaled(number)
    return forms.editor.result()
