"""Gathers ratios with one denominator, as in the sum of `margin[j] * (pull[j] / total)`, into one ratio."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Product, Ratio
from pyomo_frac.run.state import Run

# With fewer ratios on a denominator, each may as well be an outcome.
_FEWEST_SHARES = 3


def with_common_denominators(problem: Problem, run: Run) -> Reduction | None:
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

    editor.objective = gathered(problem.objective)
    for column, term in enumerate(problem.terms, problem.size):
        if column not in shares:
            editor.terms[column] = replace(term, arguments=tuple(map(gathered, term.arguments)))
    for row in np.flatnonzero(problem.nonlinear_rows).tolist():
        if (new := gathered(old := problem.row(row))) is not old:
            editor.dropped_rows.add(row)
            editor.add_row(new, problem.row_lower[row], problem.row_upper[row])
    return Reduction.of_same_variables(editor.finish().problem) if editor.released else None
