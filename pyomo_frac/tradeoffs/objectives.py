"""The objectives of a frontier, from the ways in which they can be given."""

from typing import Any, NamedTuple

from pyomo.core import Objective, maximize, minimize
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr import NumericValue, value

from pyomo_frac.errors import ModelError, OptionError
from pyomo_frac.reading.ratios import is_invariable, split_sum

_FORMS = "Give each as an Objective, or as a pair such as (m.cost, pyo.minimize)."


class Goal(NamedTuple):
    name: str
    expression: Any
    #: 1 to minimize, -1 to maximize.
    sense: int


def _is_pair(given: Any) -> bool:
    is_two = isinstance(given, tuple | list) and len(given) == 2
    return is_two and isinstance(given[1], int) and given[1] in (minimize, maximize)


def _goal(given: Any, model: Any, place: int) -> Goal:
    item = given[0] if _is_pair(given) else given
    if isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], str):
        raise OptionError(f"Objective {place} of the frontier has the sense {item[1]!r}. {_FORMS}")
    if not isinstance(item, NumericValue) or item.is_indexed():
        raise OptionError(f"Objective {place} of the frontier is of the type {type(item).__name__}. {_FORMS}")
    is_objective = getattr(item, "ctype", None) is Objective
    if not (is_objective or _is_pair(given)):
        raise OptionError(f"Objective {place} of the frontier has no sense. {_FORMS}")
    is_named = item.is_component_type() and item.parent_block() is not None
    if is_named and item.model() is not model.model():
        raise ModelError(f"'{item.name}' belongs to another model.")
    sense = int(given[1] if _is_pair(given) else item.sense)
    return Goal(item.name if is_named else f"objective {place}", item.expr if is_objective else item, sense)


def goals_of(model: Any, given: Any) -> list[Goal]:
    """Two goals, or for a ratio three: its numerator, its denominator and itself."""
    if isinstance(given, IndexedComponent) and given.is_indexed():
        given = list(given.values())
    items = given if isinstance(given, tuple | list) and not _is_pair(given) else [given]
    if len(items) not in (1, 2):
        raise OptionError(f"A frontier takes two objectives, or one ratio, not {len(items)}.")
    goals = [_goal(item, model, place) for place, item in enumerate(items, 1)]
    if len(goals) == 2:
        names = [goal.name for goal in goals]
        if len({*names, "proved"}) < 3:
            raise OptionError(f"The objectives need two names other than 'proved', and have {names}.")
        return goals
    ratios, others = split_sum(goals[0].expression)
    if len(ratios) != 1 or not all(is_invariable(part) for other in others for part in other):
        raise OptionError(f"'{goals[0].name}' is not one ratio. Give a second objective.")
    sense = goals[0].sense * (-1 if value(ratios[0].weight) < 0 else 1)
    parts = Goal("numerator", ratios[0].numerator, sense), Goal("denominator", ratios[0].denominator, -sense)
    return [*parts, goals[0]._replace(name="ratio")]
