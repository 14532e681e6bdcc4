"""Disjunctions as big-M rows on their indicator variables, with M values that are proved here.

A row is written `body - M * off <= limit`, where the binary `off` is 0 if the disjunct is chosen. In the
usual `body + M * on <= limit + M`, the rounding and the tolerance of the row would grow with M.
"""

import math
from functools import partial
from typing import Any, NamedTuple

from pyomo.core import Block, Constraint, Objective, quicksum
from pyomo.gdp import Disjunct, Disjunction

from pyomo_frac.core.tolerances import FEASIBILITY, FEASIBILITY_CAP, NOISE, ROUNDING
from pyomo_frac.errors import ModelError
from pyomo_frac.reading.conditions import Guards
from pyomo_frac.reading.model import blocks_in, has_structures, members_of
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.ratios import is_invariable
from pyomo_frac.reading.reader import sides_of
from pyomo_frac.reading.structures.additions import Additions, between, enclosing_disjunct
from pyomo_frac.reading.structures.ranges import Alternatives, Ranges

# An LP cannot resolve a row beside an M that is this many times its side.
_LARGEST_M = 1e10
# In an exclusive disjunction of at most this many, `off` is the sum of the other indicators.
_MOST_DISJUNCTS_TO_SUM = 4


class _Row(NamedTuple):
    constraint: Any
    disjunct: Any
    lower: float
    #: Defined whether or not the disjunct is chosen.
    body: Any
    upper: float


def _is_chosen(indicators: list[Any], is_exclusive: bool, point: dict[int, float]) -> bool:
    count = sum(plain_value(indicator, point) for indicator in indicators)
    return count == 1 or (count > 1 and not is_exclusive)


def _is_ruled_out(disjunct: Any) -> bool:
    on = disjunct.binary_indicator_var
    return on.fixed and on.value == 0


def _switched(on: Any, argument: Any, inside: float) -> Any:
    return on * argument + (1 - on) * inside


def _is_negative(additions: Additions, disjunct: Any, denominator: Any) -> bool:
    lower, upper = Ranges(additions, [(denominator, disjunct)], disjunct).outer[0]
    return -lower > upper


def _add_choice(additions: Additions, disjunction: Any) -> None:
    """The rows that count the chosen disjuncts. Those of an inner disjunction need their parent."""
    for disjunct in disjunction.disjuncts:
        if not (disjunct.active or (disjunct.indicator_var.fixed and not disjunct.indicator_var.value)):
            raise ModelError(
                f"{name_of(disjunct)} is deactivated, but may still be chosen. "
                "Activate it, or fix its indicator_var to False."
            )
    indicators = [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
    additions.add_test(disjunction, partial(_is_chosen, indicators, disjunction.xor))
    parent = enclosing_disjunct(disjunction, additions.model)
    needed = 1 if parent is None else parent.binary_indicator_var
    additions.add_row((0, quicksum(indicators) - needed, 0 if disjunction.xor else None), disjunction)
    for indicator in indicators if parent is not None and not disjunction.xor else ():
        additions.add_row(indicator <= needed, disjunction)


def _available(additions: Additions, disjunctions: list[Any]) -> list[Any]:
    """The disjuncts whose rows count. Rows rule out those that are cut off from the active model."""
    offered = {id(disjunct): disjunct for each in disjunctions for disjunct in each.disjuncts}
    blocks, available = list(blocks_in(additions.model)), []
    listed = {id(d) for block, _ in blocks for each in members_of(block, Disjunction) for d in each.disjuncts}
    for disjunct, is_in_model in blocks[1:]:
        is_offered = offered.pop(id(disjunct), None) is not None
        if disjunct.ctype is not Disjunct or not disjunct.active:
            continue
        if is_in_model and id(disjunct) not in listed:
            raise ModelError(f"{name_of(disjunct)} is in no active Disjunction. Add one, or deactivate it.")
        is_fixed = disjunct.indicator_var.fixed or disjunct.binary_indicator_var.fixed
        if is_in_model and (is_offered or is_fixed):
            available.append(disjunct)
        elif is_offered or not is_fixed:
            additions.add_row(disjunct.binary_indicator_var == 0, disjunct)
            disjunct._deactivate_without_fixing_indicator()
    outside = [disjunct for disjunct in offered.values() if disjunct.active]
    for disjunct in filter(has_structures, outside):
        raise ModelError(f"{name_of(disjunct)} has structures, but is outside the block. Move it inside.")
    return available + outside


def _rows_of(additions: Additions, disjunct: Any) -> list[_Row]:
    on, rows = disjunct.binary_indicator_var, []
    for member in disjunct.component_data_objects((Constraint, Objective), active=True):
        additions.clock.check()
        if member.ctype is Objective:
            raise ModelError(f"{name_of(member)} is inside a disjunct. Move it out, or deactivate it.")
        lower, body, upper = sides_of(member)
        additions.conditional.append((member, on, (lower, body, upper)))
        is_negative = partial(_is_negative, additions, disjunct)
        body = Guards().defined_everywhere(body, partial(_switched, on), is_negative)
        rows.append(_Row(member, disjunct, lower, body, upper))
    return rows


def _within_reach(ranges: Ranges, place: int, side: int, limit: float) -> float:
    """A side that the row misses everywhere, but by less than its tolerance, is moved to where it holds."""
    nearest = float(ranges.ends[int(side < 0), place])
    if 0 < (miss := side * (nearest - limit)) <= FEASIBILITY_CAP * max(abs(limit), 1.0):
        size = ranges.least_size(place) + abs(limit)
        if miss <= FEASIBILITY * size:
            return nearest + side * ROUNDING * size
    return limit


def _add_big_m_rows(additions: Additions, rows: list[_Row], certain: list[Any]) -> None:
    """`certain` has the disjunctions that are in no disjunct."""
    numbers = {id(row.disjunct): place for place, row in enumerate(rows)}
    alternatives = Alternatives(
        [numbers[id(row.disjunct)] for row in rows],
        [row.lower for row in rows],
        [row.upper for row in rows],
        [[numbers.get(id(d), -1) for d in each.disjuncts if not _is_ruled_out(d)] for each in certain],
    )
    ranges = Ranges(additions, [(row.body, row.constraint) for row in rows], None, alternatives)
    offs = {
        id(disjunct): quicksum(d.binary_indicator_var for d in each.disjuncts if d is not disjunct)
        for each in certain
        if each.xor and len(each.disjuncts) <= _MOST_DISJUNCTS_TO_SUM
        for disjunct in each.disjuncts
    }
    for place, (entry, ends) in enumerate(zip(rows, ranges.outer, strict=True)):
        constraint, disjunct, lower, body, upper = entry
        on = disjunct.binary_indicator_var
        for side, limit, reach in zip((-1, 1), (lower, upper), ends, strict=True):
            if math.isinf(limit):
                continue
            limit = _within_reach(ranges, place, side, limit)
            big_m, relaxed = side * (reach - limit), body
            if on.fixed or big_m <= 4 * NOISE * abs(limit):
                if not on.fixed and is_invariable(body):
                    continue
            elif big_m > _LARGEST_M * max(abs(limit), 1.0):
                # The product with the indicator is exact, and needs no M.
                relaxed, limit = on * (body - limit), 0.0
            else:
                if id(disjunct) not in offs:
                    offs[id(disjunct)] = additions.binary()
                    additions.add_row(on + offs[id(disjunct)] == 1, disjunct)
                relaxed = body - side * big_m * offs[id(disjunct)]
            sides = (-math.inf, relaxed, limit) if side > 0 else (limit, relaxed, math.inf)
            row = additions.add_row(between(*sides), constraint)
            additions.big_m_rows.add(id(row))
            additions.switches[id(row)] = on * additions.switches.get(id(constraint), 1)


def rewrite_disjunctions(additions: Additions) -> None:
    if Disjunct not in additions.kinds and Disjunction not in additions.kinds:
        return
    # This refuses what cannot be read, also inside the disjuncts.
    has_structures(additions.model, (Block, Disjunct))
    disjunctions = additions.active(Disjunction)
    for disjunction in disjunctions:
        _add_choice(additions, disjunction)
    disjuncts = _available(additions, disjunctions)
    if rows := [row for each in disjuncts if not _is_ruled_out(each) for row in _rows_of(additions, each)]:
        certain = [each for each in disjunctions if enclosing_disjunct(each, additions.model) is None]
        _add_big_m_rows(additions, rows, certain)
    for disjunction in disjunctions:
        disjunction.deactivate()
    for disjunct in disjuncts:
        disjunct._deactivate_without_fixing_indicator()
