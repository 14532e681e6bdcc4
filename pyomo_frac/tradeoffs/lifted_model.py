"""A model written out again near its optimum, with a variable in place of each mutable Param."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, Param, VarList
from pyomo.core.expr import exp, is_constant, log, numeric_expr, value

from pyomo_frac.core.arrays import Floats
from pyomo_frac.reading.graph import Results, folded
from pyomo_frac.reading.inputs import leaves_of
from pyomo_frac.reading.model import blocks_in
from pyomo_frac.reading.nodes import applied
from pyomo_frac.reading.plain import is_rounding, plain_value
from pyomo_frac.reading.reading import Reading
from pyomo_frac.solver.multipliers import switched_off

# A Param is at a jump if a change by this share of its value, or of 1, passes one.
_NUDGE = 1e-9


def _mutable_params(model: Any) -> dict[str, Any]:
    return {
        member.name: member
        for block, _ in blocks_in(model.model())
        for component in block.component_map(Param).values()
        if component.mutable
        for member in component.sparse_values()
        if isinstance(member(exception=False), Real)
    }


def _has_params(bound: Any) -> bool:
    return bound is not None and not is_constant(bound)


def _relations(reading: Reading, point: Floats) -> Iterator[tuple[Any, Any, Any]]:
    """The sides and the body of each constraint in force, and of each bound with a Param."""
    rows, copied = reading.constraints, reading.copied
    if copied is not None:
        rows, is_off = (
            list(copied.model.component_data_objects(Constraint, active=True)),
            switched_off(reading, point),
        )
        for row in copied.switches:
            # A big-M row has numbers in place of the Params in its sides.
            rows[row] = (
                reading.constraints[row] if reading.constraints[row].ctype is Constraint else rows[row]
            )
        rows = list({id(row): row for row, off in zip(rows, is_off, strict=True) if not off}.values())
    yield from (row.to_bounded_expression() for row in rows)
    for variable in reading.variables:
        if any(map(_has_params, (variable.lower, variable.upper))):
            lower, upper = (end if _has_params(end) else None for end in (variable.lower, variable.upper))
            yield lower, variable, upper


def _parts(node: Any) -> Any:
    return node.args if hasattr(node, "is_expression_type") and node.is_expression_type() else ()


class LiftedModel:
    """`model` has the values and the first derivatives of the original at the point, and no more."""

    def __init__(self, original: Any, reading: Reading, point: Floats) -> None:
        self.model = model = ConcreteModel()
        model.x, model.rows = VarList(), ConstraintList()
        #: The variable for each Param, and the ids of those in which the model has no derivative.
        self.stand_ins = ComponentMap()
        self.without_slope: set[int] = set()
        #: The new variable for each Param and variable, by their ids.
        self._new: dict[int, Any] = {}
        self._known: Results = {}
        twins = {} if reading.copied is None else _mutable_params(reading.copied.root)
        for name, param in _mutable_params(original).items():
            self.stand_ins[param] = self._add_variable(value(param), param, twins.get(name, param))
        self._stand_in_ids = set(map(id, self.stand_ins.values()))
        pairs = zip(reading.variables, (reading.copied or reading).variables, strict=True)
        for column, (variable, twin) in enumerate(pairs):
            new = self._add_variable(float(point[column]), variable, twin)
            new.fixed = bool(reading.problem.integer[column])
            new.bounds = tuple(None if _has_params(end) else end for end in (variable.lower, variable.upper))
        for lower, body, upper in _relations(reading, point):
            for sign, side in ((1, lower), (-1, upper)):
                is_finite = side is not None and math.isfinite(value(side))
                if is_finite and not is_constant(slack := self._lifted(sign * (body - side))):
                    model.rows.add(slack >= 0)
        model.goal = Objective(expr=self._lifted(reading.objective.expr), sense=reading.sense)

    def _add_variable(self, level: float, *originals: Any) -> Any:
        new = self.model.x.add()
        new.value = level
        self._new.update(dict.fromkeys(map(id, originals), new))
        return new

    def _lifted(self, expression: Any) -> Any:
        return folded(expression, self._rebuilt, self._known, _parts)

    def _rebuilt(self, node: Any, arguments: list[Any]) -> Any:
        if not arguments:
            return self._new.get(id(node), node)
        if all(new is old for new, old in zip(arguments, node.args, strict=True)):
            return node
        if node.is_named_expression_type():
            return arguments[0]
        if isinstance(node, numeric_expr.PowExpression) and not is_constant(arguments[1]):
            return self._power(*arguments)
        if isinstance(node, numeric_expr.Expr_ifExpression) and self._is_data(arguments[0]):
            return arguments[1 if self._level_of_step(arguments[0]) else 2]
        if isinstance(node, numeric_expr.ExternalFunctionExpression) and all(map(self._is_data, arguments)):
            self.without_slope.update(leaves_of(*arguments).nodes)
            return value(node)
        if isinstance(node, numeric_expr.SumExpression | numeric_expr.ProductExpression):
            # A Param times a variable is no longer linear, so Pyomo must choose the class of the node anew.
            return applied(node, arguments)
        rebuilt = node.create_node_with_local_data(tuple(arguments))
        return self._level_of_step(rebuilt) if is_rounding(rebuilt) and self._is_data(rebuilt) else rebuilt

    def _is_data(self, expression: Any) -> bool:
        leaves = leaves_of(expression).nodes.items()
        return all(key in self._stand_in_ids or leaf.is_fixed() for key, leaf in leaves)

    def _level_of_step(self, step: Any) -> Any:
        """The value of a condition or a rounding of Params. A Param that is at its jump has no slope."""
        level = plain_value(step, {})
        for key, leaf in leaves_of(step).nodes.items():
            if key in self._stand_in_ids:
                nudge = _NUDGE * max(abs(leaf.value), 1.0)
                if any(plain_value(step, {key: leaf.value + way}) != level for way in (nudge, -nudge)):
                    self.without_slope.add(key)
        return level

    def _power(self, base: Any, exponent: Any) -> Any:
        """The reader wants a positive bound on the base of a variable exponent. Here its value decides."""
        if (level := plain_value(base, {})) > 0:
            return exp(exponent * log(base))
        if level < 0 or not value(exponent) > 0:
            self.without_slope.update(leaves_of(exponent).nodes)
        return base ** value(exponent)
