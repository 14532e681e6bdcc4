"""The algorithms. A method that needs pieces is a folder that owns them."""

from typing import Protocol

from pyomo_frac.core.problem import Problem
from pyomo_frac.run.state import Run


class Method(Protocol):
    """A module with these two functions. Both get the prepared problem of the run."""

    def objection(self, problem: Problem, run: Run) -> str | None:
        """The assumption of the method that the problem fails, or None."""

    def solve(self, problem: Problem, run: Run) -> None:
        """Work until `run.closed` holds, or else say why not in `run.obstacle`."""
