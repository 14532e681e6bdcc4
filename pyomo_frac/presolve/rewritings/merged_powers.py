"""Cancels a denominator against a power of itself: `s**g * (n / s)` is `s**(g - 1) * n`."""

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction
from pyomo_frac.core.terms import Power, Product, Ratio
from pyomo_frac.presolve.structure import is_unsigned
from pyomo_frac.run.state import Run

_MOST_FACTORS = 12
#: A form, its exponent, and whether it is known to be positive.
Factor = tuple[Affine, float, bool]


def _factors(problem: Problem, column: int) -> tuple[float, list[Factor]]:
    """A product or ratio as a number times powers of forms."""
    found: list[Factor] = []
    number, pending = 1.0, [(Affine.of_column(column), 1.0, False)]
    while pending:
        form, exponent, is_positive = pending.pop()
        is_term = len(form.columns) == 1 and form.constant == 0 and not problem.is_affine(form)
        term = (
            problem.term_at(form.columns[0])
            if is_term and len(found) + len(pending) < _MOST_FACTORS
            else None
        )
        if len(form.columns) == 0 and form.constant:
            number *= form.constant**exponent
        elif term is None or not isinstance(term.function, Product | Ratio | Power) or is_unsigned(term):
            found.append((form, exponent, is_positive))
        else:
            number *= float(form.coefficients[0]) ** exponent
            if isinstance(term.function, Power):
                found.append((term.arguments[0], exponent * term.function.exponent, False))
            else:
                divides = isinstance(term.function, Ratio)
                pending += [
                    (term.arguments[0], exponent, False),
                    (term.arguments[1], -exponent if divides else exponent, divides),
                ]
    return number, found


def _merged(factors: list[Factor]) -> tuple[float, list[Factor]]:
    """Add up the exponents of the positive multiples of each positive form."""
    number, merged = 1.0, [factor for factor in factors if not factor[2]]
    for base, exponent, _ in (factor for factor in factors if factor[2]):
        for other in merged.copy():
            share = other[0].coefficients[0] / base.coefficients[0] if len(other[0].columns) else 0.0
            if share > 0 and base.scaled(share).key == other[0].key:
                merged.remove(other)
                number, exponent = number * share ** other[1], exponent + other[1]
        merged.append((base, exponent, True))
    return number, merged


def _product(editor: ProblemEditor, factors: list[Factor], origin: Origin) -> Affine:
    result = None
    for form, exponent, _ in factors:
        power = form if exponent == 1 else editor.add_term(Power(exponent), [form], origin)
        result = power if result is None else editor.add_term(Product(), [result, power], origin)
    return result or Affine.of_constant(1.0)


def with_merged_powers(problem: Problem, run: Run) -> Reduction | None:
    editor = ProblemEditor(problem)
    for column, term in enumerate(problem.terms, problem.size):
        if not isinstance(term.function, Product | Ratio) or all(map(problem.is_affine, term.arguments)):
            continue
        number, factors = _factors(problem, column)
        scale, merged = _merged(factors)
        # A form that is not known to be positive may only keep the power that it had.
        if len(merged) == len(factors) or any(
            exponent < 0 and not positive for _, exponent, positive in merged
        ):
            continue
        tops = [factor for factor in merged if factor[1] and factor[1] != -1]
        result = _product(editor, tops, term.origin)
        for form, _, _ in (factor for factor in merged if factor[1] == -1):
            result = editor.add_term(Ratio(positive=True), [result, form], term.origin)
        editor.replaced[column] = result.scaled(number * scale)
        if term.function.restricts:
            # A copy of the term stays, unused, to keep points off its pole.
            editor.add_term(term.function, term.arguments, term.origin)
    return editor.result()
