"""Takes a common denominator or factor out of a sum, so that the sum becomes an outcome."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Absolute, Power, Product, Ratio
from pyomo_frac.engines.outcome_search.partition import MOST_BLOCK_VARIABLES, supports_of
from pyomo_frac.run.state import Run

# With fewer ratios on a denominator, each may as well be an outcome.
_FEWEST_SHARES = 3
_ROOT = Power(0.5)


def _with_forms(
    editor: ProblemEditor, rewritten: Callable[[Affine], Affine], skipped: set[int]
) -> Reduction | None:
    """Rewrite the objective, the rows, and the arguments of the terms that are not `skipped`."""
    problem = editor.problem
    editor.objective = rewritten(problem.objective)
    for column, term in enumerate(problem.terms, problem.size):
        if column not in skipped:
            editor.terms[column] = replace(term, arguments=tuple(map(rewritten, term.arguments)))
    for row in np.flatnonzero(problem.nonlinear_rows).tolist():
        if (new := rewritten(old := problem.row(row))) is not old:
            editor.dropped_rows.add(row)
            editor.add_row(new, problem.row_lower[row], problem.row_upper[row])
    return Reduction.of_same_variables(editor.finish().problem) if editor.released else None


def with_common_denominators(problem: Problem, run: Run) -> Reduction | None:
    """Ratios with one denominator, as in the sum of `margin[j] * (pull[j] / total)`, become one ratio."""
    ratios = problem.terms_of(Ratio)
    keys = {c: (t.function, t.arguments[1].key) for c, t in ratios if len(t.arguments[1].columns) > 1}
    counts = Counter(keys.values())
    # Each share's numerator, and a ratio that has its denominator.
    shares = {c: (t.arguments[0], c) for c, t in ratios if c in keys and counts[keys[c]] >= _FEWEST_SHARES}
    if not shares:
        return None
    editor = ProblemEditor(problem)
    for column, term in problem.terms_of(Product):
        for share, factor in (term.arguments, term.arguments[::-1]):
            if len(share.columns) == 1 and share.constant == 0 and share.columns[0] in shares:
                top, ratio = shares[share.columns[0]]
                factors = [factor.scaled(share.coefficients[0]), top]
                is_product = len(top.columns) > 0
                top = (
                    editor.add_term(Product(), factors, term.origin)
                    if is_product
                    else factors[0].scaled(top.constant)
                )
                shares[column] = top, ratio
                break

    def gathered(form: Affine) -> Affine:
        is_share = np.array([column in shares for column in form.columns.tolist()], dtype=bool)
        if is_share.sum() < _FEWEST_SHARES:
            return form
        groups = defaultdict(list)
        for column, weight in zip(form.columns[is_share].tolist(), form.coefficients[is_share], strict=True):
            groups[keys[shares[column][1]]].append((weight, *shares[column]))
        parts = [(1.0, Affine(form.columns[~is_share], form.coefficients[~is_share], form.constant))]
        for group in groups.values():
            # The new ratio guards the denominator in place of the old ones.
            editor.released.update(ratio for *_, ratio in group)
            top, first = Affine.total([entry[:2] for entry in group]), problem.term_at(group[0][2])
            parts.append((1.0, editor.add_term(first.function, [top, first.arguments[1]], first.origin)))
        return Affine.total(parts)

    return _with_forms(editor, gathered, set(shares))


def without_common_factor(problem: Problem, run: Run) -> Reduction | None:
    """For a variable that multiplies or divides the terms of every block, such as a base cycle.

    The new problem may also be defined where the variable is zero, which only makes it a relaxation.
    """
    supports = supports_of(problem)
    uses = Counter(v for support in set(supports) if len(support) <= MOST_BLOCK_VARIABLES for v in support)
    (factor, most), *others = uses.most_common(2)
    if most <= MOST_BLOCK_VARIABLES + 1 or 2 * others[0][1] > most or problem.lower[factor] < 0:
        return None
    editor = ProblemEditor(problem)
    #: Each column that is `factor**power * form`, for a form without the factor.
    known = {factor: (1, Affine.of_constant(1.0))}

    def by_power(form: Affine) -> dict[int, Affine] | None:
        groups = defaultdict(list, {0: [(1.0, Affine.of_constant(form.constant))]} if form.constant else {})
        for column, weight in form.items():
            if (
                column not in known
                and factor in supports[column]
                and len(supports[column]) <= MOST_BLOCK_VARIABLES
            ):
                return None
            power, rest = known.get(column, (0, Affine.of_column(column)))
            groups[power].append((weight, rest))
        return {power: Affine.total(parts) for power, parts in groups.items()}

    for column, term in problem.terms_of(Product | Ratio):
        if factor not in supports[column] or len(supports[column]) > MOST_BLOCK_VARIABLES:
            continue
        left, right = map(by_power, term.arguments)
        if not (left and right and len(left) == len(right) == 1):
            continue
        ((p, a),), ((q, b),), function = left.items(), right.items(), term.function
        if isinstance(function, Ratio) and (len(b.columns) or not b.constant):
            known[column] = p - q, editor.add_term(Ratio(function.positive), [a, b], term.origin)
        elif isinstance(function, Ratio):
            known[column] = p - q, a.scaled(1 / b.constant)
        elif len(a.columns) and len(b.columns):
            known[column] = p + q, editor.add_term(function, [a, b], term.origin)
        else:
            known[column] = p + q, a.scaled(b.constant) if len(a.columns) else b.scaled(a.constant)

    def factored(form: Affine) -> Affine:
        if len(form.columns) <= MOST_BLOCK_VARIABLES or not (groups := by_power(form)) or set(groups) == {0}:
            return form
        editor.released.update(known)
        parts, origin = [(1.0, groups.pop(0, Affine.of_constant(0.0)))], problem.terms[-1].origin
        for power, rest in groups.items():
            scale = Affine.of_column(factor)
            scale = scale if abs(power) == 1 else editor.add_term(Power(float(abs(power))), [scale], origin)
            function = Product() if power > 0 else Ratio(positive=True)
            is_plain = power > 0 and not len(rest.columns)
            parts.append(
                (rest.constant, scale)
                if is_plain
                else (1.0, editor.add_term(function, [rest, scale], origin))
            )
        return Affine.total(parts)

    return _with_forms(editor, factored, set(known))


def with_one_root(problem: Problem, run: Run) -> Reduction | None:
    """`sqrt(p) / sqrt(q)` becomes `sqrt(p / q)`, and `abs(a) / sqrt(q)` becomes `sqrt(a**2 / q)`."""
    editor = ProblemEditor(problem)
    for column, term in problem.terms_of(Ratio):
        top, bottom = (None if form.constant else problem.lone_term(form) for form in term.arguments)
        if not (top and bottom and bottom.function == _ROOT and top.function in (_ROOT, Absolute())):
            continue
        above, (weight, divisor) = top.arguments[0], (form.coefficients[0] for form in term.arguments)
        above = above if top.function == _ROOT else editor.add_term(Power(2.0), [above], term.origin)
        ratio = editor.add_term(Ratio(positive=True), [above, bottom.arguments[0]], term.origin)
        editor.replaced[column] = editor.add_term(_ROOT, [ratio], term.origin).scaled(weight / divisor)
        # The new ratio and its root are defined exactly where the old terms are.
        editor.released.update(form.columns[0] for form in term.arguments)
    return editor.result()
