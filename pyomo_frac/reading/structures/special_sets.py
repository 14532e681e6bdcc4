"""SOS constraints as rows on binary variables, one for each run of members that may be nonzero."""

import math
from functools import partial
from typing import Any

from pyomo.core import Binary, ConstraintList, SOSConstraint, Var, quicksum

from pyomo_frac.core.tolerances import FEASIBILITY_CAP
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.structures.additions import Additions
from pyomo_frac.reading.structures.ranges import Ranges


def _is_met(members: list[Any], level: int, point: dict[int, float]) -> bool:
    used = [k for k, member in enumerate(members) if abs(plain_value(member, point)) > 2 * FEASIBILITY_CAP]
    return not used or used[-1] - used[0] < level


def rewrite_special_sets(additions: Additions) -> None:
    sets = [
        (sos, [member for member, _ in sorted(sos.get_items(), key=lambda item: item[1])])
        for sos in additions.active(SOSConstraint)
    ]
    if not sets:
        return
    ranges = iter(Ranges(additions, [(member, sos) for sos, members in sets for member in members]).outer)
    for sos, members in sets:
        block, runs = additions.block_for(sos), max(len(members) - sos.level + 1, 1)
        block.chosen, block.rows = Var(range(runs), domain=Binary), ConstraintList()
        block.rows.add(quicksum(block.chosen.values()) == 1)
        for place, member in enumerate(members):
            covering = range(max(place - sos.level + 1, 0), min(place + 1, runs))
            is_free = quicksum(block.chosen[k] for k in covering)
            for side, end in zip((-1, 1), next(ranges), strict=True):
                if math.isinf(end):
                    additions.switches[id(block.rows.add((1 - is_free) * (side * member) <= 0))] = 1 - is_free
                elif side * end > 0:
                    additions.switches[id(block.rows.add(side * member <= side * end * is_free))] = (
                        1 - is_free
                    )
        additions.big_m_rows.update(map(id, block.rows.values()))
        additions.add_test(sos, partial(_is_met, members, sos.level))
        sos.deactivate()
