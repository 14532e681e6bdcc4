"""A Pyomo model lowered to a Problem, with the way back."""

from dataclasses import dataclass
from typing import Any

from pyomo_frac.core.problem import Problem


@dataclass(frozen=True)
class Reading:
    problem: Problem
    #: The Pyomo variable behind each variable of the problem. Fixed and unused ones are left out.
    variables: list[Any]
    #: The Pyomo constraint behind each row. A row is its body without the constant.
    constraints: list[Any]
    #: The lower side, body and upper side of each constraint. A missing side is infinite.
    sides: list[tuple[float, Any, float]]
    #: The active objective, or None for a feasibility problem.
    objective: Any
    #: 1 if the user minimizes, -1 if `problem.objective` is the negated objective.
    sense: int
