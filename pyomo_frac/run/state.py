"""The state of one solve: clock, incumbent, bound, gap test and trace."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from pyomo_frac.clock import Clock, Status, Stop
from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, Reduction
from pyomo_frac.run.incumbents import Admission, WrittenModel
from pyomo_frac.run.settings import Settings
from pyomo_frac.run.statistics import Statistics
from pyomo_frac.subsolvers.lp.program import Resources

# The cutoff stays a little inside the gap, so that rounding cannot leave a finished search short of it.
_CUTOFF_SHARE = 0.98

Record = dict[str, Any]
Shared = TypeVar("Shared")


def relative_gap(value: float, bound: float) -> float:
    """The distance between a value and its bound, as a share of the value."""
    if value == bound:
        return 0.0
    return abs(value - bound) / abs(value) if math.isfinite(value) and value != 0 else math.inf


def _silently(line: str) -> None:
    """Most runs have no log."""


class Run:
    """What an engine reports to. Values are those of the minimized problem; the trace has the user's sense.

    An engine offers points, raises the bound and records its steps. Limits end it through `Stop`.
    """

    #: Runs the plan on a child for at most so many nodes, and tells how that ended. The scheduler sets it.
    solve_subproblem: Callable[[Run, float], Status]

    def __init__(
        self,
        problem: Problem,
        settings: Settings | None = None,
        clock: Clock | None = None,
        sense: int = 1,
        written: WrittenModel | None = None,
    ) -> None:
        self.original, self.admission = problem, Admission(problem, written)
        self.settings = settings or Settings()
        self.clock = clock or Clock()
        self.resources = Resources(self.settings.backend, self.clock)
        self.statistics = Statistics()
        #: 1 if the user minimizes, -1 if the objective was negated.
        self.sense = sense
        #: The best feasible point, in the variables of `original`, and its value.
        self.incumbent: Floats | None = None
        self.value = math.inf
        #: What the value was charged for the rounding noise in it.
        self.noise = 0.0
        #: No feasible point is better than this. Infinity proves that there is none.
        self.bound = -math.inf
        #: The best bound since the scheduler last reset this, by which it compares engines.
        self.latest_bound = -math.inf
        #: The user's starting point in the variables of `original`, feasible or not.
        self.start: Floats | None = None
        #: Likewise the values that the model's variables happen to have, for when no better start is known.
        self.guess: Floats | None = None
        #: The name of a variable of `original`.
        self.name_of: Callable[[int], str] = "variable {}".format
        self.nodes = 0
        self.method = ""
        self.reason = ""
        #: The names of the engines that ran and of the rewritings that they worked on, in order.
        self.engines: dict[str, None] = {}
        self.rewritings: dict[str, None] = {}
        #: Writes a line to the log.
        self.announce: Callable[[str], None] = _silently
        #: Set by the scheduler: whether the engine at work may spread its search over the workers.
        self.may_start_workers = False
        #: What engines have built for this run and hand on to one another. See `shared_in_run`.
        self.shared: dict[tuple[Any, Problem], Any] = {}
        #: Why the gap is still open after the last engine.
        self.obstacle = ""
        #: False once the best value is known to be a limit. None if the test of that was cut short.
        self.attained: bool | None = True
        #: The ray, or the point with a zero denominator, towards which the objective keeps improving.
        self.direction: Floats | None = None
        self.pole: Floats | None = None
        self.trace: list[Record] = []
        #: Called with each new record. An observer may change `settings` or raise `Stop`.
        self.observers: list[Callable[[Run, Record], None]] = []
        #: From `original` to `problem`.
        self.reductions: tuple[Reduction, ...] = ()

    def child(self, problem: Problem, variables: Ints | None = None, **changes: Any) -> Run:
        """A silent run for a subproblem, on the same clock and subsolvers, with `changes` to the settings.

        It starts from this run's points if it has the same variables, or those listed in `variables`.
        """
        method = "auto" if self.settings.method == "auto" else "branch_and_bound"
        changes = {"method": method, "workers": 1, "executor": None, **changes}
        child = Run(problem, dataclasses.replace(self.settings, **changes), self.clock)
        child.resources, child.statistics = self.resources, self.statistics
        child.solve_subproblem = self.solve_subproblem
        if variables is not None or problem.size == self.problem.size:
            own = slice(None) if variables is None else variables
            child.guess = None if self.guess is None else self.reduce(self.guess)[own]
            if (point := self.point) is not None:
                child.offer(point[own])
        return child

    def note_engine(self, name: str) -> None:
        if name not in self.engines:
            self.engines[name] = None
            self.announce(f"Running {name}")

    def continuing(self, earlier: Run) -> Run:
        """This run, with the start, the counts and the trace of an earlier one on the same variables."""
        self.resources, self.statistics = earlier.resources, earlier.statistics
        self.start, self.nodes, self.trace = earlier.start, earlier.nodes, earlier.trace
        self.rewritings["rows loosened within their tolerance"] = None
        return self

    @property
    def problem(self) -> Problem:
        """The problem in whose variables points are offered."""
        return self.reductions[-1].problem if self.reductions else self.original

    @contextmanager
    def under(self, reductions: tuple[Reduction, ...]) -> Iterator[Problem]:
        """Take and give points in the variables that `reductions` lead to, for a while."""
        outer, self.reductions = self.reductions, reductions
        self.rewritings.update((reduction.name, None) for reduction in reductions if reduction.name)
        try:
            yield self.problem
        finally:
            self.reductions = outer

    def restore(self, point: Floats) -> Floats:
        """Map a point of `problem` to the variables of `original`."""
        for reduction in reversed(self.reductions):
            point = reduction.restore(point)
        return point

    def reduce(self, point: Floats) -> Floats:
        """Map a point of `original` to the variables of `problem`."""
        for reduction in self.reductions:
            point = reduction.reduce(point)
        return point

    @property
    def point(self) -> Floats | None:
        """The incumbent in the variables of `problem`."""
        return None if self.incumbent is None else self.reduce(self.incumbent)

    def offer(self, point: Floats) -> bool:
        """Keep `point` if it is better and feasible for `original`. Further columns are ignored."""
        current = evaluator_of(self.problem)
        point = current.snap(point[: self.problem.size])
        if not current.objective(point) < self.value:
            return False
        point = evaluator_of(self.original).snap(self.restore(point))
        if (found := self.admission.examine(point, self.value, self.tolerance_at)) is None:
            return False
        self.incumbent, self.value, self.noise = found
        return True

    def note_ray(self, x: Floats, ray: Floats) -> None:
        """Keep a ray of `problem` from its point `x` as the direction in which the objective improves."""
        ahead = self.restore(x + ray * max(1.0, np.abs(x).max() / np.abs(ray).max())) - self.restore(x)
        self.direction = ahead / np.abs(ahead).max()

    def raise_bound(self, bound: float) -> None:
        """Note a proved lower bound on the whole problem."""
        self.latest_bound = max(self.latest_bound, bound)
        if bound > self.bound:
            self.bound = float(bound)

    def tolerance_at(self, value: float) -> float:
        """The absolute gap that the settings allow at a value."""
        size = abs(value) if math.isfinite(value) else 0.0
        return max(self.settings.abs_gap, self.settings.rel_gap * size)

    @property
    def tolerance(self) -> float:
        return self.tolerance_at(self.value)

    @property
    def expected_tolerance(self) -> float:
        """The tolerance, judged by the bound while there is no value."""
        return self.tolerance_at(self.value if self.value < math.inf else self.bound)

    @property
    def cutoff(self) -> float:
        """A region whose bound reaches this may be dropped."""
        return self.value - _CUTOFF_SHARE * self.tolerance

    @property
    def closed(self) -> bool:
        """Whether the optimum, or that there is no feasible point, is proved."""
        return self.bound >= self.value - self.tolerance

    @property
    def effort(self) -> float:
        """The work so far, in LPs. Unlike seconds, it is the same in every run."""
        return self.resources.solves + self.statistics.effort_beside_lps

    def count_node(self) -> None:
        """Call before each node or main iteration."""
        self.clock.check()
        limit = self.settings.node_limit
        if limit is not None and self.nodes >= limit:
            raise Stop(Status.node_limit, f"the node limit of {limit} was reached")
        self.nodes += 1

    def record(self, **details: Any) -> None:
        """Add a step to the trace and tell the observers. `details` are the engine's own quantities."""
        bound = min(self.bound, self.value)
        record = {
            "iteration": len(self.trace),
            "time": self.clock.elapsed,
            "nodes": self.nodes,
            "value": self.sense * self.value,
            "bound": self.sense * bound,
            "gap": relative_gap(self.value, bound),
        }
        for name, detail in details.items():
            record[name] = detail.tolist() if isinstance(detail, np.ndarray | np.generic) else detail
        self.trace.append(record)
        for observer in self.observers:
            observer(self, record)
        self.clock.check()


def shared_in_run(build: Callable[[Problem, Run], Shared]) -> Callable[[Problem, Run], Shared]:
    """Build something once for a run and a problem: for an engine's objection and steps, and for others."""

    @wraps(build)
    def recall(problem: Problem, run: Run) -> Shared:
        if (build, problem) not in run.shared:
            run.shared[build, problem] = build(problem, run)
        return run.shared[build, problem]

    return recall
