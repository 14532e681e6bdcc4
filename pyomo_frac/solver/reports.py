"""What a solve found, as plain data."""

from dataclasses import dataclass, field
from typing import Any

from pyomo_frac.errors import FracoptError

_MOST_NAMES_SHOWN = 20


@dataclass(frozen=True)
class Report:
    """The outcome of one solve. Values and bounds have the sense of the model's objective."""

    #: One of optimal, infeasible, unbounded, time_limit, node_limit, memory_limit, interrupted, unproved
    #: and error.
    status: str
    #: Why the solve ended.
    message: str
    #: The method that ran. It is empty if the solve ended before the choice.
    method: str
    #: Why that method was chosen.
    reason: str
    #: The objective at the best point, or None if there is no point.
    value: float | None
    #: No feasible point is better than this.
    bound: float
    #: The distance between value and bound, as a share of the value.
    gap: float
    #: The number of nodes, or of main iterations in a method without a tree.
    nodes: int
    #: The number of LPs and MILPs solved.
    subproblems: int
    #: The seconds that the solve took, including reading the model.
    time: float
    #: The value of each top-level ratio of the objective, in order and without its weight. If the objective
    #: has none, those of the constraints.
    ratios: tuple[float, ...] = field(default=(), repr=False)
    #: False if the best value is a limit that no point reaches, and the solve then also warns. None if a
    #: limit ended the solve during that test, or the test's own budget did.
    attained: bool | None = True
    #: The ray along which the objective keeps improving, by variable name, or None.
    direction: dict[str, float] | None = None
    #: The point with a zero denominator towards which the objective improves, by variable name, or None.
    pole: dict[str, float] | None = None
    #: One dictionary for each step, with `iteration`, `time`, `nodes`, `value`, `bound`, `gap` and the
    #: method's own quantities.
    trace: list[dict[str, Any]] = field(default_factory=list, repr=False)
    #: For an infeasible model, a small set of constraints and bounds that cannot hold together. It is empty
    #: if the linear constraints show none.
    conflict: tuple[str, ...] = field(default=(), repr=False)
    #: The engines that ran, in the order in which they began.
    engines: tuple[str, ...] = ()
    #: The rewritings of the model that those engines worked on.
    rewritings: tuple[str, ...] = field(default=(), repr=False)
    #: The value of each solution, in order, if several were asked for.
    solutions: tuple[float, ...] = field(default=(), repr=False)
    #: After a limit or Ctrl-C, the components that may hold the gap open, each with what would help.
    advice: tuple[str, ...] = field(default=(), repr=False)
    #: Whether the values for the suffixes `dual` and `rc` are the only valid ones. None without such values.
    unique_duals: bool | None = field(default=None, repr=False)

    def __str__(self) -> str:
        shown, more = self.conflict[:_MOST_NAMES_SHOWN], len(self.conflict) - _MOST_NAMES_SHOWN
        lines = {
            "Status": f"{self.status} ({self.message})",
            "Method": self.method and f"{self.method} ({self.reason})",
            "Engines": ", ".join(self.engines),
            "Rewrote": ", ".join(self.rewritings),
            "Value": "none" if self.value is None else f"{self.value:.10g}",
            "Bound": f"{self.bound:.10g}",
            "Gap": f"{self.gap:.2e}",
            "Attained": {True: "", False: "no", None: "not known"}[self.attained],
            "Duals": "not unique" if self.unique_duals is False else "",
            "Conflict": ", ".join(shown) + (f" and {more} more" if more > 0 else ""),
            "Others": ", ".join(f"{value:.10g}" for value in self.solutions[1:]),
            "Advice": f"\n{'':9}".join(self.advice),
            "Work": f"{self.nodes} nodes, {self.subproblems} subproblems, {self.time:.2f} s",
        }
        return "\n".join(f"{label:9}{text}" for label, text in lines.items() if text)


def report(results: Any) -> Report:
    """The report of the solve that returned `results`, through either of Pyomo's interfaces."""
    found = getattr(results, "_fracopt_report", None)
    if found is None:
        found = getattr(getattr(results, "extra_info", None), "report", None)
    if not isinstance(found, Report):
        raise FracoptError("report() takes the results of a solve by SolverFactory('fracopt').")
    return found
