"""POUNCE, an interior-point solver for sparse NLPs, in this process. Nothing that it returns is trusted."""

import functools
import importlib
import os
from typing import Any, Protocol

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Bounds, Floats, Ints

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    # One thread, as everywhere. A pool of them would also be dead in a forked worker.
    "feral_min_par_flops": 1e30,
    "mu_strategy": "adaptive",
    "tol": 1e-8,
    "constr_viol_tol": 1e-10,
    "acceptable_iter": 5,
    # Bounds keep the arguments inside their domains, so they must hold at every step.
    "bound_relax_factor": 0.0,
}


class Nlp(Protocol):
    """Ipopt's callbacks, by the names that its Python interfaces use."""

    def objective(self, z: Floats) -> float: ...

    def gradient(self, z: Floats) -> Floats: ...

    def constraints(self, z: Floats) -> Floats: ...

    def jacobianstructure(self) -> tuple[Ints, Ints]: ...

    def jacobian(self, z: Floats) -> Floats: ...

    def hessianstructure(self) -> tuple[Ints, Ints]: ...

    def hessian(self, z: Floats, multipliers: Floats, weight: float) -> Floats: ...


class _Stoppable:
    """Carries Ctrl-C and the time limit out of the solver, and counts its iterations."""

    def __init__(self, nlp: Nlp, clock: Clock) -> None:
        self._nlp, self._clock = nlp, clock
        self.iterations = 0
        self.raised: BaseException | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nlp, name)

    def intermediate(self, *state: Any, **named: Any) -> bool:
        self.iterations += 1
        try:
            self._clock.check()
        except BaseException as error:
            self.raised = error
        return self.raised is None


@functools.cache
def _library() -> Any:
    """POUNCE is slow to import. It reads then, and only from the environment, how much to log."""
    is_set = "RUST_LOG" in os.environ
    os.environ.setdefault("RUST_LOG", "off")
    try:
        return importlib.import_module("pounce")
    finally:
        if not is_set:
            os.environ.pop("RUST_LOG", None)


def minimize_locally(
    nlp: Nlp, start: Floats, bounds: Bounds, sides: Bounds, iterations: int, clock: Clock
) -> tuple[Floats, int]:
    """The last iterate, and the number of iterations."""
    callbacks = _Stoppable(nlp, clock)
    problem = _library().Problem(
        n=len(start),
        m=len(sides[0]),
        problem_obj=callbacks,
        lb=bounds[0],
        ub=bounds[1],
        cl=sides[0],
        cu=sides[1],
    )
    for name, value in (_OPTIONS | {"max_iter": iterations}).items():
        problem.add_option(name, value)
    point, _ = problem.solve(start)
    if callbacks.raised is not None:
        raise callbacks.raised
    return point, callbacks.iterations
