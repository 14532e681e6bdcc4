"""What one solve was asked to do, free of Pyomo."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.protocol import Backend, LocalSolver


@dataclass
class Settings:
    """The options of one run. A callback may change the gaps and `epsilon` while it lasts."""

    method: str = "auto"
    rel_gap: float = 1e-6
    abs_gap: float = 1e-8
    node_limit: int | None = None
    #: Megabytes that the open nodes of the tree may take.
    memory_limit: float = 2000.0
    seed: int = 0
    workers: int = 1
    executor: Executor | None = None

    #: Makes the solver behind each LP and MILP.
    backend: Callable[[], Backend] = HighsBackend
    local_solver: LocalSolver | None = None
    #: Whether the user named the NLP solver, so that it is used even on small models.
    local_solver_chosen: bool = False

    # method="smoothed_dinkelbach"
    smoothing: str | None = "entropy"
    epsilon: float = 1e-5
    #: Whether `epsilon` is only the default, which gives way to a value that suits the gap.
    epsilon_follows_gap: bool = True
    delta: float = 0.0
    normalize: bool = False
    variant: str = "constrained"
    max_error: float | None = None

    # method="range_reduction"
    reduce_ranges: bool = True

    @property
    def is_parallel(self) -> bool:
        return self.workers > 1 or self.executor is not None

    @property
    def has_own_highs(self) -> bool:
        """Whether the LPs go to HiGHS in this process, where a small one costs next to nothing."""
        return getattr(self.backend, "func", self.backend) is HighsBackend
