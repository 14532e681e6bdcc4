"""Cancels a denominator against a power of itself: `s**g * (n / s)` is `s**(g - 1) * n`."""

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.multiples import multiple
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction
from pyomo_frac.core.terms import Power, Product, Ratio
from pyomo_frac.presolve.structure import is_unsigned
from pyomo_frac.run.state import Run

_MOST_FACTORS = 12
#: A form, its exponent, and whether it is known to be positive.
Factor = tuple[Affine, float, bool]


def factors_of(problem: Problem, column: int, most: int, opens_powers: bool) -> tuple[float, list[Factor]]:
    """A product or ratio as a number times powers of at most about `most` forms.

    With `opens_powers`, the base of a power is split into its factors too.
    """
    found: list[Factor] = []
    number, pending = 1.0, [(Affine.of_column(column), 1.0, False, False)]
    while pending:
        form, exponent, is_positive, is_base = pending.pop()
        term = problem.lone_term(form) if form.constant == 0 and len(found) + len(pending) < most else None
        # A negative number cannot be taken out of the base of a power.
        may_open = not is_base or (opens_powers and form.numbers[0] > 0)
        is_product = term is not None and isinstance(term.function, Product | Ratio | Power)
        if may_open and len(form.columns) == 0 and form.constant:
            number *= form.constant**exponent
        elif may_open and term and is_product and not is_unsigned(term):
            number *= float(form.coefficients[0]) ** exponent
            if isinstance(term.function, Power):
                pending.append((term.arguments[0], exponent * term.function.exponent, False, True))
            else:
                divides = isinstance(term.function, Ratio)
                pending.append((term.arguments[0], exponent, False, is_base))
                pending.append((term.arguments[1], -exponent if divides else exponent, divides, is_base))
        else:
            found.append((form, exponent, is_positive))
    return number, found


def _merged(factors: list[Factor]) -> tuple[float, list[Factor]]:
    """Add up the exponents of the positive multiples of each positive form."""
    number, merged = 1.0, [factor for factor in factors if not factor[2]]
    for base, exponent, _ in (factor for factor in factors if factor[2]):
        for other in merged.copy():
            if (share := multiple(other[0], base, tolerance=0.0)) and share > 0:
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
    for column, term in problem.terms_of(Product | Ratio):
        if problem.has_affine_arguments(term):
            continue
        number, factors = factors_of(problem, column, _MOST_FACTORS, opens_powers=False)
        scale, merged = _merged(factors)
        # A form that is not known to be positive must not become a denominator.
        may_divide_by_zero = any(exponent < 0 and not positive for _, exponent, positive in merged)
        if len(merged) == len(factors) or may_divide_by_zero:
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
