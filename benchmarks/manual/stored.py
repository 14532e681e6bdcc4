"""The stored results, one JSON file a suite, and which of their proofs stand."""

import json
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks.harness.comparison import PEER_LEEWAY, SMALL
from benchmarks.harness.measuring import Outcome

FOLDER = Path(__file__).parents[1] / "results"
#: The peers that try to prove, and all that a row can hold.
PROVERS = "by_hand", "cvxpy", "scip"
PEERS = *PROVERS, "local"


def outcome_in(entry: dict[str, Any]) -> Outcome:
    return Outcome(**{field.name: entry[field.name] for field in fields(Outcome) if field.name in entry})


@dataclass(frozen=True)
class Run:
    """One solver on one instance."""

    outcome: Outcome
    #: The time of a proof, or else the limit. None for a peer that crashed or does not try to prove.
    seconds: float | None
    #: Whether another solver's checked point, or a published optimum, contradicts the answer.
    is_wrong: bool

    @property
    def is_proved(self) -> bool:
        return self.outcome.proved and not self.is_wrong

    @property
    def checked_value(self) -> float | None:
        return self.outcome.value if self.outcome.is_feasible else None


@dataclass(frozen=True)
class Row:
    """One instance, with the runs of fracopt and of any peers."""

    record: dict[str, Any]

    @property
    def suite(self) -> str:
        return self.record["suite"]

    @property
    def name(self) -> str:
        """Without the seed."""
        return self.record["instance"].partition(" seed ")[0]

    @cached_property
    def _outcomes(self) -> dict[str, Outcome]:
        return {name: outcome_in(self.record[name]) for name in ("fracopt", *PEERS) if self.record.get(name)}

    @cached_property
    def sense(self) -> int:
        """1 for a minimum and -1 for a maximum. If fracopt did not say, the widest gap shows it."""
        ours = self.record["fracopt"]
        if "sense" in ours and ours["status"] not in ("crashed", "killed"):
            return ours["sense"]
        ends = [(outcome.value, outcome.bound) for outcome in self._outcomes.values()]
        gaps = [value - bound for value, bound in ends if None not in (value, bound)]
        return 1 if max(gaps, key=abs, default=0) >= 0 else -1

    @cached_property
    def best_value(self) -> float | None:
        """Of the checked points of all solvers."""
        values = [outcome.value for outcome in self._outcomes.values() if outcome.is_feasible]
        return min((v for v in values if v is not None), key=lambda v: self.sense * v, default=None)

    def falls_short(self, value: float) -> bool:
        """Whether the best value beats this one by more than the gaps and the solvers' tolerances."""
        size, absolute = max(abs(value), abs(self.best_value)), self.record["abs_gap"]
        # Near zero the tolerances are absolute, unless the suite asks for far more.
        leeway = PEER_LEEWAY * size + min(PEER_LEEWAY * SMALL, 100 * absolute)
        return self.sense * (value - self.best_value) > max(self.record["gap"] * size, absolute) + leeway

    def _is_refuted(self, outcome: Outcome) -> bool:
        """No point may pass a bound or an optimal value, or exist in an infeasible model."""
        if self.best_value is None:
            return False
        claims = [outcome.bound, outcome.value if outcome.proved else None]
        return outcome.status == "infeasible" or any(c is not None and self.falls_short(c) for c in claims)

    @cached_property
    def ours(self) -> Run:
        outcome, faults = self._outcomes["fracopt"], " ".join(self.record["faults"])
        if "off the peer" in faults:
            # A series of solves by hand can differ in one answer and agree in the mean.
            is_wrong = "by_hand" in self._outcomes or self._is_refuted(outcome)
        else:  # A published optimum outranks a peer's point, and `faults` has the comparison with it.
            is_wrong = self.record["reference"] is None and self._is_refuted(outcome)
        is_wrong = is_wrong or "off the reference" in faults
        return Run(
            outcome, outcome.seconds if outcome.proved and not is_wrong else self.record["limit"], is_wrong
        )

    def _passes_our_proof(self, outcome: Outcome) -> bool:
        """An "optimal" point that is infeasible counts only if its value is about right."""
        if not (outcome.proved and self.ours.is_proved) or outcome.is_feasible:
            return False
        optimum = self.ours.outcome.value
        return abs(outcome.value - optimum) > SMALL * max(abs(optimum), SMALL)

    @cached_property
    def runs(self) -> dict[str, Run]:
        peers = {
            name: Run(
                outcome,
                self.record[name]["counted_seconds"] if name in PROVERS else None,
                self._is_refuted(outcome) or self._passes_our_proof(outcome),
            )
            for name, outcome in self._outcomes.items()
            if name != "fracopt"
        }
        return {"fracopt": self.ours, **peers}

    @property
    def provers(self) -> list[str]:
        """The peers that tried to prove. A crash is left out, since it may be the harness's fault."""
        return [name for name in PROVERS if name in self.runs and self.runs[name].seconds is not None]

    @property
    def peer_name(self) -> str | None:
        """The best peer: the quickest to prove. A wrong answer has no time to compare."""
        right = [name for name in self.provers if not self.runs[name].is_wrong]
        return min(
            right, key=lambda name: (not self.runs[name].is_proved, self.runs[name].seconds), default=None
        )

    @property
    def peer(self) -> Run | None:
        return self.runs.get(self.peer_name)

    @property
    def peer_proved(self) -> bool:
        return self.peer is not None and self.peer.is_proved

    @property
    def is_timed(self) -> bool:
        """Whether there are two times to compare, of which at least one is that of a proof."""
        return self.peer is not None and (self.ours.is_proved or self.peer.is_proved)

    @property
    def speed_up(self) -> float:
        return self.peer.seconds / self.ours.seconds


def read(folder: Path, suite: str) -> dict[str, Any]:
    file = folder / f"{suite}.json"
    return json.loads(file.read_text()) if file.exists() else {"environment": None, "rows": []}


def write(folder: Path, suite: str, saved: dict[str, Any]) -> None:
    """One line a row, so that a new run makes a readable diff. An interruption leaves the old file whole."""
    rows = ",\n".join(json.dumps(row) for row in saved["rows"])
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / f"{suite}.draft"
    draft.write_text(f'{{"environment": {json.dumps(saved["environment"])}, "rows": [\n{rows}\n]}}\n')
    draft.replace(folder / f"{suite}.json")
