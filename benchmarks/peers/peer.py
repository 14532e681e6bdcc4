"""The solver that fracopt is compared with, and the runs of both on one instance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.harness.comparison import AS_WRITTEN, Comparison, Instance, best_form
from benchmarks.harness.measuring import Job, Outcome, measure, typical
from benchmarks.models.modelling import Model

TITLES = {
    "scip": "SCIP",
    "gurobi": "Gurobi",
    "local": "POUNCE",
    "by_hand": "By hand",
    "cvxpy": "CVXPY",
    "baseline": "Baseline",
}


@dataclass(frozen=True)
class Peer:
    #: A key of `TITLES`.
    name: str
    limit: float
    #: The call of a general solver.
    solve: Callable[[Model, Job], Outcome] | None = None
    #: The folder of the baseline.
    checkout: Path | None = None
    #: Without this, a general solver gets only an instance's `peer_form`, where it names one.
    tries_every_form: bool = True

    def run(self, instance: Instance, ours: Job) -> tuple[str, Outcome]:
        """The form of the model that it solved, and how that went."""
        job = replace(ours, limit=self.limit)
        if self.name == "baseline":
            return AS_WRITTEN, measure(replace(job, checkout=self.checkout))
        if self.name == "by_hand":
            return "reformulated", measure(replace(job, **vars(instance.by_hand)))
        if self.name == "cvxpy":
            return "geometric program", measure(replace(job, **vars(instance.in_cvxpy)))
        if self.name == "scip" and instance.peer_form and not self.tries_every_form:
            build = instance.reformulations[instance.peer_form]
            return instance.peer_form, measure(replace(job, build=build, solve=self.solve))
        return best_form(instance, replace(job, solve=self.solve))


def compare(instance: Instance, job: Job, peer: Peer | None, repeats: int = 1) -> Comparison:
    """The two take turns, and swap who goes first, so that a drift in the machine's speed hits both."""
    ours, theirs = [], []
    turns = [lambda: ours.append(measure(job))]
    if peer is not None:
        turns.append(lambda: theirs.append(peer.run(instance, job)))
    for _ in range(repeats):
        for turn in turns:
            turn()
        turns.reverse()
    if peer is None:
        return Comparison(instance, typical(ours), limit=job.limit)
    outcome = typical([outcome for _, outcome in theirs])
    form = next(form for form, candidate in theirs if candidate is outcome)
    return Comparison(instance, typical(ours), outcome, form, peer.limit, job.limit)
