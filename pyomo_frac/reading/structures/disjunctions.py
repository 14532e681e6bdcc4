"""Disjunctions as rows on their indicator variables, by Pyomo's `gdp.bigm` with M values proved here."""

import math
from functools import partial
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, ConstraintList, TransformationFactory
from pyomo.core.expr import is_constant, value
from pyomo.gdp import Disjunct, Disjunction

from pyomo_frac.errors import ModelError
from pyomo_frac.reading.conditions import defined_everywhere
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.reader import sides_of
from pyomo_frac.reading.structures.additions import Additions, enclosing_disjunct, refusing
from pyomo_frac.reading.structures.ranges import ranges_of


def _is_chosen(indicators: list[Any], is_exclusive: bool, point: dict[int, float]) -> bool:
    count = sum(plain_value(indicator, point) for indicator in indicators)
    return count == 1 or (count > 1 and not is_exclusive)


def _switched(on: Any, argument: Any, inside: float) -> Any:
    return on * argument + (1 - on) * inside


def _is_negative(additions: Additions, disjunct: Any, denominator: Any) -> bool:
    lower, upper = ranges_of(additions, [(denominator, disjunct)], disjunct)[0]
    return -lower > upper


def _prepare(additions: Additions, disjunction: Any) -> None:
    for disjunct in disjunction.disjuncts:
        if not (disjunct.active or (disjunct.indicator_var.fixed and not disjunct.indicator_var.value)):
            raise ModelError(
                f"{name_of(disjunct)} is deactivated, but may still be chosen. "
                "Activate it, or fix its indicator_var to False."
            )
    indicators = [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
    additions.add_test(disjunction, partial(_is_chosen, indicators, disjunction.xor))
    if (parent := enclosing_disjunct(disjunction, additions.model)) is not None:
        # gdp.bigm would let an inner indicator be true without its constraints.
        block = additions.block_for(disjunction, additions.model)
        block.rows = ConstraintList()
        for indicator in indicators:
            block.rows.add(indicator <= parent.binary_indicator_var)


def _conditional_rows(additions: Additions) -> list[tuple[Any, Any, tuple[float, Any, float]]]:
    """Each constraint of a disjunct with its indicator and sides, and a body that is defined everywhere."""
    found = []
    for disjunct in additions.active(Disjunct):
        on = disjunct.binary_indicator_var
        for constraint in disjunct.component_data_objects(Constraint, active=True):
            additions.clock.check()
            lower, body, upper = sides_of(constraint)
            additions.conditional.append((constraint, on, (lower, body, upper)))
            body = defined_everywhere(
                body, partial(_switched, on), None, partial(_is_negative, additions, disjunct)
            )
            found.append((constraint, on, (lower, body, upper)))
    return found


def _big_m_values(additions: Additions) -> Any:
    """Restate each side of a conditional constraint as a row, and give these rows their M."""
    rows, values = _conditional_rows(additions), ComponentMap()
    ranges = ranges_of(additions, [(sides[1], constraint) for constraint, _, sides in rows])
    for (constraint, on, (lower, body, upper)), (least, most) in zip(rows, ranges, strict=True):
        block = additions.block_for(constraint)
        block.rows = ConstraintList()
        for side, limit, reach in ((-1, lower, least), (1, upper, most)):
            if math.isinf(limit):
                continue
            if is_constant(body):
                if side * (value(body) - limit) > 0:
                    values[block.rows.add(on <= 0)] = 0.0
            elif math.isinf(reach):
                # No M is valid, but the product with the indicator is exact and needs none.
                values[block.rows.add((None, on * (side * (body - limit)), 0))] = 0.0
            else:
                row = block.rows.add((None, body, limit) if side > 0 else (limit, body, None))
                values[row] = max(side * (reach - limit), 0.0)
        constraint.deactivate()
    return values


def rewrite_disjunctions(additions: Additions) -> None:
    disjunctions = additions.active(Disjunction)
    used = {id(disjunct) for disjunction in disjunctions for disjunct in disjunction.disjuncts}
    for disjunct in additions.active(Disjunct):
        if id(disjunct) not in used:
            raise ModelError(f"{name_of(disjunct)} is in no active Disjunction. Add one, or deactivate it.")
    if not disjunctions:
        return
    import pyomo.gdp.plugins.bigm  # noqa: F401

    for disjunction in disjunctions:
        _prepare(additions, disjunction)
    values, transformation = _big_m_values(additions), TransformationFactory("gdp.bigm")
    rows = list(values)
    nested = [each for each in disjunctions if enclosing_disjunct(each, additions.model) is not None]
    if nested:
        # For the rows that count inner indicators. A BigM suffix of the user's is no proof.
        values[None] = max(len(disjunction.disjuncts) for disjunction in nested)
    with refusing(f"the disjunctions of '{additions.model.name}'"):
        transformation.apply_to(additions.model, bigM=values)
    for disjunction in disjunctions:
        additions.credit(disjunction.algebraic_constraint, disjunction)
    for row in [*rows, *(disjunction.algebraic_constraint for disjunction in nested)]:
        for relaxed in transformation.get_transformed_constraints(row):
            additions.credit(relaxed, row)
            additions.big_m_rows.add(id(relaxed))
