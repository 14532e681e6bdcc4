"""Keeps Ctrl-C with Python while a solver library runs.

Left alone, Gurobi and CPLEX take the signal and report an error, or nothing if the solve was about to end.
Xpress lets it kill the process.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_POLL_SECONDS = 0.005
# Where Pyomo's interfaces keep the library's own model.
_NATIVE_MODELS = ("_solver_model", "_cplex_model", "_xp_prob")


def _abort_cplex(model: Any) -> None:
    (model.get_aborter() or model.use_aborter(sys.modules["cplex"].Aborter())).abort()


_STOPS: dict[str, Callable[[Any], None]] = {
    "gurobi": lambda model: model.terminate(),
    "cplex": _abort_cplex,
    "xpress": lambda model: model.interrupt(sys.modules["xpress"].StopType.USER),
}


def in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _without_cplex_handler() -> Iterator[None]:
    """CPLEX's own switch for this is read once, on import, and would hold for the user's solves too."""
    module: Any = sys.modules.get("cplex._internal._procedural")
    handler = getattr(module, "SigIntHandler", None)
    if handler is None:
        yield
        return
    module.SigIntHandler = nullcontext
    try:
        yield
    finally:
        module.SigIntHandler = handler


def _beside_main_thread(call: Callable[[], _Result], stop: Callable[[], None]) -> _Result:
    """Run `call` in a thread, where Gurobi installs no handler, and `stop` it if a handler of ours raises."""
    outcome: Future[_Result] = Future()
    done = threading.Event()

    def work() -> None:
        try:
            if outcome.set_running_or_notify_cancel():
                outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)
        finally:
            done.set()

    try:
        threading.Thread(target=work, name="fracopt subsolver").start()
        while not done.wait(_POLL_SECONDS):
            # Xpress removes the handler in any thread, behind Python's back.
            if (handler := signal.getsignal(signal.SIGINT)) is not None:
                signal.signal(signal.SIGINT, handler)
    except BaseException:
        # The library must have stopped before another thread uses it. It ignores a stop that comes too early.
        while not outcome.cancel() and not done.is_set():
            with suppress(Exception, KeyboardInterrupt):
                stop()
            with suppress(KeyboardInterrupt):
                done.wait(10 * _POLL_SECONDS)
        raise
    return outcome.result()


def interruptibly(call: Callable[[], _Result], solver: Any, library: str) -> _Result:
    """Make a `call` that runs `solver`. The caller has exclusive use of it."""
    holder = next((name for name in _NATIVE_MODELS if hasattr(solver, name)), None)
    if library not in _STOPS or holder is None:
        return call()
    with _without_cplex_handler() if library == "cplex" else nullcontext():
        if not in_main_thread():
            return call()
        return _beside_main_thread(call, lambda: _STOPS[library](getattr(solver, holder)))
