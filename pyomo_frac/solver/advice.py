"""Tells the modeller what keeps a gap open or a value from being attained, and what would help."""

import logging
import math
from collections import Counter
from itertools import islice

import numpy as np

from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.terms import Ratio
from pyomo_frac.reading.origin import name_of, shortened
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.ratios import as_summands, split_sum, weighted_sum
from pyomo_frac.reading.reading import Reading
from pyomo_frac.reading.values import values_by_id
from pyomo_frac.relaxation.enforced_sides import enforced_sides
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run, relative_gap

# The time is already up, so only so many terms are looked at.
_MOST_TERMS = 1000
_MOST_COMPONENTS = _MOST_VARIABLES = 3
# A part of a ratio vanishes at a pole if it is below this share of its value at the best point.
_VANISHING_SHARE = 1e-3


def _remedies(reading: Reading, columns: list[int], lower: np.ndarray, upper: np.ndarray) -> list[str]:
    problem, remedies = reading.problem, []
    for term in map(problem.term_at, columns):
        if isinstance(term.function, Ratio):
            least, most = term.arguments[1].interval(lower, upper)
            if not (least > 0 or most < 0):
                remedies.append(
                    f"bounds that keep the denominator `{term.origin.text(1)}` on one side of zero"
                )
                break
    forms = islice((form for column in columns for form in problem.term_at(column).arguments), 20)
    used = sorted({j for form in forms for j in problem.variables_in(form)} & set(reading.own_columns))
    widths = problem.upper - problem.lower
    widest = sorted((j for j in used if widths[j] > problem.integer[j]), key=lambda j: -widths[j])
    unbounded = [j for j in widest if widths[j] == math.inf]
    if names := ", ".join(f"'{reading.variables[j].name}'" for j in (unbounded or widest)[:_MOST_VARIABLES]):
        remedies.append(f"{'finite' if unbounded else 'tighter'} bounds on {names}")
    return remedies


def open_gap_advice(reading: Reading, run: Run) -> tuple[str, ...]:
    """The components with nonconvex terms, first those that the LP tree split most often."""
    problem, layout = reading.problem, evaluator_of(reading.problem).layout
    box = interval_box(layout)
    sides = enforced_sides(layout, box, [problem.objective])
    nonconvex = (
        column for batch in layout.batches for column in batch.outputs[sides.nonconvex(batch)].tolist()
    )
    splits: Counter[str] = Counter()
    for origin, count in run.statistics.splits.most_common(_MOST_TERMS):
        splits[origin.component] += count
    columns: dict[str, list[int]] = {}
    for column in sorted(nonconvex, key=lambda j: -run.statistics.splits[problem.term_at(j).origin])[
        :_MOST_TERMS
    ]:
        columns.setdefault(problem.term_at(column).origin.component, []).append(column)
    lines = []
    for name in sorted(columns, key=lambda name: (-splits[name], -len(columns[name])))[:_MOST_COMPONENTS]:
        line = f"{name} has nonconvex terms such as `{problem.term_at(columns[name][0]).origin.text()}`"
        if splits[name]:
            line += f", which took {splits[name] / splits.total():.0%} of the spatial splits"
        remedies = _remedies(reading, columns[name], box.lower, box.upper)
        lines.append(f"{line}; try {', and '.join(remedies)}" if remedies else line)
    if count := int((problem.integer & (problem.lower < problem.upper)).sum()):
        lines.append(f"{count} variables are integer; try smaller big-M values, or a larger rel_gap")
    return tuple(lines)


def cross_multiplied_advice(reading: Reading, point: np.ndarray, pole: np.ndarray) -> str:
    """A sentence on the first constraint with a ratio that is 0/0 at the pole, or nothing."""
    near, at = values_by_id(reading, point), values_by_id(reading, pole)
    for row in np.flatnonzero(reading.problem.nonlinear_rows).tolist():
        lower, body, upper = reading.sides[row]
        ratios, others = split_sum(body)
        for place, ratio in enumerate(ratios):
            parts = ratio.numerator, ratio.denominator
            if not all(
                abs(plain_value(p, at)) <= _VANISHING_SHARE * abs(plain_value(p, near)) for p in parts
            ):
                continue
            rest = weighted_sum([*as_summands(ratios[:place] + ratios[place + 1 :]), *others])
            is_positive, top = (
                plain_value(ratio.denominator, near) > 0,
                shortened(ratio.weight * ratio.numerator),
            )
            below, above = (">=", "<=") if is_positive else ("<=", ">=")
            sides = [("==", lower)] if lower == upper else [(below, lower), (above, upper)]
            forms = " and ".join(
                f"`{top} {sign} {shortened((side - rest) * ratio.denominator)}`"
                for sign, side in sides
                if math.isfinite(side)
            )
            name = name_of(reading.constraints[row])
            return f" A ratio in {name} is 0/0 in the limit. To allow that point, write it as {forms}."
    return ""


def remind(run: Run) -> None:
    logging.getLogger("pyomo_frac").warning(
        "fracopt has run for a minute, and its gap is %.3g (value %.8g, bound %.8g). Ctrl-C stops it and "
        "keeps the best point. The options tee, time_limit and rel_gap show or shorten a solve.",
        relative_gap(run.value, run.bound),
        run.sense * run.value,
        run.sense * run.bound,
    )
