"""The plain Pyomo that the benchmark models share. No model is written to suit a solver."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

Model = pyo.ConcreteModel


def new_model(size: int, **variable_options: Any) -> Model:
    """A model with the variables `x` and the empty list of constraints `rows`."""
    model = Model()
    model.x = pyo.Var(range(size), **variable_options)
    model.rows = pyo.ConstraintList()
    return model


def simplex_model(size: int) -> Model:
    model = new_model(size, bounds=(0, 1))
    model.rows.add(sum(model.x.values()) == 1)
    return model


def with_goal(model: Model, sense: Any, expression: Any) -> Model:
    model.goal = pyo.Objective(expr=expression, sense=sense)
    return model


def dot(coefficients: Iterable[float], x: pyo.Var | Sequence[Any]) -> Any:
    return pyo.quicksum(float(coefficient) * x[index] for index, coefficient in enumerate(coefficients))


def quadratic_form(matrix: Iterable[Iterable[float]], x: pyo.Var) -> Any:
    return sum(x[index] * dot(row, x) for index, row in enumerate(matrix))


def double_sum(matrix: np.ndarray, x: pyo.Var) -> Any:
    """The quadratic form with a product for each entry, as textbooks write it."""
    return sum(matrix[i, j] * x[i] * x[j] for i in x for j in x)
