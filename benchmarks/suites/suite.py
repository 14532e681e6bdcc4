"""What a suite consists of."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from benchmarks.harness.comparison import Instance
from benchmarks.harness.measuring import Job, Outcome, warm_up_model
from benchmarks.harness.targets import Target
from benchmarks.models.modelling import Model
from benchmarks.peers import solvers


@dataclass(frozen=True)
class Suite:
    #: Takes the data folder if the suite is `public`, and otherwise a seed.
    instances: Callable[..., Iterator[Instance]]
    #: Beside these, every instance should be proved and right.
    targets: Sequence[Target]
    #: Further targets, by the peer that they refer to.
    peer_targets: Mapping[str, Sequence[Target]] = field(default_factory=dict)
    gap: float = 1e-4
    abs_gap: float = 1e-8
    limit: float = 60
    public: bool = False
    #: With this, the `instances` of a public suite take a seed after the folder.
    also_seeded: bool = False
    #: The peer unless the command line names another. None where reference values do its job.
    peer: str | None = "scip"
    #: How the two solvers are called, and the model that they warm up on.
    fracopt: Callable[[Model, Job], Outcome] = solvers.fracopt
    scip: Callable[[Model, Job], Outcome] = solvers.scip
    warm_up: Callable[[], Model] = warm_up_model

    def job(self, instance: Instance, **options: Any) -> Job:
        """fracopt's solve of the instance."""
        return Job(
            instance.build, self.fracopt, self.gap, self.limit, options, self.warm_up, abs_gap=self.abs_gap
        )


def instance_name(label: str, arguments: Sequence[object], seed: int | None = None) -> str:
    return "-".join(map(str, [label, *arguments])) + ("" if seed is None else f" seed {seed}")


def generated(family: Callable[..., Model], dues: dict[tuple, float], seed: int) -> Iterator[Instance]:
    for shape, due in dues.items():
        yield Instance(instance_name(family.__name__, shape, seed), partial(family, *shape, seed), due=due)
