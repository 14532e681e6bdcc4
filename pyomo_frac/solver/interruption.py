"""Makes sure that Ctrl-C ends a solve."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo_frac.clock import Clock
from pyomo_frac.subsolvers.blas import limit_new_libraries

_SECONDS_BEFORE_REMINDER = 60.0


class InterruptibleClock(Clock):
    """Remembers Ctrl-C, because a solver library can swallow an exception raised in one of its callbacks."""

    _interrupted = False
    #: Called once, when the solve has run for a minute.
    reminder: Callable[[], None] | None = None

    def check(self) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        if self.reminder is not None and self.elapsed >= _SECONDS_BEFORE_REMINDER:
            remind, self.reminder = self.reminder, None
            remind()
        # Libraries are imported as a solve needs them, and every long computation comes by here.
        limit_new_libraries()
        super().check()

    def _interrupt(self, number: int, frame: Any) -> None:
        self._interrupted = True
        raise KeyboardInterrupt

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over Ctrl-C for a while, unless the program handles it in its own way."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, self._interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._interrupted:
            raise KeyboardInterrupt
