"""Copies a Pyomo model into pyscipopt, operation by operation."""

import math
import operator
from typing import Any

import pyomo.environ as pyo
import pyscipopt
from pyomo.common.collections import ComponentMap

from benchmarks.models.modelling import Model

#: PySCIPOpt multiplies polynomials out. Beyond quadratics, it may do so only up to this many terms.
_EXPANDED_TERMS = 16


def _product(left: Any, right: Any) -> Any:
    """A product of ten long sums would fill the memory before SCIP saw it."""
    if isinstance(left, pyscipopt.Expr) and isinstance(right, pyscipopt.Expr):
        is_long = len(left.terms) * len(right.terms) > _EXPANDED_TERMS
        if is_long and left.degree() + right.degree() > 2:
            return pyscipopt.scip.buildGenExprObj(left) * right
    return left * right


def _power(base: Any, exponent: Any) -> Any:
    """SCIP's powers have constant exponents."""
    if isinstance(exponent, float):
        return base**exponent
    return pyscipopt.exp(exponent * (math.log(base) if isinstance(base, float) else pyscipopt.log(base)))


_OPERATIONS = {
    "sum": lambda *parts: pyscipopt.quicksum(parts),
    "mon": operator.mul,
    "prod": _product,
    "div": operator.truediv,
    "pow": _power,
    "neg": operator.neg,
    "abs": abs,
    "exp": pyscipopt.exp,
    "log": pyscipopt.log,
    "sqrt": pyscipopt.sqrt,
    "sin": pyscipopt.sin,
    "cos": pyscipopt.cos,
}


def translate(model: Model) -> tuple[pyscipopt.Model, ComponentMap]:
    """The copy, and its variable for each of the model's."""
    solver = pyscipopt.Model()
    columns = ComponentMap(
        (var, solver.addVar(lb=var.lb, ub=var.ub, vtype="I" if var.is_integer() else "C"))
        for var in model.component_data_objects(pyo.Var)
    )

    def convert(node: Any) -> Any:
        if not pyo.is_potentially_variable(node):
            return float(pyo.value(node))
        if node.is_variable_type():
            return columns[node]
        if node.is_named_expression_type():
            return convert(node.expr)
        return _OPERATIONS[node.getname()](*map(convert, node.args))

    for row in model.component_data_objects(pyo.Constraint, active=True):
        solver.addCons(pyscipopt.ExprCons(convert(row.body), lhs=row.lb, rhs=row.ub))
    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    objective = convert(goal.expr)
    if goal.expr.polynomial_degree() != 1:  # SCIP takes only a linear objective.
        level = solver.addVar(lb=None)
        solver.addCons(int(goal.sense) * (objective - level) <= 0)
        objective = level
    solver.setObjective(objective, goal.sense.name)
    return solver, columns
