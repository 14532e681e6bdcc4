"""Where the tasks run: in a pool of our own processes, or on the user's executor or Dask client."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

# ProcessPoolExecutor refuses more on Windows, which waits for at most 63 handles at once.
_MOST_ON_WINDOWS = 61
_SECONDS_BETWEEN_LOOKS = 0.5


def _is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def capacity_of(executor: Any, workers: int) -> int:
    """How many tasks run at once."""
    if executor is None:
        return min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    if workers > 1:
        return workers
    own = sum(executor.nthreads().values()) if _is_dask_client(executor) else None
    return own or getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def as_executor(executor: Any) -> Executor:
    # A Dask client's own futures are not those of concurrent.futures. Impure tasks are not hashed or cached.
    return executor.get_executor(pure=False) if _is_dask_client(executor) else executor


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    # A later fork of the parent keeps the pipe open by which `is_alive` tells, so look at the id as well.
    while parent.is_alive() and (os.name == "nt" or os.getppid() == parent.pid):
        parent.join(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _start_worker() -> None:
    # A fork inherits the parent's garbage. Freeing an Xpress model there waits for threads that are gone.
    gc.freeze()
    gc.enable()
    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A fork inherits the program's handler, which is meant for the parent.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def local_pool(workers: int) -> Executor:
    """Processes that end with this one, however it ends."""
    # Forking spares the user's script a main guard; elsewhere it is unsafe or missing.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(workers, context, initializer=_start_worker)
