"""Tells the modeller what keeps a gap open or a value from being attained, and what would help."""

import logging
import math
import re
from collections import Counter
from itertools import islice

import numpy as np

from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Origin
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
# From this many splits on, a component that had none is not to blame.
_FEWEST_TELLING_SPLITS = 5
# An integer's entry counts as a big M if it is this many times the largest continuous one in its row.
_BIG_M = 100.0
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


def _family(origin: Origin) -> str:
    """The name of a term's component, with all members of an indexed one alike."""
    return re.sub(r"\[[^]]*]", "[*]", origin.component)


def _integer_advice(reading: Reading) -> str | None:
    problem = reading.problem
    is_integer = problem.integer & (problem.lower < problem.upper)
    if not is_integer.any():
        return None
    entries = abs(problem.rows).tocoo()
    is_switch = np.append(is_integer, np.zeros(len(problem.terms), dtype=bool))[entries.col]
    others = np.zeros(len(problem.row_lower))
    np.maximum.at(others, entries.row[~is_switch], entries.data[~is_switch])
    shares = np.where(is_switch & (others[entries.row] > 0), entries.data / others[entries.row], 0.0)
    remedy = "a larger rel_gap"
    if shares.max(initial=0.0) >= _BIG_M:
        remedy = f"a smaller big-M value in {name_of(reading.constraints[entries.row[shares.argmax()]])}"
    return f"{is_integer.sum()} variables are integer; try {remedy}"


def open_gap_advice(reading: Reading, run: Run) -> tuple[str, ...]:
    """The components with nonconvex terms, first those that the LP tree split most often."""
    problem, layout, counts = reading.problem, evaluator_of(reading.problem).layout, run.statistics.splits
    box = interval_box(layout)
    sides = enforced_sides(layout, box, [problem.objective])
    nonconvex = [j for batch in layout.batches for j in batch.outputs[sides.nonconvex(batch)].tolist()]
    splits: Counter[str] = Counter()
    for origin, count in counts.most_common(_MOST_TERMS):
        splits[_family(origin)] += count
    columns: dict[str, list[int]] = {}
    for column in sorted(nonconvex, key=lambda j: -counts[problem.term_at(j).origin])[:_MOST_TERMS]:
        columns.setdefault(_family(problem.term_at(column).origin), []).append(column)
    names = sorted(columns, key=lambda name: (-splits[name], -len(columns[name])))[:_MOST_COMPONENTS]
    is_telling = sum(splits[name] for name in names) >= _FEWEST_TELLING_SPLITS
    lines = []
    for name in filter(splits.get, names) if is_telling else names:
        line = f"{name} has nonconvex terms such as `{problem.term_at(columns[name][0]).origin.text()}`"
        if is_telling:
            line += f", and took {splits[name] / splits.total():.0%} of the spatial splits"
        remedies = _remedies(reading, columns[name], box.lower, box.upper)
        lines.append(f"{line}; try {', and '.join(remedies)}" if remedies else line)
    return tuple(filter(None, [*lines, _integer_advice(reading)]))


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
            # A negative weight moves to the other side, where it reads better.
            turn = -1 if plain_value(ratio.weight, near) < 0 else 1
            top = shortened(turn * ratio.weight * ratio.numerator)
            below, above = (">=", "<=") if turn * plain_value(ratio.denominator, near) > 0 else ("<=", ">=")
            sides = [("==", lower)] if lower == upper else [(below, lower), (above, upper)]
            forms = " and ".join(
                f"`{top} {sign} {shortened((turn * side - turn * rest) * ratio.denominator)}`"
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
