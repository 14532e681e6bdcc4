"""Each use of a `pyomo.contrib.piecewise` function as a convex combination of the corners of one simplex.

Pyomo's own rewritings also impose the domains of uses that are not active, and need bounded arguments.
"""

from operator import is_not
from typing import Any

from pyomo.core import Binary, Constraint, ConstraintList, Objective, Var, quicksum, value
from pyomo.core.expr.numeric_expr import Expr_ifExpression

from pyomo_frac.errors import ModelError
from pyomo_frac.reading.graph import rebuilt
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.structures.additions import Additions


def _combination(block: Any, function: Any, arguments: list[Any]) -> Any:
    simplices, points = function._simplices, function._points
    corners = [(piece, corner) for piece, simplex in enumerate(simplices) for corner in simplex]
    heights = [value(function._linear_functions[piece](*points[corner])) for piece, corner in corners]
    block.chosen, block.share = Var(range(len(simplices)), domain=Binary), Var(corners, bounds=(0, 1))
    block.height, block.rows = Var(bounds=(min(heights), max(heights))), ConstraintList()
    block.rows.add(quicksum(block.chosen.values()) == 1)
    for piece, simplex in enumerate(simplices):
        block.rows.add(quicksum(block.share[piece, corner] for corner in simplex) == block.chosen[piece])
    for axis, argument in enumerate(arguments):
        block.rows.add(argument == quicksum(points[key[1]][axis] * block.share[key] for key in corners))
    weighted = (height * block.share[key] for height, key in zip(heights, corners, strict=True))
    block.rows.add(block.height == quicksum(weighted))
    return block.height


def _rewrite_uses(additions: Additions, owner: Any, made: dict[tuple[int, int], tuple[Any, Any]]) -> None:
    def replace(node: Any, arguments: list[Any]) -> Any:
        if isinstance(node, Expr_ifExpression) and any(map(is_not, arguments, node.args)):
            name = name_of(owner)
            raise ModelError(f"{name} has a piecewise function inside Expr_if. Write a Disjunction.")
        if not hasattr(node, "pw_linear_function"):
            return None
        key = id(node), id(owner.parent_block())
        if key not in made:
            made[key] = node, _combination(additions.block_for(owner), node.pw_linear_function, arguments)
        return made[key][1]

    if (expression := rebuilt(owner.expr, replace)) is not owner.expr:
        owner.set_value(expression)


def rewrite_piecewise_functions(additions: Additions) -> None:
    for kind in (kind for kind in additions.kinds if kind.__name__ == "PiecewiseLinearFunction"):
        made: dict[tuple[int, int], tuple[Any, Any]] = {}
        for owner in additions.active((Constraint, Objective)):
            _rewrite_uses(additions, owner, made)
        for function in additions.active(kind):
            function.parent_component().deactivate()
