"""What the scheduler needs to know of an engine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias

from pyomo_frac.core.problem import Problem
from pyomo_frac.run.state import Run

#: Yields after each piece of work, and returns what keeps the gap open. That is ignored once it is closed.
Steps: TypeAlias = Generator[None, None, str]


def no_objection(problem: Problem, run: Run) -> str | None:
    return None


@dataclass(frozen=True)
class Engine:
    """An engine offers points to the run and raises its bound, until the gap is closed or it is stuck."""

    #: For the report, the log and `explain`.
    name: str
    #: The value of the option `method` that asks for it. None for a quick try that is part of any search.
    method: str | None
    #: Why it suits the problems that it takes.
    reason: str
    steps: Callable[[Problem, Run], Steps]
    #: The assumption that a problem fails, in the user's words, or None.
    objection: Callable[[Problem, Run], str | None] = no_objection
    #: Why `auto` passes over it although it applies, or None.
    drawback: Callable[[Problem, Run], str | None] = no_objection
