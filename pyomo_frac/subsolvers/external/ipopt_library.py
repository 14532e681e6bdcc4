"""Ipopt in this process, through cyipopt.

Pyomo's own `cyipopt` interface needs a library, PyNumero's ASL, that pip does not supply.
"""

from types import SimpleNamespace
from typing import Any

from pyomo.common.tee import capture_output

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats
from pyomo_frac.subsolvers.external.dialects import INTERIOR_POINT
from pyomo_frac.subsolvers.external.drivers import Claim, Reply
from pyomo_frac.subsolvers.external.isolation import exclusive_use
from pyomo_frac.subsolvers.failures import SubsolverFailure, last_words
from pyomo_frac.subsolvers.interior_point import CALLBACKS, Nlp

# By Ipopt's return codes. 5 is our own stop at the time limit.
_CLAIMS = {
    **dict.fromkeys([0, 1, 6], Claim.optimal),
    **dict.fromkeys([3, 5, -1, -4, -5], Claim.limit),
    2: Claim.infeasible,
    4: Claim.other,
}


def solve_in_process(nlp: Nlp, clock: Clock, options: dict[str, Any]) -> tuple[Reply, Floats]:
    import cyipopt

    functions = {name: getattr(nlp, name) for name in CALLBACKS}
    callbacks = SimpleNamespace(**functions, intermediate=lambda *progress: clock.remaining > 0)
    with exclusive_use(None, clock.remaining):
        ipopt = cyipopt.Problem(len(nlp.start), len(nlp.sides[0]), callbacks, *nlp.bounds, *nlp.sides)
        try:
            _configure(ipopt, {"print_level": 0, "sb": "yes"} | INTERIOR_POINT | options)
            point, details = ipopt.solve(nlp.start)
        finally:
            ipopt.close()
    claim = _CLAIMS.get(details["status"], Claim.error)
    return Reply(claim, last_words(details["status_msg"].decode()), loaded=True), point


def _configure(ipopt: Any, options: dict[str, Any]) -> None:
    try:
        # Ipopt prints what is wrong with an option, and cyipopt's error does not repeat it.
        with capture_output(capture_fd=True) as printed:
            for name, value in options.items():
                try:
                    ipopt.add_option(name, value)
                except TypeError:
                    # The executable takes `max_cpu_time=5`, but the library wants 5.0.
                    if not isinstance(value, int):
                        raise
                    ipopt.add_option(name, float(value))
    except TypeError as error:
        said = " ".join(printed.getvalue().split())[:300] or error
        raise SubsolverFailure(f"Ipopt does not take the option {name}={value!r}: {said}") from error
