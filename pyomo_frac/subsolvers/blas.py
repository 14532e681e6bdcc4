"""Limits BLAS to one thread. More threads gain nothing on our small arrays, and slow a busy machine."""

import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.RLock()
#: For each thread that is solving, the libraries that it has to restore, with their numbers of threads.
_limited: dict[int, list[tuple[Any, int]]] = {}
_local = threading.local()


@functools.lru_cache(maxsize=1)
def _libraries(module_count: int) -> list[Any]:
    """The search takes a millisecond or more, and only an import can change what it finds."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From version 3.8 on, threadpoolctl would otherwise ignore every other thread that sets a limit.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


def limit_new_libraries() -> None:
    """Extend this thread's limit, if it has one, to what was imported since. SciPy has its own BLAS."""
    if getattr(_local, "module_count", None) == len(sys.modules) or threading.get_ident() not in _limited:
        return
    with _lock:
        _local.module_count = len(sys.modules)
        for library in _libraries(_local.module_count):
            if (count := library.get_num_threads() or 1) > 1:
                _limited[threading.get_ident()].append((library, count))
                _set_threads(library, 1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """May be nested, and used by several threads at once."""
    thread = threading.get_ident()
    if thread in _limited:
        limit_new_libraries()
        yield
        return
    try:
        with _lock:
            _limited[thread], _local.module_count = [], None
        limit_new_libraries()
        yield
    finally:
        with _lock:
            for library, count in _limited.pop(thread, []):
                # A pool of pthreads serves the whole process, so the last solve to end restores it.
                if _limited and getattr(library, "threading_layer", None) == "pthreads":
                    next(iter(_limited.values())).append((library, count))
                else:
                    _set_threads(library, count)


def _renew_lock() -> None:
    """The thread that held the lock does not exist in a fork."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
