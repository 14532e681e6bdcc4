"""One instance solved by fracopt and by its peer: who was faster, and whether the answers agree."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from benchmarks.harness.measuring import Job, Outcome, measure
from benchmarks.models.modelling import Model

#: How far an answer may pass a rounded reference, as a share of the value.
LEEWAY = 1e-5
#: SCIP's points use their tolerance on every bound and lifted row, and so pass the true optimum by more.
PEER_LEEWAY = 1e-4
SMALL = 0.01
AS_WRITTEN = "as written"
#: The group of the instances on which a user would also try a local solver.
LOCAL = "local"


@dataclass(frozen=True)
class ByHand:
    """An expert's reformulation, and the steps that solve it."""

    build: Callable[[], Model]
    solve: Callable[[Model, Job], Outcome]
    warm_up: Callable[[], Model]


@dataclass(frozen=True)
class Instance:
    name: str
    build: Callable[[], Model]
    #: A known optimum, or with `only_lower_bound` the value of a known point in a maximization.
    reference: float | None = None
    only_lower_bound: bool = False
    #: Hand reformulations for the peer, the likeliest to be fastest first.
    reformulations: dict[str, Callable[[], Model]] = field(default_factory=dict)
    #: The seconds within which fracopt should prove it.
    due: float | None = None
    #: With this, `reference` is only an upper bound in a maximization.
    only_upper_bound: bool = False
    #: How far above `reference` the optimum may lie, if that was found with an absolute gap.
    reference_gap: float = 0.0
    #: Below this size, values are compared with `reference` absolutely and not relatively.
    scale: float = SMALL
    by_hand: ByHand | None = None
    #: Labels by which a target picks its instances.
    groups: tuple[str, ...] = ()
    #: The name of the instance that is the same model at a smaller size.
    smaller: str | None = None
    #: The one reformulation that SCIP gets in the manual's runs: its fastest, or the only one it can read.
    peer_form: str | None = None
    #: The same model as a geometric program in CVXPY.
    in_cvxpy: ByHand | None = None

    @property
    def known_range(self) -> tuple[float, float]:
        """Where the reference places the optimum."""
        if self.reference is None:
            return -math.inf, math.inf
        low = -math.inf if self.only_upper_bound else self.reference
        return low, math.inf if self.only_lower_bound else self.reference + self.reference_gap


@dataclass(frozen=True)
class Comparison:
    instance: Instance
    ours: Outcome
    #: The peer's best run, and the form of the model in that run.
    peer: Outcome | None = None
    peer_form: str = AS_WRITTEN
    peer_limit: float = math.inf
    limit: float = math.inf

    @property
    def peer_seconds(self) -> float | None:
        """Never more than the limit, so that a run that overshoots it does not flatter fracopt."""
        # A crash may be this harness's fault, a licence's size limit says nothing of speed, and a local
        # solver does not try to prove.
        if self.peer is None or self.peer.status in ("crashed", "over_licence", "local", "not_converged"):
            return None
        return min(self.peer.seconds, self.peer_limit) if self.peer.proved else self.peer_limit

    @property
    def speed_up(self) -> float | None:
        """Only a lower bound where the peer proved nothing."""
        if self.peer_seconds is None or not self.ours.proved:
            return None
        return self.peer_seconds / self.ours.seconds

    @property
    def faults(self) -> list[str]:
        """What keeps fracopt's answer from counting as proved and right."""
        faults = [] if self.ours.proved else [self.ours.status]
        if excess := _separation(_bracket(self.ours), self.instance.known_range, LEEWAY, self.instance.scale):
            faults.append(f"off the reference by {excess:.0e}")
        # A known optimum outranks the peer, whose tolerances can take it far from that.
        low, high = self.instance.known_range
        is_confirmed = high - low < math.inf and not faults
        if self.peer is not None and not is_confirmed and (excess := disagreement(self.ours, self.peer)):
            faults.append(f"off the peer by {excess:.0e}")
        return faults


def _bracket(outcome: Outcome) -> tuple[float, float]:
    """The range in which a solve places the optimum."""
    if outcome.value is None or outcome.bound is None:
        return -math.inf, math.inf
    return min(outcome.value, outcome.bound), max(outcome.value, outcome.bound)


def _separation(
    first: Sequence[float], second: Sequence[float], leeway: float, scale: float = SMALL
) -> float:
    """The relative distance between two ranges, or 0 if they meet within the leeway."""
    low, high = max(first[0], second[0]), min(first[1], second[1])
    if low <= high:
        return 0.0
    distance = (low - high) / max(abs(low), abs(high), scale)
    return distance if distance > leeway else 0.0


def disagreement(first: Outcome, second: Outcome) -> float:
    """How far one solve's value passes the other's bound. Runs that hit a limit are checked too."""
    if not (first.is_feasible and second.is_feasible):
        return 0.0
    pairs = [(_bracket(first), _bracket(second)), *zip(first.series, second.series, strict=False)]
    return max(_separation(sorted(ours), sorted(theirs), PEER_LEEWAY) for ours, theirs in pairs)


def seconds_to_reach(outcome: Outcome, level: float) -> float:
    """Until fracopt had a point of this value, or a better one."""
    times = (time for time, value in outcome.points if outcome.sense * (value - level) <= LEEWAY * abs(level))
    return min(times, default=math.inf)


def _rank(outcome: Outcome) -> tuple[bool, float]:
    low, high = _bracket(outcome)
    return not outcome.proved, outcome.seconds if outcome.proved else high - low


def best_form(instance: Instance, job: Job) -> tuple[str, Outcome]:
    """The form that the job's solver proves soonest, or else the one that it leaves with the least gap."""
    outcomes, limit = {}, job.limit
    for form, build in {**instance.reformulations, AS_WRITTEN: instance.build}.items():
        outcomes[form] = measure(replace(job, build=build, limit=limit))
        if outcomes[form].proved:
            limit = min(limit, outcomes[form].seconds)
    return min(outcomes.items(), key=lambda item: _rank(item[1]))


def agreement(first: Outcome, second: Outcome) -> str:
    """A table cell that says whether two solves of one instance are consistent."""
    if None in (first.value, first.bound, second.value, second.bound):
        return ""
    excess = disagreement(first, second)
    return f"NO, by {excess:.0e}" if excess else "yes"
