"""Calls a solver written in Rust, which may panic and which swallows the exceptions of its callbacks."""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from pyomo_frac.clock import Clock
from pyomo_frac.subsolvers.failures import SubsolverFailure

_Result = TypeVar("_Result")
_SIGNALS = tuple(signal.Signals)


class NativeCall:
    """Keeps the first exception of a callback or a signal handler until the solver has returned."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._raised: BaseException | None = None

    def recording(self, callback: Callable[..., _Result]) -> Callable[..., _Result]:
        """The callback, with its exceptions kept. The solver sees them too, as a failed evaluation."""

        def recorded(*arguments: Any) -> _Result:
            try:
                return callback(*arguments)
            except BaseException as error:
                self._raised = self._raised or error
                raise

        return recorded

    def should_stop(self, *progress: Any) -> bool:
        """For the solver to ask after each iteration."""
        with suppress(BaseException):
            self.recording(self._clock.check)()
        return self._raised is not None

    def _defer_signal(self, number: int, handler: Any, undo: ExitStack) -> None:
        """Python runs a pending handler on entering a callback, before any `try` in it could catch."""

        def deferring(*arguments: Any) -> None:
            with suppress(BaseException):
                self.recording(handler)(*arguments)

        def restore() -> None:
            if signal.getsignal(number) is deferring:
                signal.signal(number, handler)

        undo.callback(restore)
        signal.signal(number, deferring)

    def run(self, solve: Callable[[], _Result]) -> _Result:
        """Raises what was kept, or else a `SubsolverFailure` for an error or a panic of the solver."""
        try:
            with ExitStack() as undo:
                if threading.current_thread() is threading.main_thread():
                    for number in _SIGNALS:
                        if callable(handler := signal.getsignal(number)):
                            self._defer_signal(number, handler, undo)
                try:
                    return solve()
                except BaseException as error:
                    # Each Rust library has its own class for a panic, and none can be imported.
                    if isinstance(error, Exception) or type(error).__name__ == "PanicException":
                        raise SubsolverFailure(f"{type(error).__name__}: {error}") from error
                    raise
        finally:
            if self._raised is not None:
                raise self._raised from None
