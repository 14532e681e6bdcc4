"""POUNCE, an interior-point solver for sparse NLPs, in this process. Nothing that it returns is trusted."""

from functools import partial
from types import SimpleNamespace
from typing import Any, Protocol

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Bounds, Floats
from pyomo_frac.subsolvers.failures import SubsolverFailure
from pyomo_frac.subsolvers.native_call import NativeCall
from pyomo_frac.subsolvers.rust_log import import_silenced

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    # Factorize on one thread. A forked worker would inherit a thread pool without its threads.
    "feral_min_par_flops": 1e30,
    "tol": 1e-8,
    "constr_viol_tol": 1e-10,
    "acceptable_iter": 5,
    # Bounds keep the arguments inside their domains, so they must hold at every step.
    "bound_relax_factor": 0.0,
    # These additions to Ipopt's rules gain us nothing, and write to the terminal if the user's program
    # imported POUNCE before we could turn its log off.
    "acceptable_progress_kappa": 0.0,
    "dual_inf_scale_kappa": 0.0,
    "theta_max_adaptive_max_raises": 0,
}

# A local solve proves nothing, so one call gets at most this share of the time left.
_TIME_SHARE = 0.6

_FUNCTIONS = "objective", "gradient", "constraints", "jacobian", "hessian"
CALLBACKS = *_FUNCTIONS, "jacobianstructure", "hessianstructure"


class Nlp(Protocol):
    """Also has Ipopt's `CALLBACKS` as methods, which cyipopt and POUNCE look up by name."""

    start: Floats
    bounds: Bounds
    #: The lower and upper sides of the constraints.
    sides: Bounds


def minimize_locally(
    nlp: Nlp, iterations: int, clock: Clock, barrier_rule: str = "adaptive"
) -> tuple[Floats, int]:
    """The last iterate, or the start if POUNCE breaks down, and the number of iterations."""
    pounce, call, count = import_silenced("pounce"), NativeCall(clock), 0
    start, (lower, upper), (row_lower, row_upper) = nlp.start, nlp.bounds, nlp.sides
    reserved = (1 - _TIME_SHARE) * clock.remaining

    def intermediate(*state: Any, **named: Any) -> bool:
        nonlocal count
        count += 1
        # POUNCE's own limit leaves out the iterations that restore feasibility.
        return not call.should_stop() and clock.remaining >= reserved and count <= iterations

    functions = {name: call.recording(getattr(nlp, name)) for name in CALLBACKS}
    callbacks = SimpleNamespace(**functions, intermediate=intermediate)

    def solve(options: dict[str, Any]) -> Floats:
        limits = {"lb": lower, "ub": upper, "cl": row_lower, "cu": row_upper}
        problem = pounce.Problem(n=len(start), m=len(row_lower), problem_obj=callbacks, **limits)
        for name, value in options.items():
            problem.add_option(name, value)
        return problem.solve(start)[0]

    options = _OPTIONS | {"max_iter": iterations, "mu_strategy": barrier_rule}
    while True:
        try:
            return call.run(partial(solve, options)), count
        except SubsolverFailure as failure:
            # Another version may have renamed an option, and can do without it.
            refused = next((name for name in options if f'"{name}"' in str(failure)), None)
            if refused is None:
                return start, count + 1
            del options[refused]
