"""A Pyomo model lowered to a Problem, with the way back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Problem

#: Tells from the values of the variables, by their ids, whether a point meets a component.
Test = Callable[[dict[int, float]], bool]


@dataclass(frozen=True)
class Copied:
    """The private copy that was read in place of a model. A reading's expressions are those of the copy."""

    #: The whole copy, which its components need alive, and the block of it that was read.
    root: Any
    model: Any
    #: The user's objective.
    objective: Any
    #: The copy's variable behind each column, and the columns that are the user's.
    variables: list[Any]
    own_columns: list[int]
    #: Each Boolean variable of the user's, with the copy's binary, which has a column or is fixed.
    booleans: list[tuple[Any, Any]]
    big_m_rows: list[int]
    #: For those rows, an expression that is 0 where the row stands for nothing.
    switches: dict[int, Any]
    #: The user's structures, each with its test.
    tests: list[tuple[Any, Test]]
    #: The constraints of disjuncts, each with its indicator and its sides as written.
    conditional: list[tuple[Any, Any, tuple[float, Any, float]]]


@dataclass(frozen=True)
class Reading:
    problem: Problem
    #: The Pyomo variable behind each variable of the problem. Fixed and unused ones are left out.
    variables: list[Any]
    #: The Pyomo constraint, or other component, behind each row. A row is its body without the constant.
    constraints: list[Any]
    #: The lower side, body and upper side of each constraint. A missing side is infinite.
    sides: list[tuple[float, Any, float]]
    #: The active objective, or None for a feasibility problem.
    objective: Any
    #: 1 if the user minimizes, -1 if `problem.objective` is the negated objective.
    sense: int
    copied: Copied | None = None
    #: For each row, the summed magnitudes of the constants and fixed variables that were moved to its sides.
    constant_sizes: Sequence[float] = ()
    #: How far the sides of each row were moved outward, within its tolerance.
    loosened_by: Floats | float = 0.0

    @property
    def own_columns(self) -> Sequence[int]:
        """The columns of the user's variables. The others were added to the copy."""
        return range(len(self.variables)) if self.copied is None else self.copied.own_columns
