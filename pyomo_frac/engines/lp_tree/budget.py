"""Limits the LPs of range tightening, by how often its recent rounds have succeeded."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_frac.core.problem import Problem
from pyomo_frac.run.state import Run

# One round at the root may take this many LPs, or fewer if the LPs have more columns than usual.
_ROOT_LPS, _USUAL_WIDTH = 1200, 250
# The tightening LPs allowed for each other LP, if no round succeeds and if all do.
_LEAST_SHARE, _MOST_SHARE = 0.3, 20.0
# The success rate is an exponential moving average with this weight on the past.
_MEMORY = 0.97


class TighteningBudget:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._run = run
        # With linear rows, and variables that are all continuous or all integer, there is no limit.
        self._is_limited = bool(problem.nonlinear_rows.any() or 0 < problem.integer.sum() < problem.size)
        self.at_root = _ROOT_LPS * min(1.0, _USUAL_WIDTH / problem.width) if self._is_limited else math.inf
        self._credit, self._success, self._counted = 0.0, 0.5, run.effort
        self._awaits_judgement = False

    def allows(self, at_root: bool) -> bool:
        share = _LEAST_SHARE + _MOST_SHARE * self._success**3
        self._credit += share * (self._run.effort - self._counted)
        self._counted = self._run.effort
        return at_root or self._credit >= 0 or not self._is_limited

    @contextmanager
    def spending(self) -> Iterator[None]:
        yield
        spent = self._run.effort - self._counted
        self._credit = max(min(self._credit, self.at_root) - spent, -self.at_root)
        self._counted, self._awaits_judgement = self._run.effort, True

    def judge(self, has_paid: bool) -> None:
        """Note whether the last round, if there was one, closed the node or much of its gap."""
        if self._awaits_judgement:
            self._success = _MEMORY * self._success + (1 - _MEMORY) * has_paid
            self._awaits_judgement = False
