"""Brings denominators into the open: 1/(n/d) is d/n, and n * q**-0.5 is n/sqrt(q)."""

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Problem, Reduction
from pyomo_frac.core.terms import Power, Product, Ratio
from pyomo_frac.run.state import Run


def with_inverted_ratios(problem: Problem, run: Run) -> Reduction | None:
    editor = ProblemEditor(problem)
    _invert_ratios(problem, editor)
    _divide_by_roots(problem, editor)
    return editor.result()


def _divide_by_roots(problem: Problem, editor: ProblemEditor) -> None:
    """A root of one variable or term is left alone, as a factor of a monomial."""
    for column, term in problem.terms_of(Product):
        for top, factor in (term.arguments, term.arguments[::-1]):
            power = None if factor.constant else problem.lone_term(factor)
            if power is not None and power.function == Power(-0.5) and len(power.arguments[0].columns) > 1:
                root = editor.add_term(Power(0.5), power.arguments, power.origin)
                arguments = top.scaled(factor.coefficients.item()), root
                editor.replaced[column] = editor.add_term(Ratio(positive=True), arguments, term.origin)
                editor.released.add(factor.columns.item())
                break


def _invert_ratios(problem: Problem, editor: ProblemEditor) -> None:
    """The old ratio stays for as long as it has a pole to guard."""
    for column, term in problem.terms_of(Ratio):
        (top, bottom), outer = term.arguments, term.function
        if len(top.columns) or bottom.constant or (ratio := problem.lone_term(bottom)) is None:
            continue
        inner, weight = ratio.function, bottom.coefficients.item()
        if isinstance(outer, Ratio) and isinstance(inner, Ratio) and outer.positive and inner.positive:
            function = Ratio(positive=True, has_pole=outer.has_pole or inner.has_pole)
            arguments = ratio.arguments[1].scaled(top.constant), ratio.arguments[0].scaled(weight)
            editor.replaced[column] = editor.add_term(function, arguments, term.origin)
