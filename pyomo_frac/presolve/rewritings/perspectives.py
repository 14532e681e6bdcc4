"""Finds convex products and ratios: `s*f(u/s)` as a hull writes it, `x*log(x)`, `x*log(x/y)` and `x**2/y`."""

import itertools
import math

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.multiples import multiple
from pyomo_frac.core.problem import Affine, Origin, Problem, Reduction, Term
from pyomo_frac.core.terms import Exp, Log, Perspective, Power, Product, Ratio
from pyomo_frac.presolve.structure import split
from pyomo_frac.relaxation.enforced_sides import enforced_sides
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

# Two forms count as multiples of one another if only their last digits differ.
_TOLERANCE = 4e-16


def _is_signed_ratio(term: Term) -> bool:
    return isinstance(term.function, Ratio) and term.function.positive


class ConvexForms:
    """Adds terms that have a relaxation on one side only, and knows the sides that are enforced."""

    def __init__(self, problem: Problem) -> None:
        layout = evaluator_of(problem).layout
        self.problem, self.editor, self._box = problem, ProblemEditor(problem), interval_box(layout)
        self._enforced = enforced_sides(layout, self._box, [problem.objective])

    def side(self, column: int) -> int:
        """1 if a term needs a bound only from below, -1 if only from above, and otherwise 0."""
        return int(self._enforced.down[column]) - int(self._enforced.up[column])

    def least(self, form: Affine) -> float:
        return form.interval(self._box.lower, self._box.upper)[0]

    def perspective(self, inner: Power | Log | Exp, top: Affine, bottom: Affine, origin: Origin) -> Affine:
        """`bottom * inner(top / bottom)`, for forms over the problem's own columns."""
        for form in (top, bottom) if inner.restricts else (bottom,):
            if self.least(form) < 0:
                self.editor.add_row(form, 0.0, math.inf)
        return self.editor.add_term(Perspective(inner, self.least(bottom) <= 0), [top, bottom], origin)


class _Finder(ConvexForms):
    def _times(self, form: Affine, scale: Affine) -> Affine | None:
        """`scale * form`, if that is affine because the form is a constant plus ratios over `scale`."""
        linear, terms = split(self.problem, form)
        parts = [(form.constant, scale)]
        for weight, term in terms:
            factor = multiple(scale, term.arguments[1], _TOLERANCE) if _is_signed_ratio(term) else None
            if factor is None or factor <= 0:
                return None
            parts.append((weight * factor, term.arguments[0]))
        return Affine.total(parts) if terms and len(linear.columns) == 0 else None

    def _over(self, form: Affine, scale: Affine) -> Affine | None:
        """`scale / form`, if the form is a multiple of `scale`, or of `scale` over another form."""
        if (factor := multiple(form, scale, _TOLERANCE)) is not None:
            return Affine.of_constant(1 / factor) if factor > 0 else None
        if form.constant or not ((term := self.problem.lone_term(form)) and _is_signed_ratio(term)):
            return None
        factor = multiple(term.arguments[0].scaled(form.coefficients[0]), scale, _TOLERANCE)
        return term.arguments[1].scaled(1 / factor) if factor and factor > 0 else None

    def _convex_summand(self, term: Term, scale: Affine, side: float) -> Affine | None:
        """`scale * term` as a perspective, if it is convex on the side that is needed."""
        function, argument = term.function, term.arguments[0]
        if not isinstance(function, Power | Log | Exp):
            return None
        if side * function.curvature > 0 and (top := self._times(argument, scale)) is not None:
            return self.perspective(function, top, scale, term.origin)
        if isinstance(function, Log) and side > 0 and (top := self._over(argument, scale)) is not None:
            return self.perspective(function, top, scale, term.origin).scaled(-1)
        return None

    def product(self, column: int, scale: Affine, other: Affine) -> bool:
        """Multiply `scale` into the summands of the other factor, where that shows their convexity."""
        problem, editor = self.problem, self.editor
        parts: list[tuple[float, Affine]] = []
        gone: list[int] = []
        for inner, weight in other.items():
            if inner >= problem.size:
                term = problem.term_at(inner)
                if (found := self._convex_summand(term, scale, self.side(column) * weight)) is not None:
                    parts.append((weight, found))
                    gone.append(inner)
                    # The perspective is undefined wherever these were.
                    editor.released.update([inner, *term.arguments[0].columns.tolist()])
        if not gone:
            return False
        rest = [(1.0, other.scaled(1, -other.constant))]
        for inner, weight in other.items():
            if inner not in gone and (top := self._times(Affine.of_column(inner), scale)) is not None:
                parts.append((weight, top))
                gone.append(inner)
                editor.released.add(inner)
            if inner in gone:
                rest.append((-weight, Affine.of_column(inner)))
        if len((left := Affine.total(rest)).columns):
            parts.append((1.0, editor.add_term(Product(), [scale, left], problem.term_at(column).origin)))
        editor.replaced[column] = Affine.total([*parts, (other.constant, scale)])
        return True

    def ratio(self, column: int, term: Term) -> None:
        """Split `(sum(w * u**2) + c) / d` into perspectives, if all are convex on the enforced side."""
        (top, bottom), side = term.arguments, self.side(column)
        linear, squares = split(self.problem, top)
        if len(linear.columns) or not squares or side * top.constant < 0:
            return
        if all(square.function == Power(2.0) and side * weight > 0 for weight, square in squares):
            bases = [(weight, square.arguments[0]) for weight, square in squares]
            parts = [(w, self.perspective(Power(2.0), base, bottom, term.origin)) for w, base in bases]
            if top.constant:
                parts.append((top.constant, self.editor.add_term(Power(-1.0), [bottom], term.origin)))
            self.editor.replaced[column] = Affine.total(parts)


def with_perspectives(problem: Problem, run: Run) -> Reduction | None:
    products = problem.terms_of(Product | Ratio)
    candidates = [(column, term) for column, term in products if not problem.has_affine_arguments(term)]
    if not candidates:
        return None
    finder = _Finder(problem)
    for column, term in candidates:
        if not finder.side(column):
            continue
        if isinstance(term.function, Product):
            for (scale, other), sign in itertools.product((term.arguments, term.arguments[::-1]), (1, -1)):
                scale, other = scale.scaled(sign), other.scaled(sign)
                if problem.is_affine(scale) and finder.product(column, scale, other):
                    break
        elif _is_signed_ratio(term):
            finder.ratio(column, term)
    return finder.editor.result()
