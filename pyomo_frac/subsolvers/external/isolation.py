"""Keeps a call to a Pyomo solver from leaving traces: log messages, files, or harm to another thread."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from pyomo.common.tempfiles import TempfileManager
from pyomo.opt.solver import SystemCallSolver

_thread = threading.local()
_shell_locks: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
# Pyomo redirects the output of the whole process while a solver library runs, so those take turns.
_library_lock = threading.RLock()


def _may_log(record: logging.LogRecord) -> bool:
    return not getattr(_thread, "quiet", False)


@contextmanager
def quiet() -> Iterator[None]:
    """Drop what Pyomo logs in this thread. Other threads are still heard."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if name.startswith("pyomo") and isinstance(logger, logging.Logger):
            logger.addFilter(_may_log)
    before = getattr(_thread, "quiet", False)
    _thread.quiet = True
    try:
        yield
    finally:
        _thread.quiet = before


@contextmanager
def scratch_folder(solver: Any) -> Iterator[None]:
    """Remove the temporary files of a solve, even if the solver fails or is killed."""
    before = TempfileManager.tempdir
    with TempfileManager as context:
        try:
            # Executables write files that Pyomo's own clean-up does not know of.
            if isinstance(solver, SystemCallSolver):
                TempfileManager.tempdir = context.mkdtemp(prefix="fracopt")
            yield
        finally:
            TempfileManager.tempdir = before


@contextmanager
def turn(solver: Any, seconds: float) -> Iterator[None]:
    """Wait up to `seconds` for other threads to finish with `solver`."""
    shell = isinstance(solver, SystemCallSolver)
    lock = _shell_locks.setdefault(solver, threading.RLock()) if shell else _library_lock
    if not lock.acquire(timeout=min(max(seconds, 0.0), threading.TIMEOUT_MAX)):
        raise TimeoutError("another thread is using the subsolver")
    try:
        yield
    finally:
        lock.release()
