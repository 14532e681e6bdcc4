"""Keeps a call to a Pyomo solver from leaving traces: log messages, files, or harm to another thread."""

import io
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any
from weakref import WeakKeyDictionary

from pyomo.common.tempfiles import TempfileManager
from pyomo.opt.solver import SystemCallSolver

from pyomo_frac.subsolvers.failures import SubsolverFailure

_thread = threading.local()
_shell_locks: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
# Pyomo redirects the output of the whole process while a solver library runs, so those take turns.
_library_lock = threading.RLock()


def _renew_locks() -> None:
    """A forked worker has none of the threads that held the locks."""
    global _library_lock
    _library_lock = threading.RLock()
    _shell_locks.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)


class _Nowhere(io.TextIOBase):
    """CPLEX keeps the streams that it finds when a model is made, so this one is never closed or full."""

    def write(self, text: str) -> int:
        return len(text)


@contextmanager
def muted() -> Iterator[None]:
    """Drop what is printed. That holds for the whole process, so the caller must have `exclusive_use`."""
    nowhere: Any = _Nowhere()
    with redirect_stdout(nowhere), redirect_stderr(nowhere):
        yield


def _may_log(record: logging.LogRecord) -> bool:
    return not (getattr(_thread, "quiet", False) and record.name.startswith("pyomo"))


@contextmanager
def quiet() -> Iterator[None]:
    """Drop what Pyomo logs in this thread. Other threads are still heard."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if name.startswith("pyomo") and isinstance(logger, logging.Logger):
            logger.addFilter(_may_log)
    # A logger that is made during the call has no filter, but its records still pass these handlers.
    for handler in (*logging.getLogger("pyomo").handlers, *logging.root.handlers):
        handler.addFilter(_may_log)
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
def exclusive_use(solver: Any, seconds: float) -> Iterator[None]:
    """Wait up to `seconds` for other threads to finish with `solver`. None stands for any library."""
    shell = isinstance(solver, SystemCallSolver)
    lock = _shell_locks.setdefault(solver, threading.RLock()) if shell else _library_lock
    if not lock.acquire(timeout=min(max(seconds, 0.0), threading.TIMEOUT_MAX)):
        raise SubsolverFailure("another thread is using the subsolver")
    try:
        yield
    finally:
        lock.release()
