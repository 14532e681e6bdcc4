"""Where the tasks run: in a pool of our own processes, or on the user's executor or Dask client."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from pyomo_frac.subsolvers.lp.scheduler import release_scheduler

# ProcessPoolExecutor refuses more on Windows, which waits for at most 63 handles at once.
_MOST_ON_WINDOWS = 61
_SECONDS_BETWEEN_LOOKS = 0.5
_MILLISECONDS_FOR_THREADS_TO_END = 20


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


def _end_with_parent(parent_id: int) -> None:
    if sys.platform == "win32":
        multiprocessing.parent_process().join()
    else:
        # An orphan gets a new parent. A pipe would not tell, since a later fork of the parent keeps it open.
        while os.getppid() == parent_id:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _start_worker(parent_id: int) -> None:
    # A fork inherits the parent's garbage. Freeing an Xpress model there waits for threads that are gone.
    gc.freeze()
    gc.enable()
    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A fork inherits the program's handler, which is meant for the parent.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, args=(parent_id,), daemon=True).start()


def _is_only_thread() -> bool:
    """Whether this is the only thread of a Linux process, once those of HiGHS and BLAS have been ended."""
    if len(sys._current_frames()) > 1 or not os.path.isdir("/proc/self/task"):
        return False
    release_scheduler(waits=True)
    # OpenBLAS ends its idle threads before any fork, and has no public call for that. A fork that at once
    # runs another program is safe, and naming a group keeps `subprocess` from using vfork instead.
    with suppress(OSError):
        subprocess.run(["/bin/true"], group=os.getgid())
    for _ in range(_MILLISECONDS_FOR_THREADS_TO_END):
        if len(os.listdir("/proc/self/task")) == 1:
            return True
        time.sleep(0.001)
    return False


def _context() -> Any:
    if sys.platform != "linux":
        return multiprocessing.get_context("spawn")
    if _is_only_thread():
        return multiprocessing.get_context("fork")
    # A fork could inherit a lock that another thread holds. Unlike "spawn", loky starts a new interpreter
    # without running the user's script again, so the script still needs no main guard.
    from loky.backend import get_context

    return get_context("loky")


def local_pool(workers: int) -> Executor:
    """Processes that end with this one, however it ends."""
    return ProcessPoolExecutor(workers, _context(), initializer=_start_worker, initargs=(os.getpid(),))
