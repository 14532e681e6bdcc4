"""Writes a convex or concave product of powers so that its curvature shows."""

import math

from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction
from pyomo_frac.core.terms import Exp, Log, Perspective, Power, Product, Ratio
from pyomo_frac.presolve.rewritings.perspectives import ConvexForms
from pyomo_frac.run.state import Run

_MOST_FACTORS = 200
Factors = list[tuple[Affine, float]]


def _factors(forms: ConvexForms, column: int) -> tuple[float, Factors] | None:
    """A term as a number times powers of nonnegative affine forms, each of them once."""
    problem, number, pending = forms.problem, 1.0, [(Affine.of_column(column), 1.0, False)]
    found: dict[object, tuple[Affine, float]] = {}
    for _ in range(3 * _MOST_FACTORS):
        if not pending:
            return number, [pair for pair in found.values() if pair[1]]
        form, exponent, is_base = pending.pop()
        if problem.is_affine(form):
            # A factor that can be zero must not cancel against itself.
            if forms.least(form) < 0 or (forms.least(form) == 0 and (exponent < 0 or form.key in found)):
                return None
            if len(form.columns):
                found[form.key] = form, exponent + found.get(form.key, (form, 0.0))[1]
            else:
                number *= form.constant**exponent
            continue
        if len(form.columns) > 1 or form.constant or (form.coefficients[0] < 0 and is_base):
            return None
        term = problem.term_at(form.columns[0])
        number *= float(form.coefficients[0]) ** exponent
        if isinstance(term.function, Power):
            pending.append((term.arguments[0], exponent * term.function.exponent, True))
        elif isinstance(term.function, Product | Ratio):
            second = -exponent if isinstance(term.function, Ratio) else exponent
            pending += [(term.arguments[0], exponent, is_base), (term.arguments[1], second, is_base)]
        else:
            return None
    return None


def _geometric_mean(forms: ConvexForms, factors: Factors, origin: Origin) -> Affine:
    """Of positive forms, weighted by the sizes of their exponents: a chain of concave perspectives."""
    (mean, weight), *others = ((form, abs(exponent)) for form, exponent in factors)
    for form, more in others:
        share, weight = weight / (weight + more), weight + more
        mean = forms.editor.add_term(Perspective(Power(share), has_pole=False), [mean, form], origin)
    return mean


def _convex_form(forms: ConvexForms, factors: Factors, side: float, origin: Origin) -> Affine | None:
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
    inner = {
        int(form.columns[0])
        for term in problem.terms
        for form in term.arguments
        if isinstance(term.function, Product | Ratio) and len(form.columns) == 1 and not form.constant
    }
    candidates = [
        column
        for column, term in enumerate(problem.terms, problem.size)
        if isinstance(term.function, Product | Ratio)
        and column not in inner
        and not all(map(problem.is_affine, term.arguments))
    ]
    if not candidates:
        return None
    forms = ConvexForms(problem)
    for column in candidates:
        found = _factors(forms, column) if forms.side(column) else None
        if found is None or len(found[1]) < 2 or not math.isfinite(found[0]):
            continue
        number, factors = found
        convex = _convex_form(forms, factors, forms.side(column) * number, problem.term_at(column).origin)
        if convex is not None:
            forms.editor.replaced[column] = convex.scaled(number)
    return forms.editor.result()
